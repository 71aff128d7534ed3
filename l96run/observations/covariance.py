"""Checks on covariance matrices, and the correlation of observation errors."""

import math

import numpy as np

from l96run.geometry import Grid
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError
from l96run.runtime.roots import standardised

ROUNDING = 1e-5
"""The error allowed in a correlation. It is loose enough for a covariance printed with six digits."""
SMALLEST_EIGENVALUE = 1e-10
"""A correlation matrix with a smaller eigenvalue counts as singular."""
MAX_CORRELATED_STATIONS = 4000


def exponential_correlation(centres: Array, grid: Grid, length: float) -> Array:
    """exp(-r / length). An observation with no centre is at no distance from the others, and is independent of them."""
    correlation = np.exp(-grid.distance(centres[:, None], centres) / length)
    nowhere = ~grid.contains(centres)
    correlation[nowhere] = correlation[:, nowhere] = 0
    np.fill_diagonal(correlation, 1)
    # It is a covariance on every ring, and between walls. On a cylinder or torus the two ways round can disagree.
    is_curved = any(grid.periodic) and max(grid.shape) < grid.size
    if is_curved and (lowest := np.linalg.eigvalsh(correlation)[0]) < -ROUNDING:
        raise SettingError(
            "error_correlation_length",
            f"exp(-r / {length:g}) reaches so far round the {grid} that it is no correlation (it has the eigenvalue "
            f"{lowest:.2g}); use a shorter length, or give error_covariance",
        )
    return correlation


def checked_covariance(matrix: Array, count: int, per: str, key: str, source: str) -> Array:
    """The matrix, made exactly symmetric, or a SettingError that says why it is no covariance."""

    def refuse(reason: str) -> SettingError:
        return SettingError(key, f"{source} is not a covariance: {reason}")

    if matrix.shape != (count, count):
        shape = " x ".join(map(str, matrix.shape))
        raise refuse(f"it has the wrong shape, {shape}; give {count} x {count}, a row for each {per}")
    if (variance := matrix.diagonal()).min() < 0:
        i = variance.argmin()
        raise refuse(f"it has a negative eigenvalue, since the variance [{i}, {i}] is {variance[i]:.3g}; correct that")
    bound = np.outer(np.sqrt(variance), np.sqrt(variance))  # Each entry is judged in the units of its own pair.
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > ROUNDING * bound)[:1]:
        raise refuse(
            f"it is asymmetric, with [{i}, {j}] = {matrix[i, j]:g} but [{j}, {i}] = {matrix[j, i]:g}; "
            "fill in both triangles alike"
        )
    matrix = (matrix + matrix.T) / 2
    for i, j in np.argwhere((bound == 0) & (matrix != 0))[:1]:
        raise refuse(f"it has a negative eigenvalue, since [{i}, {j}] = {matrix[i, j]:g} beside a variance of 0")
    lowest = np.linalg.eigvalsh(standardised(matrix)[0])[0]
    if lowest < -ROUNDING * math.sqrt(count):
        raise refuse(f"its correlation has a negative eigenvalue, {lowest:.3g}; if that is rounding, save more digits")
    return matrix
