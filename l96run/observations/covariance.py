"""Checks on covariance matrices, and the correlation of observation errors."""

import numpy as np

from l96run.geometry import Grid
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError

# Relative to the largest entry; loose enough for a matrix printed with six digits.
ROUNDING = 1e-5
SMALLEST_EIGENVALUE = 1e-10
"""Of a correlation that is to be inverted."""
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
    tolerance = ROUNDING * np.abs(matrix).max()
    asymmetry = np.abs(matrix - matrix.T)
    if asymmetry.max() > tolerance:
        i, j = np.unravel_index(asymmetry.argmax(), matrix.shape)
        raise refuse(
            f"it is asymmetric, with [{i}, {j}] = {matrix[i, j]:g} but [{j}, {i}] = {matrix[j, i]:g}; "
            "average it with its transpose"
        )
    matrix = (matrix + matrix.T) / 2
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest < -tolerance:
        raise refuse(f"it has a negative eigenvalue, {lowest:.3g}; if that is rounding, save more digits")
    return matrix


def symmetric_root(covariance: Array) -> Array:
    """Works on a singular matrix too, where a Cholesky factor does not exist."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T
