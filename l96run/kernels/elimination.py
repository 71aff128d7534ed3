"""Small positive definite systems, on which LAPACK spends most of its time in set-up and pivoting."""

import numpy as np

from l96run.arrays import Array
from l96run.kernels.compiler import helper, kernel
from l96run.kernels.lanes import LANES, load, splat, store, times, times_plus


def solve_definite(matrix: Array, right: Array) -> Array | None:
    """matrix⁻¹ right for a symmetric matrix, or None if it is not positive definite."""
    size, columns = right.shape
    start = size + -size % LANES
    rows = np.zeros((size, start + columns + -columns % LANES))
    rows[:, :size], rows[:, start : start + columns] = matrix, right
    return rows[:, start : start + columns] if _eliminate(rows, start // LANES) else None


@helper
def _subtract(factor: float, source: Array, first: int, out: Array) -> None:
    for block in range(first, out.size // LANES):
        store(out, block, times_plus(splat(-factor), load(source, block), load(out, block)))


@kernel
def _eliminate(rows: Array, right: int) -> bool:
    """Gaussian elimination on the upper triangle. The right-hand sides start at the block `right`."""
    size = rows.shape[0]
    for k in range(size):
        if not rows[k, k] > 0:
            return False
        inverse = 1 / rows[k, k]
        for i in range(k + 1, size):
            _subtract(rows[k, i] * inverse, rows[k], i // LANES, rows[i])
    for k in range(size - 1, -1, -1):
        row = rows[k]
        inverse = 1 / row[k]
        for block in range(right, row.size // LANES):
            store(row, block, times(splat(inverse), load(row, block)))
        for i in range(k):
            _subtract(rows[i, k], row, right, rows[i])
    return True
