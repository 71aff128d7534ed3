"""Geometry of the ring."""

import numpy as np

from l96run.runtime.arrays import Array


def distance(a: Array, b: Array, size: int) -> Array:
    """The shorter way round, for positions in [0, size). The arguments broadcast."""
    gap = np.abs(a - b)
    return np.minimum(gap, size - gap)


def within_reach(centres: Array, points: Array, reach: float, size: int) -> Array:
    """index[centre, i] of the points within reach, in time linear in the result.

    Rows are filled to equal length with the next points along; none is repeated.
    """
    if 2 * reach + 1 >= size:
        return np.tile(np.arange(points.size), (centres.size, 1))
    order = np.argsort(points, kind="stable")
    unrolled = np.concatenate([points[order] + turn for turn in (-size, 0, size)])
    first = np.searchsorted(unrolled, centres - reach - 1e-6, "left")
    last = np.searchsorted(unrolled, centres + reach + 1e-6, "right")
    width = max(1, int((last - first).max()))
    return order[(first[:, None] + np.arange(width)) % points.size]
