"""What the time loop needs to know of a smoother."""

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.methods.base import Estimates, Method, Problem, State
from l96run.runtime.arrays import Block


class Smoother(Method):
    """A method that goes on improving its estimate of a cycle for `delay` more cycles.

    The `smoothed` among a cycle's estimates is the finished mean of the cycle `delay` earlier, and so are its variance
    and members. The `smoothed` in the state holds the unfinished means of up to `delay` of the latest cycles, oldest
    first, beside their `smoothed_variance` or `smoothed_anomalies`.
    """

    @property
    def delay(self) -> int:
        raise NotImplementedError

    def unfinished(self, problem: Problem, state: State) -> Block:
        """The rows of the smoothed datasets for the cycles that the state still holds."""
        block = {"smoothed": state["smoothed"]}
        if "smoothed_variance" in state:
            block["smoothed_spread"] = np.sqrt(state["smoothed_variance"].clip(0))
        if (X := state.get("smoothed_anomalies")) is not None:
            block["smoothed_spread"] = np.sqrt((X * X).sum(axis=1) / (X.shape[1] - 1))
            if problem.keep_members:
                block["smoothed_ensemble"] = state["smoothed"][:, None] + X
        return block


def smoothed_estimates(problem: Problem, finished: Ensemble) -> Estimates:
    found: Estimates = {"smoothed": finished.mean, "smoothed_variance": finished.variance}
    return found | {"smoothed_ensemble": finished.members} if problem.keep_members else found
