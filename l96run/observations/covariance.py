"""Checks on covariance matrices, and the correlation of observation errors."""

import numpy as np

from l96run.geometry.ring import distance
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError

# Relative to the largest entry; loose enough for a matrix printed with six digits.
ROUNDING = 1e-5


def exponential_correlation(positions: Array, size: int, length: float) -> Array:
    """exp(-r / length). Unlike a Gaussian, it is a well-conditioned covariance on every ring."""
    return np.exp(-distance(positions[:, None], positions, size) / length)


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
