import math
from collections.abc import Callable

import numpy as np

from l96run.covariances.ensemble import Ensemble, UpdatedEnsemble
from l96run.extension.options import option
from l96run.extension.registry import register
from l96run.methods.ensemble.base import SquareRootFilter
from l96run.observations import CycleObservations
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule

# An eigendecomposition of Y Yᵀ loses about this many units of rounding in its smallest eigenvalues.
WIDEST_FOR_EIGH = 1e4
MOST_FOR_KERNEL = 48
kernels = LazyModule("l96run.kernels.inverse_root")


@register
class ETKF(SquareRootFilter):
    """Ensemble transform Kalman filter: the analysis in the space of the members, with no localization."""

    name = "etkf"
    finds_likelihood = True
    tuned = {"inflation": 1.04}

    members: int = option(24, "ensemble size", ge=2, le=10**15)

    def analyse(
        self, background: Ensemble, observed: Ensemble, observations: CycleObservations, rng: np.random.Generator
    ) -> Ensemble:
        increment, anomalies, log_likelihood = update(background.anomalies, observed, observations)
        return UpdatedEnsemble(background.mean + increment, anomalies, None, log_likelihood)


def update(X: Array, observed: Ensemble, observations: CycleObservations) -> tuple[Array, Array, float]:
    """The results of `transform` for these observations, and their joint log-likelihood."""
    S, d = np.empty(observed.anomalies.shape), np.empty(observations.y.size)
    kernels.whiten(observed.anomalies, observations.y, observed.mean, observations.variance, S, d)
    if observations.H.correlation is not None:
        S, d = S @ observations.H.decorrelator, d @ observations.H.decorrelator
    increment, anomalies, misfit = _transform(X, S, d)
    return increment, anomalies, observations.log_normaliser - 0.5 * misfit()


def transform(X: Array, Y: Array, d: Array) -> tuple[Array, Array]:
    """The mean's increment Xᵀ A⁻¹ Y d / (m - 1) and the anomalies A^-½ X, with A = I + Y Yᵀ / (m - 1).

    Y[member, observation] and d are whitened. X is [..., member, site].
    """
    scale = 1 / math.sqrt(len(Y) - 1)
    return _transform(X, scale * Y, scale * d)[:2]


def _transform(X: Array, S: Array, d: Array) -> tuple[Array, Array, Callable[[], float]]:
    """S and d are divided by √(m - 1). The last result works out (m - 1) dᵀ (I + Sᵀ S)⁻¹ d + ln det A, once."""
    if len(S) <= min(MOST_FOR_KERNEL, 16 + S.shape[1]) and (T := kernels.inverse_root(S.dot(S.T))) is not None:
        anomalies, z = T.dot(X) if X.ndim == 2 else T @ X, T.dot(S.dot(d))
        return z.dot(anomalies), anomalies, lambda: kernels.misfit(T, z, d)
    gamma, U, projected = decomposition(S, d)
    # A has the eigenvalues 1 + gamma along U, and 1 elsewhere.
    weights = U @ (projected / (1 + gamma))

    def misfit() -> float:
        residual = d - weights @ S
        return float((len(S) - 1) * (residual @ residual + weights @ weights) + np.log1p(gamma).sum())

    return weights @ X, X + (U * (1 / np.sqrt(1 + gamma) - 1)) @ (U.T @ X), misfit


def decomposition(S: Array, d: Array) -> tuple[Array, Array, Array]:
    """gamma and U with S Sᵀ = U diag(gamma) Uᵀ, and Uᵀ S d. U has as many columns as S's shorter side."""
    trace = np.vdot(S, S)
    if not np.isfinite(trace):
        raise FloatingPointError
    if trace < WIDEST_FOR_EIGH and len(S) <= S.shape[1]:
        gamma, U = np.linalg.eigh(S @ S.T)
        return gamma, U, (S @ d) @ U
    U, singular, Vt = np.linalg.svd(S, full_matrices=False)
    return singular**2, U, singular * (Vt @ d)
