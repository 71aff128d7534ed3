from collections.abc import Sequence

import numpy as np

from l96run.arrays import Array
from l96run.methods.base import Estimates, Problem, State, StaticMethod
from l96run.methods.kalman.gain import analysis_covariance, diagonal_of, kalman_gain
from l96run.models import Model
from l96run.observations import Report
from l96run.registry import register
from l96run.stages.screen import Screened, screen


@register
class OptimalInterpolation(StaticMethod):
    """Optimal interpolation: the Kalman gain of a static B. A nonlinear H is linearised once."""

    name = "oi"
    aliases = ("optimal_interpolation",)

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return 10.0 * max(model.state_size, stations) ** 2

    def step(
        self, problem: Problem, state: State, window: Sequence[Report], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        (report,) = window
        B = problem.static_b
        assert B is not None
        xb = problem.forecast(state["mean"])
        hbh = B.observed_variance(report.H, xb)
        used = screen(problem.robust, report, report.H(xb), hbh)

        K, variances = used.reusing(B, lambda: _gain(B.matrix, used, xb))
        xa = xb + K @ (used.report.y - used.report.H(xb))

        return {"mean": xa}, [{"background": xb, "analysis": xa, "hbh": hbh, "qc_flag": used.flags, **variances}]


def _gain(B: Array, used: Screened, xb: Array) -> tuple[Array, Estimates]:
    H, R = used.report.H.jacobian(xb), used.report.R
    K = kalman_gain(B, H, R)
    A = analysis_covariance(B, H, used.for_spread.R, K)
    all_stations = used.original.H.jacobian(xb)
    return K, {
        "background_variance": B.diagonal(),
        "analysis_variance": A.diagonal().copy(),
        "hah": diagonal_of(all_stations @ A, all_stations.T),
        "influence": used.restored(diagonal_of(H, K)),
    }
