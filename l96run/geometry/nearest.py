"""Which points lie next to which, however far apart they are."""

from typing import Any

import numpy as np

from l96run.geometry.grid import Grid
from l96run.geometry.neighbours import spatial
from l96run.runtime.arrays import Array


def adjacent(grid: Grid, points: Array) -> Array:
    """index[4, point]: along one axis the two points on either side, and otherwise the four nearest.

    The closer ones come first. Among fewer than five points some repeat, or are the point itself.
    """
    count = len(points)
    if grid.ndim > 1 and count:
        return _tree(grid, points).query(points, np.minimum([2, 3, 4, 5], count))[1].T
    order, steps = np.argsort(points, kind="stable").ravel(), np.array([[-1], [1], [-2], [2]])
    ranks = np.argsort(order) + steps
    if not grid.is_ring:  # An end has all its neighbours on one side.
        ranks = np.where((ranks < 0) | (ranks >= count), ranks - 2 * steps, ranks)
    return order[ranks % max(count, 1)]


def distance_to_nearest(grid: Grid, centres: Array, points: Array) -> Array:
    """From each centre to the nearest of the points; infinite if there is none."""
    if not len(points):
        return np.full(len(centres), np.inf)
    if grid.ndim > 1:
        return _tree(grid, points).query(centres)[0]
    ordered = np.sort(points)
    either_side = ordered[(np.searchsorted(ordered, centres) + np.array([[-1], [0]])) % len(points)]
    return grid.distance(centres, either_side).min(axis=0)


def _tree(grid: Grid, points: Array) -> Any:
    return spatial.KDTree(points, boxsize=np.where(grid.periodic, grid.shape, 0) if any(grid.periodic) else None)
