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

    def gives_likelihood(self, model: Model) -> bool:
        return True

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return 10.0 * max(model.state_size, stations) ** 2

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        (observations,) = window
        B = problem.static_b
        assert B is not None
        xb = problem.forecast(state["mean"])
        hbh, predicted = B.observed_variance(observations.H, xb), observations.H(xb)
        used = screen(problem.robust, observations, predicted, hbh)

        S, _, diagonals = used.reusing(B, lambda: kalman_update(B.matrix, used, xb))
        d = used.observations.y - used.kept(predicted)
        xa = xb + d.dot(S.Kt)

        found = diagonals.copy()
        found["background"], found["analysis"], found["hbh"], found["qc_flag"] = xb, xa, hbh, used.flags
        found["joint_log_likelihood"] = S.log_likelihood(d)
        return {"mean": xa}, [found]
