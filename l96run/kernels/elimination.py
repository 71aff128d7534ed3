"""Small positive definite systems, on which LAPACK spends most of its time in set-up and pivoting."""

import math

import numpy as np

from l96run.kernels.compiler import helper, kernel
from l96run.kernels.lanes import LANES, load, splat, store, times, times_plus
from l96run.kernels.logarithms import with_factor
from l96run.kernels.products import ROWS, add_product, load_rows, store_rows
from l96run.runtime.arrays import Array


def eliminate(
    matrix: Array, right: Array, diagonal: Array | None = None, smallest: float = 0.0
) -> tuple[Array, Array] | None:
    """S⁻¹ right for the symmetric S = matrix + diag(diagonal), and the triangle that `log_density` needs.

    Returns None if a pivot is not above `smallest` times its entry of S, as when S is not positive definite.
    """
    size, columns = right.shape
    diagonal = np.zeros(size) if diagonal is None else diagonal
    if matrix.shape != (size, size) or diagonal.size != size:
        raise ValueError(f"a matrix of shape {matrix.shape} does not fit {size} rows")
    padded, solution = size + -size % LANES, np.empty((size, columns))
    scratch = np.empty((padded + ROWS, padded + columns + -columns % LANES))
    solved = _solve(np.ascontiguousarray(matrix), diagonal, np.ascontiguousarray(right), smallest, scratch, solution)
    return (solution, scratch) if solved else None


@kernel
def log_density(scratch: Array, d: Array) -> float:
    """-½ (dᵀ S⁻¹ d + ln det 2πS), by the same elimination on d."""
    rest, squares = scratch[0], 0.0
    for k in range(d.size):
        rest[k] = d[k]
    for k in range(d.size):
        row = scratch[ROWS + k]
        factor = rest[k] / row[k]
        squares += factor * rest[k]
        for block in range(k // LANES, (d.size + LANES - 1) // LANES):
            store(rest, block, times_plus(splat(-factor), load(row, block), load(rest, block)))
    return -0.5 * (squares + d.size * math.log(2 * math.pi) + _log_determinant(scratch, d.size))


@kernel
def log_determinant(scratch: Array, size: int) -> float:
    """ln det S, from the pivots."""
    return _log_determinant(scratch, size)


@helper
def _log_determinant(scratch: Array, size: int) -> float:
    total, product = 0.0, 1.0
    for k in range(size):
        total, product = with_factor(total, product, scratch[ROWS + k, k])
    return total + math.log(product)


@helper
def _subtract(factor: float, source: Array, first: int, out: Array) -> None:
    for block in range(first, out.size // LANES):
        store(out, block, times_plus(splat(-factor), load(source, block), load(out, block)))


@helper
def _add_rows(factors: Array, rows: Array, first: int, last: int, i: int, first_block: int) -> None:
    """rows[i : i + ROWS] += factors[:, first:last] @ rows[first:last], from a block of columns on."""
    for block in range(first_block, rows.shape[1] // LANES):
        store_rows(
            rows, i, block, add_product(factors, np.intp(0), rows, block, first, last, load_rows(rows, i, block))
        )


@helper
def _side_by_side(matrix: Array, diagonal: Array, right: Array, rows: Array) -> None:
    """The matrix, padded with the identity, and then the right-hand sides."""
    padded = rows.shape[0]
    for i in range(padded):
        row, beside = rows[i], rows[i, padded:]
        for block in range(row.size // LANES):
            store(row, block, splat(0.0))
        row[i] = 1.0
        if i < len(matrix):
            for j in range(len(matrix)):
                row[j] = matrix[i, j]
            row[i] += diagonal[i]
            for j in range(right.shape[1]):
                beside[j] = right[i, j]


@kernel
def _solve(matrix: Array, diagonal: Array, right: Array, smallest: float, scratch: Array, solution: Array) -> bool:
    """Gaussian elimination on the upper triangle, ROWS rows at a time."""
    rows, factors = scratch[ROWS:], scratch[:ROWS]
    _side_by_side(matrix, diagonal, right, rows)
    padded = rows.shape[0]
    for group in range(0, padded, ROWS):
        for k in range(group):
            inverse = -1 / rows[k, k]
            for i in range(ROWS):
                factors[i, k] = rows[k, group + i] * inverse
        _add_rows(factors, rows, np.intp(0), group, group, group // LANES)
        for k in range(group, group + ROWS):
            if k < len(matrix) and not rows[k, k] > smallest * abs(matrix[k, k] + diagonal[k]):
                return False
            for i in range(k + 1, group + ROWS):
                _subtract(rows[k, i] / rows[k, k], rows[k], group // LANES, rows[i])

    first_right = padded // LANES
    for group in range(padded - ROWS, -1, -ROWS):
        for i in range(ROWS):
            later, negated = rows[group + i, group + ROWS : padded], factors[i, group + ROWS :]
            for k in range(later.size):
                negated[k] = -later[k]
        _add_rows(factors, rows, group + ROWS, padded, group, first_right)
        for k in range(group + ROWS - 1, group - 1, -1):
            row, inverse = rows[k], 1 / rows[k, k]
            for block in range(first_right, row.size // LANES):
                store(row, block, times(splat(inverse), load(row, block)))
            for i in range(group, k):
                _subtract(rows[i, k], row, first_right, rows[i])

    for i in range(len(solution)):
        solved = rows[i, padded:]
        for j in range(solution.shape[1]):
            solution[i, j] = solved[j]
    return True
