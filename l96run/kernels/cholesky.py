"""The inverse of Cholesky's factor. NumPy has no triangular solve, and SciPy is slow to import."""

import math

import numpy as np

from l96run.arrays import Array
from l96run.kernels.compiler import kernel

_LARGEST_FOR_KERNEL = 56


def inverse_factor(matrix: Array) -> Array:
    """L⁻¹, where L Lᵀ is the positive definite matrix. A larger one is split, so that BLAS does most of the work."""
    size, half = len(matrix), len(matrix) // 2
    inverse = np.zeros((size, size))
    if size <= _LARGEST_FOR_KERNEL:
        _eliminate(matrix.copy(), inverse)
        return inverse
    inverse[:half, :half] = upper = inverse_factor(matrix[:half, :half])
    below = matrix[half:, :half] @ upper.T
    inverse[half:, half:] = lower = inverse_factor(matrix[half:, half:] - below @ below.T)
    inverse[half:, :half] = -lower @ below @ upper
    return inverse


@kernel
def _eliminate(matrix: Array, inverse: Array) -> None:
    """The row operations that turn `matrix` into Lᵀ turn the identity into L⁻¹."""
    size = len(matrix)
    for k in range(size):
        inverse[k, k] = 1.0
        scale = 1 / math.sqrt(matrix[k, k])
        for j in range(size):
            matrix[k, j] *= scale
            inverse[k, j] *= scale
        for i in range(k + 1, size):
            factor = matrix[k, i]
            for j in range(size):  # Whole rows, which the compiler vectorises.
                matrix[i, j] -= factor * matrix[k, j]
                inverse[i, j] -= factor * inverse[k, j]
