"""Anderson's (2012) correction of a regression coefficient for the sampling error of a small ensemble.

Take every true correlation ρ to be equally likely. Given the sample correlation r of m members, ρ has the mean ρ̄,
and the coefficient ρ s₂/s₁ has the mean μ and the variance σ². The sample's coefficient is multiplied by

    ρ̄/r  μ² / (μ² + σ² (1 + 1/m))
"""

import functools

import numpy as np

from l96run.runtime.arrays import Array

FEWEST_MEMBERS = 4
"""With fewer, σ² is infinite."""
_INTERVALS = 200


@functools.cache
def correction_table(members: int) -> Array:
    """The factor at evenly spaced |r| from 0 to 1."""
    r = np.arange(1, _INTERVALS) / _INTERVALS
    mean_correlation, signal_share = expectations(members, r)
    return np.concatenate([[0], signal_share * mean_correlation / r, [1]])


def expectations(members: int, r: Array) -> tuple[Array, Array]:
    """ρ̄ and μ² / (μ² + σ² (1 + 1/m)) for each r, by quadrature.

    With n = m - 1 and w = ln(s₂/s₁), Wishart's density of ρ and w at a given r is ∝ (1 - ρ²)^(n/2) (cosh w - ρ r)⁻ⁿ.
    """
    n, r = members - 1, r[:, None, None]
    # The trapezoidal rule in u, where sinh u counts standard deviations from the peak, reaches far into the tails.
    u = np.linspace(-5, 5, 41)
    nodes, widths = np.sinh(u) / np.sqrt(n), np.cosh(u)
    z, w = np.arctanh(r) + nodes[:, None], np.sqrt(1 - r * r) * nodes
    rho = np.tanh(z)
    log_density = -(n + 2) * np.log(np.cosh(z)) - n * np.log(np.cosh(w) - rho * r)  # With dρ = dz / cosh² z.
    mass = np.outer(widths, widths) * np.exp(log_density - log_density.max(axis=(1, 2), keepdims=True))
    mass /= mass.sum(axis=(1, 2), keepdims=True)

    coefficient = rho * np.exp(w)
    mean_correlation, mu, mean_square = ((mass * x).sum(axis=(1, 2)) for x in (rho, coefficient, coefficient**2))
    return mean_correlation, mu**2 / (mu**2 + (mean_square - mu**2) * (1 + 1 / members))
