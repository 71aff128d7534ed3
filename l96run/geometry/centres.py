"""Where a weighted sum of variables, such as a row of a matrix H, can be said to lie."""

import numpy as np

from l96run.geometry.grid import Grid
from l96run.runtime.arrays import Array


def centres_of(rows: Array, points: Array, grid: Grid) -> Array:
    """The position of each row: the mean of `points`, weighted by the row's absolute values.

    A periodic axis is cut open opposite the weights.
    """
    weights, centres = np.abs(rows), []
    for x, n, wraps in zip(grid.split(points[: rows.shape[1]]), grid.shape, grid.periodic, strict=True):
        middle = np.rint(np.angle(weights @ np.exp(2j * np.pi * x / n)) * n / (2 * np.pi)) * wraps
        offsets = Grid(n, wraps).offset(middle[:, None], x)
        centres.append(np.round(middle + np.vecdot(weights, offsets) / weights.sum(axis=1), 12))
    return grid.wrap(grid.join(centres))


def true_centres(rows: Array, points: Array, grid: Grid) -> Array:
    """The same, with NaN on each axis along which a row has no centre.

    That is where its weights' mean square distance from the centre is more like that of the whole axis than of a point.
    """
    weights, centres = np.abs(rows), []
    axes = grid.split(centres_of(rows, points, grid)), grid.split(points[: rows.shape[1]]), grid.shape, grid.periodic
    for centre, x, n, wraps in zip(*axes, strict=True):
        axis = Grid(n, wraps)
        own = np.vecdot(weights, axis.distance(centre[:, None], x) ** 2) / weights.sum(axis=1)
        whole = (axis.distance(centre[:, None], axis.points()) ** 2).mean(axis=1)
        centres.append(np.where(own > whole / 2, np.nan, centre))
    return grid.join(centres)
