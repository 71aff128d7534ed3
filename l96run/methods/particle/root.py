"""The root of a weight covariance, without an eigendecomposition.

With C = diag w - w wᵀ, C^½ = (2/π) ∫ C (t² + C)⁻¹ dt over t > 0, and by Sherman and Morrison's formula
C (t² + C)⁻¹ x = g ∘ (x - <x>), where g = w / (t² + w) and <x> is the mean of x weighted by g.
"""

import numpy as np

from l96run.runtime.arrays import Array

# The trapezoidal rule in ln t, whose error is about exp(-π² / step) for every eigenvalue between 0 and 1.
_STEP = 0.45
_NODES = np.exp(np.arange(np.log(1e-9), np.log(1e3), _STEP))
_QUADRATURE = 2 / np.pi * _STEP * _NODES
_QUADRATURE[[0, -1]] /= 1 - np.exp(-_STEP)  # Beyond either end the terms form a geometric series.
NODE_COUNT = _NODES.size


def root_times(w: Array, x: Array) -> Array:
    """(diag w - w wᵀ)^½ x for each row of w[site, member] and x[site, member], to 1e-8 of the size of x."""
    g = w[:, None] + _NODES[:, None] ** 2
    np.divide(w[:, None], g, out=g)
    sums = g @ np.stack([np.ones_like(x), x], axis=-1)
    means = sums[..., 1] / sums[..., 0]
    integrals = np.stack([np.broadcast_to(_QUADRATURE, means.shape), _QUADRATURE * means], axis=1) @ g
    return x * integrals[:, 0] - integrals[:, 1]
