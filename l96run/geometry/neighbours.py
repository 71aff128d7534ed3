"""The searches behind `Grid.within_reach`."""

import numpy as np

from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule

spatial = LazyModule("scipy.spatial")

_ROUNDING = 1e-6


def on_ring(centres: Array, points: Array, reach: float, size: int) -> Array:
    order = np.argsort(points, kind="stable")
    unrolled = np.concatenate([points[order] + turn for turn in (-size, 0, size)])
    first = np.searchsorted(unrolled, centres - reach - _ROUNDING, "left")
    last = np.searchsorted(unrolled, centres + reach + _ROUNDING, "right")
    width = (last - first).max(initial=1)
    return order[(first[:, None] + np.arange(width)) % points.size]


def by_tree(centres: Array, points: Array, reach: float, periods: Array) -> Array:
    """For positions [k, axis]. An axis with two ends has the period 0."""
    tree = spatial.KDTree(points, boxsize=periods if periods.any() else None)
    width = tree.query_ball_point(centres, reach + _ROUNDING, return_length=True).max(initial=1)
    return tree.query(centres, width)[1].reshape(len(centres), width)
