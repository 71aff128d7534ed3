"""S = H B Hᵀ + R in factors, which give the Kalman gain and the likelihood of the innovation."""

import math

import numpy as np

from l96run.observations import CycleObservations
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule
from l96run.runtime.roots import standardised

kernels = LazyModule("l96run.kernels.elimination")
linalg = LazyModule("scipy.linalg")

_LARGEST_FOR_KERNEL = 100
_SMALLEST_PIVOT = 1e-8
"""Relative to its diagonal entry. A smaller one has lost over half its digits, as when precise observations repeat."""


class InnovationCovariance:
    Kt: Array
    """The transposed gain S⁻¹ H B."""

    def log_likelihood(self, d: Array) -> float:
        """-½ (dᵀ S⁻¹ d + ln det 2πS), or NaN if S is no covariance."""
        raise NotImplementedError


def factorised(HBH: Array, HB: Array, observations: CycleObservations) -> InnovationCovariance:
    """S = H B Hᵀ + R, factorised in the quickest way that is accurate, whatever the observations' units."""
    if len(HBH) <= _LARGEST_FOR_KERNEL:
        S, r = (HBH, observations.variance) if observations.H.correlation is None else (HBH + observations.R, None)
        if (found := kernels.eliminate(S, HB, r, _SMALLEST_PIVOT)) is not None:
            return _Eliminated(*found)
    else:
        S = HBH + observations.R
        L, failure = linalg.lapack.dpotrf(S, lower=True)
        if not failure and (L.diagonal() ** 2 > _SMALLEST_PIVOT * S.diagonal()).all():
            return _Cholesky(L, HB)
    if not np.isfinite(HBH).all():
        raise FloatingPointError
    correlation, deviation = standardised(HBH)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_SMALLEST_PIVOT:
        return _Indefinite(HBH + observations.R, HB)
    real = values > 4 * math.ulp(1.0) * len(HBH) * values[-1]  # The others are rounding, and may still dwarf R.
    roots, directions = np.sqrt(values[real])[:, None], vectors[:, real].T
    Z = directions / roots @ (HB / np.where(deviation > 0, deviation, 1)[:, None])
    return _Whitened(roots * directions * deviation, Z, observations)


class _Eliminated(InnovationCovariance):
    def __init__(self, Kt: Array, triangle: Array) -> None:
        self.Kt, self._triangle = Kt, triangle

    def log_likelihood(self, d: Array) -> float:
        return float(kernels.log_density(self._triangle, d))


class _Cholesky(InnovationCovariance):
    def __init__(self, L: Array, HB: Array) -> None:
        self.Kt, self._L = np.ascontiguousarray(linalg.lapack.dpotrs(L, HB, lower=True)[0]), L
        self._log_determinant = float(np.log(2 * np.pi * L.diagonal() ** 2).sum())

    def log_likelihood(self, d: Array) -> float:
        z = linalg.blas.dtrsv(self._L, d, lower=True)
        return -0.5 * (float(z @ z) + self._log_determinant)


class _Whitened(InnovationCovariance):
    """For an R that is lost in the sum. With H B Hᵀ = Lᵀ L, H B = Lᵀ Z and L R^-½ = U s Vᵀ, S is never formed:

    Kᵀ = R^-½ V s (1 + s²)⁻¹ Uᵀ Z.
    """

    def __init__(self, L: Array, Z: Array, observations: CycleObservations) -> None:
        self._whitener, self._constant = observations.whiten(np.eye(L.shape[1])), observations.log_normaliser
        U, self._s, self._Vt = np.linalg.svd(L @ self._whitener, full_matrices=False)
        self.Kt = self._whitener @ (self._Vt.T * (self._s / (1 + self._s**2))) @ (U.T @ Z)

    def log_likelihood(self, d: Array) -> float:
        whitened = d @ self._whitener
        along = self._Vt @ whitened
        across = whitened - along @ self._Vt
        squares = across @ across + along @ (along / (1 + self._s**2))
        return self._constant - 0.5 * float(squares + np.log1p(self._s**2).sum())


class _Indefinite(InnovationCovariance):
    """A taper that is no correlation can give H B Hᵀ negative eigenvalues, and then S needs pivoting."""

    def __init__(self, S: Array, HB: Array) -> None:
        correlation, deviation = standardised(S)
        self.Kt = np.linalg.solve(correlation, HB / deviation[:, None]) / deviation[:, None]

    def log_likelihood(self, d: Array) -> float:
        return math.nan
