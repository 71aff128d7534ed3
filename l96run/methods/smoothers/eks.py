import math

import numpy as np

from l96run.extension.options import Whole, option
from l96run.extension.registry import register
from l96run.methods.base import Estimates, Problem, Start, State
from l96run.methods.kalman.ekf import EKF, KalmanCycle
from l96run.methods.kalman.gain import tangent
from l96run.methods.kalman.innovation_covariance import factorised
from l96run.methods.smoothers.base import Smoother
from l96run.models import Model
from l96run.runtime.arrays import Array


@register
class EKS(EKF, Smoother):
    """Extended Kalman smoother: the EKF's observations also correct the last `lag` analyses.

    With C the covariance of an earlier state x with the present one, and λ the inflation, each cycle gives

        C ← √λ C Mᵀ,   G = C Hᵀ S⁻¹,   x ← x + G d,   var x ← var x - diag(G H Cᵀ),   C ← C - G H B.

    On a linear model this equals Rauch, Tung and Striebel's smoother, and it needs no inverse of B.
    """

    name = "eks"
    aliases = ("kalman_smoother", "extended_kalman_smoother", "rts", "extks")

    lag: Whole = option(4, "later cycles whose observations `smoothed` has seen; the run's length gives them all")

    @property
    def delay(self) -> int:
        return self.lag

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return super().numbers_held(model, stations, steps) + 6.0 * self.lag * max(model.state_size, stations) ** 2

    def start(self, problem: Problem, start: Start) -> State:
        n = start.mean.size
        past = {"smoothed": (0, n), "smoothed_variance": (0, n), "cross_covariance": (0, n, n)}
        return super().start(problem, start) | {name: np.empty(shape) for name, shape in past.items()}

    def following(self, state: State, cycle: KalmanCycle, A: Array, found: Estimates) -> State:
        following = super().following(state, cycle, A, found)
        means, variances, C = _corrected(state, cycle)
        means, variances = np.vstack([means, found["analysis"]]), np.vstack([variances, found["analysis_variance"]])
        C = np.concatenate([C, A[None]])
        found["smoothed"], found["smoothed_variance"] = means[0], variances[0]  # Not stored until `lag` have passed.
        kept = slice(max(0, len(means) - self.lag), None)
        return following | {"smoothed": means[kept], "smoothed_variance": variances[kept], "cross_covariance": C[kept]}


def _corrected(state: State, cycle: KalmanCycle) -> tuple[Array, Array, Array]:
    """The earlier means, variances and C after this cycle, in Joseph's form, which holds for any gain."""
    means, variances, n = state["smoothed"], state["smoothed_variance"], cycle.xb.size
    C = math.sqrt(np.max(cycle.factor)) * state["cross_covariance"].reshape(-1, n).dot(cycle.Mt)
    observations = cycle.used.observations
    if len(C) and observations.y.size:
        HB, CH = tangent(observations.H, cycle.xb, cycle.B).T, tangent(observations.H, cycle.xb, C)
        G = factorised(tangent(observations.H, cycle.xb, HB), CH.T, observations).Kt.T
        C = C - G @ HB
        excess = tangent(observations.H, cycle.xb, C) - cycle.used.for_spread.times_R(G)  # 0 for the optimal gain.
        C -= excess @ cycle.Kt
        means = means + (G @ cycle.d).reshape(-1, n)
        variances = variances - np.vecdot(G, CH + excess).reshape(-1, n)
    return means, variances, C.reshape(-1, n, n)
