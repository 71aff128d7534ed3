"""A full covariance Q of the model's noise."""

from functools import cached_property

import numpy as np

from l96run.runtime.arrays import Array


class CorrelatedNoise:
    def __init__(self, Q: Array) -> None:
        self.Q = Q

    @cached_property
    def _root(self) -> Array:
        values, vectors = np.linalg.eigh(self.Q)  # Q may be singular, so it has no Cholesky factor.
        return (vectors * np.sqrt(values.clip(0))) @ vectors.T

    def __call__(self, white: Array) -> Array:
        # Row by row: the rounding of one matrix product depends on how many rows it has.
        return (white[..., None, :] @ self._root)[..., 0, :]
