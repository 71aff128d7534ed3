"""What a filter written elsewhere needs beside a result's datasets, in order to repeat its run."""

from typing import Any

import numpy as np

from l96run.runtime.arrays import Array
from l96run.storage.reader import StoredFile

AXES = {
    "initial_mean": ("site",),
    "initial_variance": ("site",),
    "initial_covariance": ("site", "other_site"),
    "initial_ensemble": ("member", "site"),
    "h": ("station", "other_site"),
}
_LARGEST_MATRIX = 10**6


class WithStart(StoredFile):
    """A result that also offers its start and its H. They are not stored, since its config gives them again."""

    def __init__(self, stored: StoredFile) -> None:
        self.__dict__.update(stored.__dict__)
        self._derived = _derived(stored)
        self.shapes = stored.shapes | {name: values.shape for name, values in self._derived.items()}

    def read(self, name: str, rows: Any) -> Array:
        return self._derived[name][rows] if name in self._derived else super().read(name, rows)


def _derived(stored: StoredFile) -> dict[str, Array]:
    from l96run.experiment.nature import open_nature
    from l96run.experiment.training import first_estimate
    from l96run.review.repetition import plan_of
    from l96run.runtime.threads import computing

    plan = plan_of(stored, "working out its start")
    with computing():
        truth = stored["initial_truth"] if "initial_truth" in stored else open_nature(plan).initial_truth
        start = first_estimate(plan, truth)
    found, H = {"initial_mean": start.mean}, plan.observing.H
    if count := plan.method.ensemble_size:
        found["initial_ensemble"] = start.ensemble(count)
    elif start.members is not None:
        found["initial_ensemble"] = start.members
    elif start.full_covariance is not None:
        found["initial_covariance"] = start.full_covariance
    elif plan.method.carries_covariance:
        found["initial_variance"] = np.full(start.mean.size, start.variance)
    if not plan.moves and H.count * H.state_size <= _LARGEST_MATRIX:
        found["h"] = H.scatter(np.eye(H.count))
    return found
