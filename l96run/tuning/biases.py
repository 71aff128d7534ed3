"""The move that subtracts a bias, from the mean OMF of each type's stations."""

import math
from collections.abc import Iterator

import numpy as np

from l96run.config.assumed_errors import AssumedErrors
from l96run.innovations.sums import batch_half_width
from l96run.runtime.arrays import Array, ratio
from l96run.tuning.changes import Change, Changes, Must, combined
from l96run.tuning.scores import Fit
from l96run.tuning.state import Search
from l96run.verdict.checks.base import is_clear

_LARGEST_STRETCH = 20
_FEW_STATIONS = 3


def offsets(search: Search, probe: Changes, probed: Fit) -> Iterator[Change]:
    """The mean OMF of all a type's stations, and that of each, where it is beyond sampling error.

    A forecast keeps part of the bias that its analysis took in, so the mean OMF shows only the rest. A trial without
    that rest shows which multiple of it would leave no mean.
    """
    changes, fit = (probe, probed) if search.fit().is_diverged else (search.kept, search.fit())
    # OMB is less noisy, but shows a bias only where the filter has stopped following it.
    weights, name = fit.weights, "omb" if any(change.code == "biased" for change in search.kept) else "omf"
    for part, errors in search.errors():
        of_type = np.zeros(weights.size)
        of_type[part] = weights[part]
        common, means = fit.estimate(name, "count", of_type), fit.by_station(name)[part]
        margins = batch_half_width(fit.batches(name), fit.batches("count"))[part]
        found = [] if search.plan.moves else _own_offsets(means, margins / 2)
        if found or abs(common.value) > common.margin:  # A bias of all the stations may show at only some.
            found.insert(0, np.array(common.value))
        after = search.fits([combined(changes, _change(errors, offset)) for offset in found])
        for offset, other in zip(found, after, strict=True):
            if other is not None and other.log_ratio(fit).value < 0:
                of_type[part] = weights[part] * (offset if offset.ndim else _where_it_shows(fit, other, name, part))
                first, second = (np.nansum(of_type * one.by_station(name)) for one in (fit, other))
                stretch = np.clip(np.nan_to_num(ratio(first, first - second)), 1, _LARGEST_STRETCH)
                # A bias that the filter takes on hardly shows in the score, so a clear mean must do as evidence.
                is_plain = not offset.ndim and is_clear(*fit.estimate(name, "count", of_type))
                yield _change(errors, stretch * offset, "seem_to_help" if is_plain else "help")
                yield _change(errors, offset, is_partial=stretch > 2)


def _where_it_shows(fit: Fit, without: Fit, name: str, part: slice) -> Array:
    """Each station's response to a common offset. It is the same for all, unless they differ beyond sampling error.

    A bias shows most where the model holds the state firmly, as beside an inflow.
    """
    falls, counts = (fit.batches(name) - without.batches(name))[:, part], fit.batches("count")[:, part]
    response, errors = ratio(falls.sum(axis=0), counts.sum(axis=0)), batch_half_width(falls, counts) / 2
    squares = ratio(response - ratio(falls.sum(), counts.sum()), errors)[errors > 0] ** 2
    return np.nan_to_num(response) if squares.size and _is_beyond_chance(squares) else np.ones(errors.size)


def _own_offsets(means: Array, errors: Array) -> list[Array]:
    """Biases by station: of the few that stand out, or else of all, if they scatter beyond their standard errors."""
    is_known = errors > 0
    if is_known.sum() < 2:
        return []
    squares = np.where(is_known, ratio(means, errors), 0) ** 2
    # The largest of n standard normal numbers is near √(2 ln n).
    stands_out = squares > (1.5 + math.sqrt(2 * math.log(is_known.sum()))) ** 2
    if stands_out.any() and not _is_beyond_chance(squares[is_known & ~stands_out]):
        return [np.where(stands_out, means, 0)]
    if not _is_beyond_chance(squares := squares[is_known]):
        return []
    return [np.nan_to_num(means) * (1 - 1 / squares.mean())]  # Less the share that is noise.


def _is_beyond_chance(squares: Array) -> bool:
    """Whether the mean of some squares is too large for them to be those of standard normal numbers."""
    return not squares.size or bool(squares.mean() > 1 + 5 * np.sqrt(2 / squares.size))


def _change(errors: AssumedErrors, more: Array, must: Must = "help", is_partial: bool = False) -> Change:
    settings = errors.biased(more)
    bias = np.array(*settings.values())
    if not bias.ndim:
        seen = f"the observations are off by {bias:+g}"
    elif np.count_nonzero(bias) <= _FEW_STATIONS:
        seen = ", ".join(f"station {errors.stations[at]} is off by {bias[at]:+g}" for at in np.flatnonzero(bias))
    else:
        seen = "each station has its own offset"
    seen += ", and perhaps by far more, since the filter takes on most of a bias" * bool(is_partial)
    return Change("biased", f"Biased{errors.of_type}: {seen}.", settings, must)
