"""The Kalman gain and what follows from it, for the methods that hold B as a matrix."""

import functools

import numpy as np

from l96run.arrays import Array
from l96run.lazy import LazyModule

kernels = LazyModule("l96run.kernels.elimination")
_SIZES_FOR_KERNEL = range(16, 101)


def solve(covariance: Array, right: Array) -> Array:
    """covariance⁻¹ right. A taper can make the covariance indefinite; then it needs LAPACK's pivoting."""
    solution = kernels.solve_definite(covariance, right) if len(covariance) in _SIZES_FOR_KERNEL else None
    return np.linalg.solve(covariance, right) if solution is None else solution


def kalman_gain(B: Array, H: Array, R: Array) -> Array:
    """K = B Hᵀ (H B Hᵀ + R)⁻¹."""
    HB = H @ B
    return solve(HB @ H.T + R, HB).T


def analysis_covariance(B: Array, H: Array, R: Array, K: Array) -> Array:
    """A = (I - K H) B, in Joseph's form, which holds for any gain and stays semidefinite when R is tiny."""
    kept = identity(len(B)) - K @ H
    A = kept @ B @ kept.T + K @ R @ K.T
    return (A + A.T) / 2


@functools.lru_cache(maxsize=1)
def identity(size: int) -> Array:
    return np.eye(size)


def diagonal_of(left: Array, right: Array) -> Array:
    """The diagonal of left @ right."""
    return np.vecdot(left, right.T)
