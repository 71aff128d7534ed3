from collections.abc import Sequence

import numpy as np

from l96run.extension.registry import register
from l96run.methods.base import Estimates, Problem, State, StaticMethod
from l96run.methods.kalman.gain import kalman_update
from l96run.models import Model
from l96run.observations import CycleObservations
from l96run.stages.screen import screen


@register
class OptimalInterpolation(StaticMethod):
    """Optimal interpolation: the Kalman gain of a static B. A nonlinear H is linearised once."""

    name = "oi"
    aliases = ("optimal_interpolation",)

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return 10.0 * max(model.state_size, stations) ** 2

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        (observations,) = window
        B = problem.static_b
        assert B is not None
        xb = problem.forecast(state["mean"])
        hbh = B.observed_variance(observations.H, xb)
        used = screen(problem.robust, observations, observations.H(xb), hbh)

        K, _, diagonals = used.reusing(B, lambda: kalman_update(B.matrix, used, xb))
        xa = xb + K.dot(used.observations.y - used.observations.H(xb))

        return {"mean": xa}, [{"background": xb, "analysis": xa, "hbh": hbh, "qc_flag": used.flags, **diagonals}]
