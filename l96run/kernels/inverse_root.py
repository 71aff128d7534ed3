"""(I + C)^-½ of a small semidefinite C, by matrix products, which are several times quicker than LAPACK's eigh."""

import math

import numpy as np

from l96run.kernels.compiler import helper, kernel
from l96run.kernels.lanes import LANES, splat
from l96run.kernels.products import ROWS, add_product, store_rows
from l96run.runtime.arrays import Array

WIDEST = 1e3
"""The largest norm of C. Rounding errors grow with it."""


def inverse_root(C: Array) -> Array | None:
    """None if C is too large, or not finite."""
    padded, root = len(C) + -len(C) % LANES, np.empty(C.shape)
    return root if _iterate(C, np.empty((4, padded, padded)), root) else None


@kernel
def whiten(Y: Array, y: Array, mean: Array, r: Array, S: Array, d: Array) -> None:
    """S = Y / √((m - 1) r), and d = (y - mean) / √((m - 1) r). NumPy takes longer to start these than to do them."""
    for j in range(d.size):
        d[j] = 1 / math.sqrt((len(Y) - 1) * r[j])
    for k in range(len(Y)):
        for j in range(d.size):
            S[k, j] = d[j] * Y[k, j]
    for j in range(d.size):
        d[j] *= y[j] - mean[j]


@kernel
def misfit(T: Array, z: Array, d: Array) -> float:
    """(m - 1) dᵀ (I + Sᵀ S)⁻¹ d + ln det (I + Sᵀ S), from T = (I + S Sᵀ)^-½ and z = T S d. It overwrites T."""
    size, squares, log_determinant = len(T), 0.0, 0.0
    for j in range(d.size):
        squares += d[j] * d[j]
    for k in range(size):  # Gaussian elimination on the lower triangle, from the last row up.
        last = size - 1 - k
        row = T[last]
        squares -= z[k] * z[k]
        log_determinant -= 2 * math.log(row[last])
        for i in range(last):
            other, factor = T[i], row[i] / row[last]
            for j in range(i + 1):
                other[j] -= factor * row[j]
    return (size - 1) * squares + log_determinant


@helper
def _multiply(left: Array, right: Array, size: int, out: Array) -> None:
    zero = splat(0.0)
    for i in range(0, size, ROWS):
        for block in range(out.shape[1] // LANES):
            store_rows(out, i, block, add_product(left, i, right, block, np.intp(0), size, (zero, zero, zero, zero)))


@kernel
def _iterate(C: Array, scratch: Array, root: Array) -> bool:
    """The coupled Newton-Schulz iteration: Y tends to (I + C)^½ and Z to its inverse.

    The eigenvalues of Z Y lie in [low, high]. Each step multiplies both by T = a - b Z Y, which is chosen to
    bring that interval as near to 1 as it can.
    """
    size, padded, squares = len(C), scratch.shape[1], 0.0
    Y, Z, T, spare = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(padded):
        for j in range(padded):
            Y[i, j] = Z[i, j] = T[i, j] = 0.0
    for i in range(size):
        for j in range(size):
            Y[i, j] = T[i, j] = C[i, j]
            squares += C[i, j] * C[i, j]
        Y[i, i] = T[i, i] = 1 + C[i, i]
        Z[i, i] = 1.0
    if not squares <= WIDEST**2:
        return False

    low, high = 1.0, 1 + math.sqrt(squares)
    while True:
        # x (a - b x)² takes the same value at both ends, and its peak between them is as far above 1.
        middle = (low + high + math.sqrt(low * high)) / 3
        at_ends, peak = low * (3 - low / middle) ** 2, 4 * middle
        scale = math.sqrt(2 / (at_ends + peak))
        low, high = at_ends * scale**2, peak * scale**2
        for i in range(size):
            for j in range(size):
                T[i, j] *= -scale / middle
            T[i, i] += 3 * scale
        _multiply(T, Z, size, spare)
        Z, spare = spare, Z
        if high - low < 1e-14:
            break
        _multiply(Y, T, size, spare)
        Y, spare = spare, Y
        _multiply(Z, Y, size, T)
    for i in range(size):
        for j in range(size):
            root[i, j] = Z[i, j]
    return True
