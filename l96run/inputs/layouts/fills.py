"""Values that stand for 'missing' by custom, though the file does not declare them."""

import numpy as np

from l96run.runtime.arrays import Array

_SMALL_MARKS = [
    99,
    99.9,
    99.99,
    999,
    999.9,
    999.99,
    9999,
    9999.9,
    9999.99,
    99999,
    999999,
    9999999,
    888888,
    32767,
    32768,
]
_LARGE_MARKS = [digits * 10.0**power for power in range(8, 31) for digits in (1, *(1 - 0.1 ** np.arange(3, 8)))]
"""Powers of ten, and numbers made of nines."""
_MARKS = np.array([*_SMALL_MARKS, *_LARGE_MARKS, 2**31], np.float32)
_ALWAYS_A_MARK = 1e30
_MOST_SPELLINGS = 3
"""Of the marks of about one size. More distinct values than that are data."""
_FEWEST_TO_JUDGE = 10


def customary_fills(values: Array, groups: Array | None = None) -> Array:
    """Where a value is one of the usual marks, and lies far outside the data.

    `groups` has the station or type of each value. Each may have its own units, so it is judged by its own data.
    """
    size = np.abs(values)
    is_mark = (size >= _SMALL_MARKS[0]) & np.isfinite(size)
    large = size[is_mark]
    is_mark[is_mark] = np.isin(large.clip(0, _ALWAYS_A_MARK).astype(np.float32), _MARKS)
    if not is_mark.any():
        return is_mark
    decades, counts = np.unique(np.rint(np.log10(np.unique(size[is_mark]))), return_counts=True)
    is_crowded = np.isin(np.rint(np.log10(size[is_mark])), decades[counts > _MOST_SPELLINGS])
    is_mark[is_mark] = ~is_crowded | np.isin(size[is_mark], _SMALL_MARKS)
    is_data = ~is_mark & np.isfinite(values)
    is_fill = is_mark & _is_far(values, values[is_data])
    if groups is not None:
        groups = np.broadcast_to(groups, values.shape).ravel()
        order = np.argsort(groups, kind="stable")
        suspects, ordered = np.unique(groups[is_mark.ravel()]), groups[order]
        for start, end in zip(*(np.searchsorted(ordered, suspects, side) for side in ("left", "right")), strict=True):
            own, holds_data = values.flat[order[start:end]], is_data.flat[order[start:end]]
            if holds_data.sum() >= _FEWEST_TO_JUDGE:
                is_fill.flat[order[start:end]] = is_mark.flat[order[start:end]] & _is_far(own, own[holds_data])
    return is_fill


def _is_far(values: Array, data: Array) -> Array | bool:
    if not data.size:
        return True
    low, centre, high = np.quantile(data, [0.01, 0.5, 0.99])
    return np.abs(values - centre) > 5 * max(high - centre, centre - low, abs(centre) / 10)
