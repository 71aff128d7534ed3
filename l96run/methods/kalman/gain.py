"""The Kalman gain and what follows from it, for the methods that hold B as a matrix."""

import functools

import numpy as np

from l96run.methods.base import Estimates
from l96run.observations import CycleObservations, Observer
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule
from l96run.stages.screen import Screened

kernels = LazyModule("l96run.kernels.elimination")
_SIZES_FOR_KERNEL = range(16, 101)


def solve(covariance: Array, right: Array) -> Array:
    """covariance⁻¹ right. A taper can make the covariance indefinite; then it needs LAPACK's pivoting."""
    solution = kernels.solve_definite(covariance, right) if len(covariance) in _SIZES_FOR_KERNEL else None
    return np.linalg.solve(covariance, right) if solution is None else solution


def solve_innovations(HBH: Array, observations: CycleObservations, right: Array) -> Array:
    """(H B Hᵀ + R)⁻¹ right."""
    if observations.H.correlation is None and len(HBH) in _SIZES_FOR_KERNEL:
        solution = kernels.solve_definite(HBH, right, observations.variance)
        if solution is not None:
            return solution
    return solve(HBH + observations.R, right)


def kalman_update(B: Array, used: Screened, x: Array) -> tuple[Array, Array, Estimates]:
    """The gain K = B Hᵀ (H B Hᵀ + R)⁻¹ with H linearised at x, the analysis covariance A, and their diagonals."""
    H = used.observations.H
    HB = B if H.is_identity else np.ascontiguousarray(tangent(H, x, B).T)
    Kt = solve_innovations(tangent(H, x, HB), used.observations, HB)
    K = Kt.T
    # Joseph's form (I - K H) B (I - K H)ᵀ + K R Kᵀ holds for any gain, and stays semidefinite when R is tiny.
    kept = B - K.dot(HB)
    A = kept - (tangent(H, x, kept) - used.for_spread.times_R(K)).dot(Kt)
    A = 0.5 * (A + A.T)
    diagonals: Estimates = {
        "background_variance": B.diagonal().copy(),
        "analysis_variance": A.diagonal().copy(),
        "hah": observed_variance(used.original.H, x, A),
        "influence": used.restored(tangent(H, x, Kt).diagonal().copy()),
    }
    return K, A, diagonals


def tangent(H: Observer, x: Array, rows: Array) -> Array:
    """rows Hᵀ, with H linearised at x."""
    return H(rows) if H.operator.is_linear else H.slope(x) * H.sample(rows)


def observed_variance(H: Observer, x: Array, B: Array) -> Array:
    """The diagonal of H B Hᵀ."""
    return tangent(H, x, tangent(H, x, B).T).diagonal().copy()


@functools.lru_cache(maxsize=1)
def identity(size: int) -> Array:
    return np.eye(size)
