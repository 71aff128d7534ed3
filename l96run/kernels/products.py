"""The inner loop of the small matrix products: ROWS rows by LANES columns, summed in registers."""

from typing import Any

import numpy as np

from l96run.kernels.compiler import helper
from l96run.kernels.lanes import load, splat, store, times_plus
from l96run.runtime.arrays import Array

ROWS = 4


@helper
def add_product(left: Array, i: int, right: Array, block: int, first: int, last: int, sums: Any) -> Any:
    """sums + left[i : i + ROWS, first:last] @ right[first:last, block]."""
    l0, l1, l2, l3 = left[i], left[i + 1], left[i + 2], left[i + 3]
    a, b, c, d = sums
    for step in range(last - first):
        k = np.uintp(first + step)  # Unsigned, so that no check for a negative index is compiled.
        vector = load(right[k], block)
        a, b = times_plus(splat(l0[k]), vector, a), times_plus(splat(l1[k]), vector, b)
        c, d = times_plus(splat(l2[k]), vector, c), times_plus(splat(l3[k]), vector, d)
    return a, b, c, d


@helper
def load_rows(matrix: Array, i: int, block: int) -> Any:
    return load(matrix[i], block), load(matrix[i + 1], block), load(matrix[i + 2], block), load(matrix[i + 3], block)


@helper
def store_rows(matrix: Array, i: int, block: int, rows: Any) -> None:
    store(matrix[i], block, rows[0])
    store(matrix[i + 1], block, rows[1])
    store(matrix[i + 2], block, rows[2])
    store(matrix[i + 3], block, rows[3])
