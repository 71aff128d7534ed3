"""A uniformly random orthogonal matrix as a product of Householder reflections, applied without forming it."""

import math

import numpy as np

from l96run.kernels.compiler import helper, kernel
from l96run.runtime.arrays import Array


def reflect_randomly(X: Array, rng: np.random.Generator) -> Array:
    """Q X, where Q maps the vector of ones to itself."""
    rows, columns = X.shape
    result = np.array(X, float, order="C")
    _reflect(result, rng.standard_normal(rows * (rows - 1) // 2), np.empty(rows), np.empty(columns))
    return result


@helper
def _turn_first_axis(X: Array, first: int, v: Array, products: Array) -> None:
    """Within the rows from `first` on, the reflection that swaps that row's axis with the direction of v."""
    rows, columns = X.shape
    square = 0.0
    for i in range(first, rows):
        square += v[i] * v[i]
    # Reflecting onto the opposite direction, and then changing the sign, avoids cancellation.
    sign, length = math.copysign(1.0, v[first]), math.sqrt(square)
    v[first] += sign * length
    scale = 1 / (length * abs(v[first]))
    for j in range(columns):
        products[j] = 0.0
    for i in range(first, rows):
        row, weight = X[i], scale * v[i]
        for j in range(columns):
            products[j] += weight * row[j]
    for i in range(first, rows):
        row, weight = X[i], v[i]
        for j in range(columns):
            row[j] = sign * (weight * products[j] - row[j])


@helper
def _swap_first_axis_with_ones(X: Array, v: Array, products: Array) -> None:
    for i in range(v.size):
        v[i] = 1.0
    _turn_first_axis(X, np.intp(0), v, products)


@kernel
def _reflect(X: Array, draws: Array, v: Array, products: Array) -> None:
    rows, used = X.shape[0], 0
    _swap_first_axis_with_ones(X, v, products)
    for first in range(rows - 1, 0, -1):
        for i in range(first, rows):
            v[i] = draws[used]
            used += 1
        _turn_first_axis(X, first, v, products)
    _swap_first_axis_with_ones(X, v, products)
