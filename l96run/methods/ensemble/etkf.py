import math

import numpy as np

from l96run.covariances.ensemble import Ensemble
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
    tuned = {"inflation": 1.04}

    members: int = option(24, "ensemble size", ge=2, le=10**15)

    def analyse(
        self, background: Ensemble, observed: Ensemble, observations: CycleObservations, rng: np.random.Generator
    ) -> Ensemble:
        Y, d = observations.whiten(observed.anomalies), observations.whiten(observations.y - observed.mean)
        increment, anomalies = transform(background.anomalies, Y, d)
        return Ensemble(background.mean + increment, anomalies)


def transform(X: Array, Y: Array, d: Array) -> tuple[Array, Array]:
    """The mean's increment Xᵀ A⁻¹ Y d / (m - 1) and the anomalies A^-½ X, with A = I + Y Yᵀ / (m - 1).

    Y[member, observation] and d are whitened. X is [..., member, site].
    """
    scale = 1 / math.sqrt(len(Y) - 1)
    S, d = scale * Y, scale * d
    if len(S) <= min(MOST_FOR_KERNEL, 16 + S.shape[1]) and (T := kernels.inverse_root(S.dot(S.T))) is not None:
        anomalies = T @ X
        return T.dot(S.dot(d)) @ anomalies, anomalies
    gamma, U, projected = decomposition(S, d)
    # A has the eigenvalues 1 + gamma along U, and 1 elsewhere.
    weights = U @ (projected / (1 + gamma))
    return weights @ X, X + (U * (1 / np.sqrt(1 + gamma) - 1)) @ (U.T @ X)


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
