"""The Kalman gain and what follows from it, for the methods that hold B as a matrix."""

import functools

import numpy as np

from l96run.methods.base import Estimates
from l96run.methods.kalman.innovation_covariance import InnovationCovariance, factorised
from l96run.observations import Observer
from l96run.runtime.arrays import Array
from l96run.stages.screen import Screened


def kalman_update(B: Array, used: Screened, x: Array) -> tuple[InnovationCovariance, Array, Estimates]:
    """S with the gain K = B Hᵀ S⁻¹, for H linearised at x; the analysis covariance A; and the stored diagonals."""
    H = used.observations.H
    HB = B if H.is_identity else np.ascontiguousarray(tangent(H, x, B).T)
    S = factorised(tangent(H, x, HB), HB, used.observations)
    Kt, K = S.Kt, S.Kt.T
    # Joseph's form (I - K H) B (I - K H)ᵀ + K R Kᵀ holds for any gain, and stays semidefinite when R is tiny.
    A = B - K.dot(HB)
    A -= (tangent(H, x, A) - used.for_spread.times_R(K)).dot(Kt)
    A = A + A.T
    A *= 0.5
    diagonals: Estimates = {
        "background_variance": B.diagonal().copy(),
        "analysis_variance": A.diagonal().copy(),
        "hah": observed_variance(used.original.H, x, A),
        "influence": used.restored(tangent(H, x, Kt).diagonal().copy()),
    }
    return S, A, diagonals


def tangent(H: Observer, x: Array, rows: Array) -> Array:
    """rows Hᵀ, with H linearised at x."""
    if H.is_identity:
        return rows
    return H(rows) if H.operator.is_linear else H.slope(x) * H.sample(rows) + H.carried_errors(rows)


def observed_variance(H: Observer, x: Array, B: Array) -> Array:
    """The diagonal of H B Hᵀ."""
    return (B if H.is_identity else tangent(H, x, tangent(H, x, B).T)).diagonal().copy()


@functools.lru_cache(maxsize=1)
def identity(size: int) -> Array:
    return np.eye(size)
