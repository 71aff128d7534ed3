"""The influence matrix H K: how far each observation moves the analysis at each station."""

from typing import Any

import numpy as np

from l96run.review.diagnosis import scored_from
from l96run.review.repetition import Progress, Step, plan_by_station, repeat, spread_ends
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named
from l96run.runtime.threads import computing
from l96run.storage.reader import StoredFile

_NUDGE = 1e-4
"""In standard deviations of the observation's error."""
_ANALYSES_REDONE = 4000
_LARGEST_MATRIX = 4000


def influence_of(stored: StoredFile, burn_in: int | None = None, progress: Progress | None = None) -> dict[str, Any]:
    """Means over some analyses after the burn-in.

    `matrix[i, j]` is the change of H(analysis) at station i for a unit change of j's observation in the same cycle.
    `eigenvalues` are those of a whole analysis, so for a window of all its observations; their sum is its `dfs`.
    """
    plan = plan_by_station(stored, "the influence matrix")
    stations, stride = plan.observing.H.positions, plan.method.stride
    if stride * len(stations) > _LARGEST_MATRIX:
        raise InputError(f"{stored.path}: has over {_LARGEST_MATRIX:,} observations in a window; shorten method.window")
    count = max(2, _ANALYSES_REDONE // (len(stations) * stride**2))
    ends = spread_ends(plan, scored_from(stored, burn_in), stored.header.completed, count)
    if not ends.size:
        raise InputError(f"{stored.path}: has no analysis after the burn-in; lower {named('burn_in')}")
    matrix, spectrum = np.zeros((len(stations), len(stations))), np.zeros(stride * len(stations))

    def add(step: Step) -> None:
        whole, first = _derivative(step), 0
        spectrum[: len(whole)] += np.sort(np.linalg.eigvals(whole).real)[::-1]
        for observations in step.window:
            own = slice(first, first := first + observations.y.size)
            matrix[np.ix_(observations.H.index, observations.H.index)] += whole[own, own]

    with computing():
        for _ in repeat(stored, plan, ends, add, int(ends[-1]), progress):
            pass
    return {
        "file": stored.file_name,
        "analyses": int(ends.size),
        "station": stations,
        "matrix": matrix / (ends.size * stride),
        "eigenvalues": spectrum / ends.size,
        "dfs": float(spectrum.sum() / ends.size),
    }


def _derivative(step: Step) -> Array:
    def seen(analyses: list[Array]) -> Array:
        return np.concatenate([observations.H(x) for observations, x in zip(step.window, analyses, strict=True)])

    y = np.concatenate([observations.y for observations in step.window])
    nudges = _NUDGE * np.sqrt(np.concatenate([observations.variance for observations in step.window]))
    breaks = np.cumsum([observations.y.size for observations in step.window])[:-1]
    actual, whole = seen([found["analysis"] for found in step.estimates]), np.empty((y.size, y.size))
    for index, nudge in enumerate(nudges):
        nudged = y + nudge * (np.arange(y.size) == index)
        whole[:, index] = (seen(step.analyses_from(np.split(nudged, breaks))) - actual) / nudge
    return whole
