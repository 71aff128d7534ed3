"""Values for `observations.assumed.bias`, from the mean OMF of trials."""

from collections.abc import Iterator

import numpy as np

from l96run.diagnostics.segments import batch_half_width
from l96run.runtime.arrays import Array, ratio
from l96run.tuning.scores import Fit, largest_by_chance

_LARGEST_STRETCH = 20


def offsets(fit: Fit) -> Iterator[Array]:
    """The mean OMF of all stations, and that of each, where it is beyond sampling error."""
    if not fit.by_batch:
        return
    scored = fit.by_batch["count"].any(axis=1)
    sums, counts = fit.by_batch["omf"][scored], fit.by_batch["count"][scored]
    pooled = [values[:, fit.is_assimilated].sum(axis=1) for values in (sums, counts)]
    common = ratio(pooled[0].sum(), pooled[1].sum())
    if abs(common) > batch_half_width(*pooled):
        yield np.array(common)
    if (own := _own_offsets(_means(fit), batch_half_width(sums, counts) / 2, fit.is_assimilated)) is not None:
        yield own


def _own_offsets(means: Array, errors: Array, is_assimilated: Array) -> Array | None:
    """Those of a few stations that stand out, or else of all, if they scatter more than their standard errors."""
    is_known = is_assimilated & (errors > 0)
    if is_known.sum() < 2:
        return None
    squares = np.where(is_known, ratio(means, errors), 0) ** 2
    stands_out = squares > largest_by_chance(is_known.sum()) ** 2
    if stands_out.any() and not _is_beyond_chance(squares[is_known & ~stands_out]):
        return np.where(stands_out, means, 0)
    common = means[is_known].mean()
    squares = ((means - common)[is_known] / errors[is_known]) ** 2
    if not _is_beyond_chance(squares):
        return None
    return common + np.nan_to_num(means - common) * (1 - 1 / squares.mean())  # Less the share that is noise.


def _is_beyond_chance(squares: Array) -> bool:
    """Of numbers that would be standard normal."""
    return not squares.size or bool(squares.mean() > 1 + 5 * np.sqrt(2 / squares.size))


def stretched(offset: Array, before: Fit, after: Fit) -> Array:
    """The multiple of `offset` that would leave no mean OMF, given the fits without it and with it.

    A forecast keeps part of the bias that its analysis took in, so the mean OMF shows only the rest.
    """
    if not after.by_batch:
        return offset
    first, second = (np.nansum((offset * _means(fit))[before.is_assimilated]) for fit in (before, after))
    return offset * np.clip(np.nan_to_num(ratio(first, first - second), nan=1), 0, _LARGEST_STRETCH)


def _means(fit: Fit) -> Array:
    return ratio(fit.by_station["omf"], fit.by_station["count"])
