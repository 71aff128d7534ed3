"""A full covariance Q of the model's noise."""

from functools import cached_property

import numpy as np

from l96run.runtime.arrays import Array
from l96run.runtime.roots import scaled_root


class CorrelatedNoise:
    def __init__(self, Q: Array) -> None:
        self.Q = Q

    @cached_property
    def _root(self) -> Array:
        """Q^½, as a rotation of the scaled root, which keeps each variable's variance exact however small it is.

        It has to be the symmetric root, since a resumed run draws its truth again from the seed.
        """
        root = scaled_root(self.Q)
        left, _, right = np.linalg.svd(root)
        return (left @ right).T @ root

    def __call__(self, white: Array) -> Array:
        # Row by row: the rounding of one matrix product depends on how many rows it has.
        return (white[..., None, :] @ self._root)[..., 0, :]
