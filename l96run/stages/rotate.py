"""A random rotation of the members, which keeps their mean and covariance.

A square-root filter tends to leave most of the spread in a few outlying members. Rotation shares it out again.
"""

import numpy as np

from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule

kernels = LazyModule("l96run.kernels.reflections")


def rotated(anomalies: Array, rng: np.random.Generator) -> Array:
    """Q X for X[..., member, site], with one Q drawn uniformly from the orthogonal matrices that keep the ones."""
    members = anomalies.shape[-2]
    by_member = np.moveaxis(anomalies, -2, 0) if anomalies.ndim > 2 else anomalies
    X: Array = by_member.reshape(members, -1)
    if members > 4 * X.shape[1]:
        X = _in_a_random_frame(X, rng)
    elif X.shape[1] > 4 * members:  # Matrix products are quicker than reflections.
        X = kernels.reflect_randomly(np.eye(members), rng) @ X
    else:
        X = kernels.reflect_randomly(X, rng)
    X = X.reshape(by_member.shape)
    return np.moveaxis(X, 0, -2) if anomalies.ndim > 2 else X


def _in_a_random_frame(X: Array, rng: np.random.Generator) -> Array:
    """In time linear in the members: with X = U T and U orthonormal, Q U is any centred orthonormal frame."""
    draws = rng.standard_normal(X.shape)
    frame, triangle = np.linalg.qr(draws - draws.mean(axis=0))
    return (frame * np.sign(triangle.diagonal())) @ np.linalg.qr(X, mode="r")
