from collections.abc import Sequence

import numpy as np

from l96run.arrays import Array
from l96run.methods.base import Estimates, Method, Problem, Start, State
from l96run.methods.kalman.gain import analysis_covariance, diagonal_of, identity, kalman_gain
from l96run.models import Model
from l96run.observations import Observer, Report
from l96run.registry import register
from l96run.stages.inflate import background_scaling
from l96run.stages.screen import screen


@register
class EKF(Method):
    """Extended Kalman filter: the full covariance, carried by the tangent linear model."""

    name = "ekf"
    aliases = ("kf", "extkf", "kalman_filter", "extended_kalman_filter")
    screens_reports = True
    carries_covariance = True
    tuned = {"inflation": 1.1}

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return 10.0 * max(model.state_size, stations) ** 2 + 4.0 * steps * model.state_size

    def start(self, problem: Problem, start: Start) -> State:
        return {"mean": start.mean, "covariance": start.covariance()}

    def step(
        self, problem: Problem, state: State, window: Sequence[Report], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        (report,) = window
        unit = identity(state["mean"].size)
        forecast = problem.model.linearise(state["mean"][None], 1, problem.steps)
        xb = forecast.states[0]
        M = forecast.tangent(unit[:, None])[:, 0].T
        carried, Q = M @ state["covariance"] @ M.T, problem.model.Q if problem.has_noise else 0.0
        all_stations = report.H.jacobian(xb)

        def inflated(reporting: Observer) -> tuple[Array, Array, float | Array]:
            scaling = background_scaling(problem.inflation, state, [reporting], self.taper)
            B = scaling.factor * carried + (Q if scaling.added is None else Q + scaling.added * unit)
            return B, diagonal_of(all_stations @ B, all_stations.T), scaling.factor

        B, hbh, factor = inflated(report.H)
        used = screen(problem.robust, report, report.H(xb), hbh)
        if used.any_rejected:  # With nothing left, there is no inflation.
            B, hbh, factor = inflated(used.report.H)
        H, R = used.report.H.jacobian(xb), used.report.R
        K = kalman_gain(B, H, R)
        xa = xb + K @ (used.report.y - used.report.H(xb))
        A = analysis_covariance(B, H, used.for_spread.R if used.is_compensated else R, K)

        found: Estimates = {
            "background": xb,
            "analysis": xa,
            "background_variance": B.diagonal().copy(),
            "analysis_variance": A.diagonal().copy(),
            "hbh": hbh,
            "hah": diagonal_of(all_stations @ A, all_stations.T),
            "influence": used.restored(diagonal_of(H, K)),
            "inflation": factor,
            "qc_flag": used.flags,
        }
        return {"mean": xa, "covariance": A}, [found]
