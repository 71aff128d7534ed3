"""The Kalman gain and what follows from it, for the methods that hold B as a matrix."""

import numpy as np

from l96run.arrays import Array


def kalman_gain(B: Array, H: Array, R: Array) -> Array:
    """K = B Hᵀ (H B Hᵀ + R)⁻¹."""
    HB = H @ B
    return np.linalg.solve(HB @ H.T + R, HB).T


def analysis_covariance(B: Array, H: Array, R: Array, K: Array) -> Array:
    """A = (I - K H) B, in Joseph's form, which holds for any gain and stays semidefinite when R is tiny."""
    kept = np.eye(len(B)) - K @ H
    A = kept @ B @ kept.T + K @ R @ K.T
    return (A + A.T) / 2


def diagonal_of(left: Array, right: Array) -> Array:
    """The diagonal of left @ right."""
    return np.vecdot(left, right.T)
