"""Square roots of covariance matrices, which may be singular and may mix variables of any sizes."""

import numpy as np

from l96run.runtime.arrays import Array


def standardised(covariance: Array) -> tuple[Array, Array]:
    """The correlation C and the standard deviations D, with D C D the covariance. A variance of 0 gets a row of 0."""
    deviation = np.sqrt(covariance.diagonal().clip(0))
    inverse = np.divide(1, deviation, out=np.zeros(deviation.size), where=deviation > 0)
    return inverse[:, None] * covariance * inverse, deviation


def symmetric_root(correlation: Array) -> Array:
    """The symmetric root C^½. The variables must be of one size, or rounding loses the smallest."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


def scaled_root(covariance: Array) -> Array:
    """L = C^½ D, so that Lᵀ L is the covariance D C D, with each variable accurate in its own units."""
    correlation, deviation = standardised(covariance)
    return symmetric_root(correlation) * deviation
