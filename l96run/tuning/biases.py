"""Values for `observations.assumed.bias`, from the mean OMF of trials."""

from collections.abc import Iterator

import numpy as np

from l96run.diagnostics.segments import batch_half_width
from l96run.runtime.arrays import Array, ratio
from l96run.tuning.scores import Fit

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
    deviations, noise = _means(fit) - common, (batch_half_width(sums, counts) / 2) ** 2
    is_known = fit.is_assimilated & (noise > 0)
    if is_known.sum() > 1:
        chi_square = np.mean(deviations[is_known] ** 2 / noise[is_known])
        if chi_square > 1 + 5 * np.sqrt(2 / is_known.sum()):
            yield common + np.nan_to_num(deviations) * (1 - 1 / chi_square)  # Less the share that is noise.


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
