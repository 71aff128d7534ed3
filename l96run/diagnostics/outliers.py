"""Gross errors of the instruments, told apart from bursts of background error."""

import math
from typing import NamedTuple

import numpy as np

from l96run.runtime.arrays import Array, ratio

GROSS = 4.0
"""In standard deviations. One Gaussian value in 16,000 lies beyond."""
_MEDIAN_OF_ABSOLUTE = 0.6745
_SHARE_THAT_MATTERS = 0.0015


class Outliers(NamedTuple):
    is_gross: Array
    """[cycle, station]"""
    share: float
    """Of gross values, among the observations with calm surroundings."""
    are_real: bool


def median(values: Array) -> Array:
    """Of each column, without NaN. Much quicker than np.nanmedian, and quiet about an empty column."""
    if not len(values):
        return np.full(values.shape[1:], np.nan)
    middle = ((~np.isnan(values)).sum(axis=0, keepdims=True) - 1) // 2
    return np.take_along_axis(np.sort(values, axis=0), middle, axis=0)[0]


def find_outliers(omb: Array, oma: Array, neighbours: Array) -> Outliers:
    """An instrument fails whatever the filter does. A background error builds up, and shows at the neighbours too."""
    before = np.nan_to_num(np.roll(oma, 1, axis=0))
    # What a diverged filter carries over from the last cycle would hide the outliers.
    carried = np.clip(np.nan_to_num(ratio(np.nansum(omb * before), np.sum(before * before))), 0, 1)
    news = omb - carried * before
    news = np.abs(news - median(news))
    size = ratio(news, median(news) / _MEDIAN_OF_ABSOLUTE)
    is_present = np.isfinite(size)
    is_gross = is_present & (size > GROSS)
    if not is_gross.any():
        return Outliers(is_gross, 0.0, False)

    square = np.where(is_present, np.minimum(size, 1e6) ** 2, 1)
    beside = square[:, neighbours[0]] + square[:, neighbours[1]] if square.shape[1] > 1 else 0 * square
    unrest = beside + sum(np.roll(square + beside, lag, axis=0) for lag in (1, 2)) + np.roll(square, 3, axis=0)
    is_calm = is_present & (unrest <= np.median(unrest[is_present]))
    count, calm = int((is_gross & is_calm).sum()), int(is_calm.sum())
    # A scale taken from few cycles is uncertain, which alone puts more values beyond it.
    by_chance = calm * (1e-4 + 0.15 * square.shape[1] / is_present.sum())
    are_real = (
        count > max(_SHARE_THAT_MATTERS * calm, by_chance + 4 * math.sqrt(by_chance) + 3)
        and count / calm > 0.5 * is_gross.sum() / is_present.sum()
    )
    return Outliers(is_gross, count / calm, bool(are_real))
