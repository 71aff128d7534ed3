"""The influence matrix H K: how far each observation moves the analysis at each station."""

from typing import Any

import numpy as np

from l96run.experiment.past_analysis import PastAnalysis
from l96run.review.diagnosis import scored_from
from l96run.review.repetition import Progress, plan_by_station, repeat_as_stored, spread_ends
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named
from l96run.runtime.threads import computing
from l96run.storage.reader import StoredFile

_NUDGE = 1e-4
"""The change of an observation by which its influence is measured, in standard deviations of its innovation."""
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

    with computing():
        for _, _, analysis in repeat_as_stored(stored, plan, ends, int(ends[-1]), progress):
            if analysis is not None:
                whole, (cycle, station) = _derivative(analysis), np.nonzero(analysis.given)
                spectrum[: len(whole)] += np.sort(np.linalg.eigvals(whole).real)[::-1]
                for own in (cycle == k for k in range(stride)):
                    matrix[np.ix_(station[own], station[own])] += whole[np.ix_(own, own)]
    return {
        "file": stored.file_name,
        "analyses": int(ends.size),
        "station": stations,
        "matrix": matrix / (ends.size * stride),
        "eigenvalues": spectrum / ends.size,
        "dfs": float(spectrum.sum() / ends.size),
    }


def _derivative(analysis: PastAnalysis) -> Array:
    """∂H(analysis)/∂y by finite differences, between all the observations of the window."""
    H, given, y = analysis.before.H, analysis.given, analysis.block["observation"]
    actual, whole = H(analysis.block["analysis"])[given], np.empty((given.sum(), given.sum()))
    for index, at in enumerate(zip(*np.nonzero(given), strict=True)):
        nudged = y.copy()
        nudged[at] += _NUDGE * analysis.deviations[at]
        whole[:, index] = (H(analysis.analyses_from(nudged))[given] - actual) / (nudged[at] - y[at])
    return whole
