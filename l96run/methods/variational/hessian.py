"""Powers of the Hessian I + G Gᵀ, where Gᵀ = R^-½ H M B^½: as a matrix if it is small, and by Lanczos if not."""

import math
from collections.abc import Callable

import numpy as np

from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule

kernels = LazyModule("l96run.kernels.elimination")

# Forming G Gᵀ loses about this many units of rounding in the directions that are not observed.
_WIDEST_TO_FORM = 1e5
_MOST_LANCZOS_STEPS = 200
_ROUNDING = 1e-16


def halves(G: Array, T: Array) -> tuple[Array, Array, float]:
    """Two arrays like T[k, cycle, site], whose products over k are Tᵀ (I + G Gᵀ)⁻¹ T; and ln det (I + G Gᵀ)."""
    size, columns = len(G), T.reshape(len(T), -1)
    if not np.vdot(G, G) < _WIDEST_TO_FORM:
        vectors, singular, _ = np.linalg.svd(G, full_matrices=G.shape[1] < size)
        half = np.tensordot(vectors.T / np.sqrt(1 + np.pad(singular**2, (0, size - singular.size)))[:, None], T, 1)
        return half, half, float(np.log1p(singular**2).sum())
    solved, triangle = kernels.eliminate(G.dot(G.T), columns, np.ones(size))
    return T, solved.reshape(T.shape), kernels.log_determinant(triangle, size)


def gain(G: Array) -> Array:
    """(I + G Gᵀ)⁻¹ G, which takes the whitened innovation to the minimising v."""
    if np.vdot(G, G) < _WIDEST_TO_FORM:
        return np.linalg.solve(np.eye(len(G)) + G @ G.T, G)
    left, singular, right = np.linalg.svd(G, full_matrices=False)
    return (left * (singular / (1 + singular**2))) @ right


def power_times(curvature: Callable[[Array], Array], power: float, z: Array, tolerance: float) -> Array:
    """(I + C)^power z, where curvature(z) is C z. NaN if the iteration does not converge.

    Lanczos's iteration stops where the residual of conjugate gradients would be `tolerance` times the part of z that
    the observations constrain, whose square is zᵀ z - zᵀ (I + C)⁻¹ z. That part may be tiny, as in the hybrid's long
    control or under a sparse network, and yet it decides the DFS.
    """
    length = math.sqrt(np.vdot(z, z))
    if length == 0:
        return z
    basis, diagonal, beside = [z / length], list[float](), [0.0]
    pivot, residual, constrained = math.inf, 1.0, 1.0
    for _ in range(_MOST_LANCZOS_STEPS):
        following = curvature(basis[-1])
        along = float(np.vdot(following, basis[-1]))
        following = following - along * basis[-1]
        if diagonal:
            following -= beside[-1] * basis[-2]
        diagonal.append(1 + along)
        pivot = diagonal[-1] - beside[-1] * beside[-1] / pivot
        beside.append(math.sqrt(np.vdot(following, following)))
        if not pivot > 0:
            break
        constrained -= residual * residual / pivot
        residual *= beside[-1] / pivot
        if residual <= tolerance * math.sqrt(max(constrained, _ROUNDING)):
            values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
            weights = vectors @ (length * values**power * vectors[0])
            return sum(map(np.multiply, weights, basis), np.zeros(z.shape))
        following /= beside[-1]
        basis.append(following)
    return np.full(z.shape, np.nan)
