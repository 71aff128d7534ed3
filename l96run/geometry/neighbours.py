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


def in_boxes(centres: list[Array], reach: float, shape: tuple[int, ...], periodic: tuple[bool, ...]) -> Array:
    """index[centre, i] of the grid's sites in a box around each centre. `centres` has an array for each axis."""
    index = np.zeros((len(centres[0]), 1), np.int64)
    for x, n, wraps in zip(centres, shape, periodic, strict=True):
        width = min(n, int(2 * (reach + _ROUNDING)) + 1)
        first = np.ceil(x - reach - _ROUNDING).astype(np.int64)
        along = ((first if wraps else first.clip(0, n - width))[:, None] + np.arange(width)) % n
        index = (n * index[:, :, None] + along[:, None]).reshape(len(index), index.shape[1] * width)
    return index


def by_tree(centres: Array, points: Array, reach: float, periods: Array) -> Array:
    """index[centre, i] of the points nearest to each centre, by a k-d tree. An axis with two ends has the period 0."""
    tree = spatial.KDTree(points, boxsize=periods if periods.any() else None)
    width = tree.query_ball_point(centres, reach + _ROUNDING, return_length=True).max(initial=1)
    return np.sort(tree.query(centres, width)[1].reshape(len(centres), width))
