"""The tendency of the quasi-geostrophic ocean, its tangent linear and its adjoint.

    (∇² - F) ψ_t = -ψ_x - ε J(ψ, ζ) - r_b ζ + ∇²(r_h ζ - ν ∇²ζ) - 2πW sin(2πy),     ζ = ∇²ψ

This is the usual equation for q = ζ - F ψ, since Arakawa's J(ψ, ψ) is 0. A field is n rows of n points, flat, with 0 on
the walls. A stencil runs along the flat field, so that it vectorises, and the side walls are cleared afterwards.

∇² - F is inverted exactly: a sine transform along x, a tridiagonal solve along y for each mode, and the transform back.
Odd modes see only the part of a row that is symmetric about its middle, and even modes the rest. That makes the
transform two matrix products, which up to some hundreds of points are quicker than an FFT, and take any n.

`constants` is ε, ν, r_b, r_h and W, then what `tables` gives.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from l96run.kernels.compiler import helper, inlined
from l96run.kernels.lanes import LANES, splat
from l96run.kernels.products import ROWS, add_product, store_rows
from l96run.kernels.runge_kutta import SCRATCH_ROWS, adjoint_sweeper, integrator, tangent_sweeper
from l96run.runtime.arrays import Array

_COEFFICIENTS = 5


def _padded(n: int) -> tuple[int, int]:
    """The inner rows and half the modes, each rounded up to what a matrix product takes at once."""
    return -(-(n - 2) // ROWS) * ROWS, -(-((n - 1) // 2) // LANES) * LANES


_compiled_padded = inlined(_padded)


def scratch_shape(n: int) -> tuple[int, int]:
    rows, half = _padded(n)
    return SCRATCH_ROWS + 3, max(n * n, 2 * rows * half)


def tables(n: int, froude: float) -> Array:
    """The sine transforms there and back, and the reciprocal pivots of the solve, each for odd and for even modes."""
    (rows, half), last = _padded(n), n - 1
    points, modes = np.arange(1, half + 1)[:, None], np.arange(1, 2 * half + 1).reshape(half, 2).T[:, None]
    sines = np.sin(np.pi / last * (points * modes % (2 * last))) * (2 * points <= last) * (modes < last)
    there = sines * np.where(2 * points == last, 0.5, 1) * 2 / last**3  # Folding counts the middle point twice.
    diagonal = 2 * np.cos(np.pi / last * modes[:, 0]) - 4 - froude / last**2
    pivots = np.zeros((2, rows, half))
    for j in range(n - 2):
        pivots[:, j] = 1 / (diagonal - (pivots[:, j - 1] if j else 0))
    return np.concatenate([there.ravel(), sines.transpose(0, 2, 1).ravel(), pivots.ravel()])


@helper
def _multiply(left: Array, right: Array, out: Array) -> None:
    zero = splat(0.0)
    for i in range(0, len(left), ROWS):
        for block in range(len(right) // LANES):
            store_rows(out, i, block, add_product(left, i, right, block, 0, len(right), (zero, zero, zero, zero)))


@helper
def _solve_along_y(pivots: Array, count: int, modes: Array) -> None:
    """Thomas's algorithm, for off-diagonals of 1."""
    for p in range(modes.shape[1]):
        modes[0, p] *= pivots[0, p]
    for j in range(1, count):
        row, before, pivot = modes[j], modes[j - 1], pivots[j]
        for p in range(row.size):
            row[p] = (row[p] - before[p]) * pivot[p]
    for j in range(count - 2, -1, -1):
        row, after, pivot = modes[j], modes[j + 1], pivots[j]
        for p in range(row.size):
            row[p] -= pivot[p] * after[p]


@helper
def _invert(field: Array, n: int, constants: Array, work: Array, out: Array) -> None:
    """out = (∇² - F)⁻¹ field, which may be the same array. The field's walls are not read."""
    (rows, half), used = _compiled_padded(n), (n - 1) // 2
    sines = constants[_COEFFICIENTS : _COEFFICIENTS + 4 * half * half].reshape((2, 2, half, half))
    pivots = constants[_COEFFICIENTS + sines.size :].reshape((2, rows, half))
    folded, modes = work[0, : pivots.size].reshape(pivots.shape), work[1, : rows * half].reshape((rows, half))
    for j in range(rows):
        symmetric, antisymmetric, count = folded[0, j], folded[1, j], used if j < n - 2 else 0
        row = field[(j + 1) * n + 1 : (j + 2) * n - 1]
        for i in range(count):
            left, right = row[i], row[np.uintp(n - 3 - i)]
            symmetric[i], antisymmetric[i] = left + right, left - right
        for i in range(count, half):
            symmetric[i] = antisymmetric[i] = 0.0
    for parity in range(2):
        _multiply(folded[parity], sines[0, parity], modes)
        _solve_along_y(pivots[parity], n - 2, modes)
        _multiply(modes, sines[1, parity], folded[parity])
    for j in range(n - 2):
        symmetric, antisymmetric, row = folded[0, j], folded[1, j], out[(j + 1) * n + 1 : (j + 2) * n - 1]
        for i in range(used):
            row[i] = symmetric[i] + antisymmetric[i]
        for i in range(used):
            row[np.uintp(n - 3 - i)] = symmetric[i] - antisymmetric[i]
    _clear_walls(n, out)


@helper
def _clear_walls(n: int, field: Array) -> None:
    for i in range(n):
        field[i] = field[n * (n - 1) + i] = field[n * i] = field[n * i + n - 1] = 0.0


@inlined
def _around(field: Array, n: int) -> tuple[Array, Array, Array]:
    """Views in which [k + 1] is south of, at, and north of the point n + 1 + k."""
    return field, field[n:], field[2 * n :]


@helper
def _laplacian(own: float, field: Array, factor: float, n: int, out: Array) -> None:
    """out = own field + factor ∇² field."""
    (south, middle, north), inner, scale = _around(field, n), out[n + 1 :], factor * (n - 1) ** 2
    for k in range(n * n - 2 * n - 2):
        around = (middle[k] + middle[k + 2]) + (south[k + 1] + north[k + 1])
        inner[k] = own * middle[k + 1] + scale * (around - 4 * middle[k + 1])
    _clear_walls(n, out)


@helper
def _add_jacobian(factor: float, a: Array, b: Array, n: int, out: Array) -> None:
    """out += factor J(a, b) within the walls: Arakawa's (1966) sum of three forms, gathered by the neighbours of a."""
    (a_s, a_m, a_n), (b_s, b_m, b_n) = _around(a, n), _around(b, n)
    inner, scale = out[n + 1 :], factor * (n - 1) ** 2 / 12
    for k in range(n * n - 2 * n - 2):
        W, E, S, N = b_m[k], b_m[k + 2], b_s[k + 1], b_n[k + 1]
        SW, SE, NW, NE = b_s[k], b_s[k + 2], b_n[k], b_n[k + 2]
        sides = a_m[k + 2] * (N - S + (NE - SE)) - a_m[k] * (N - S + (NW - SW))
        ends = a_s[k + 1] * (E - W + (SE - SW)) - a_n[k + 1] * (E - W + (NE - NW))
        corners = a_n[k + 2] * (N - E) + a_n[k] * (W - N) + (a_s[k + 2] * (E - S) + a_s[k] * (S - W))
        inner[k] += scale * (sides + ends + corners)


@helper
def _friction(zeta: Array, n: int, constants: Array, spare: Array, out: Array) -> None:
    _laplacian(constants[3], zeta, -constants[1], n, spare)
    _laplacian(0.0, spare, 1.0, n, out)
    if constants[2]:
        for k in range(n * n):
            out[k] -= constants[2] * zeta[k]


@helper
def _add_x_derivative(factor: float, field: Array, n: int, out: Array) -> None:
    inner, scale = out[1:], factor * (n - 1) / 2
    for k in range(n * n - 2):
        inner[k] += scale * (field[k + 2] - field[k])


@helper
def _linear_terms(psi: Array, n: int, constants: Array, work: Array, out: Array) -> None:
    """It leaves ζ in work[0]."""
    _laplacian(0.0, psi, 1.0, n, work[0])
    _friction(work[0], n, constants, work[1], out)
    _add_x_derivative(-1.0, psi, n, out)


@helper
def tendency(psi: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    n = round(math.sqrt(size))
    _linear_terms(psi, n, constants, work, out)
    _add_jacobian(-constants[0], psi, work[0], n, out)
    for j in range(1, n - 1):
        row, wind = out[j * n :], constants[4] * 2 * math.pi * math.sin(2 * math.pi * j / (n - 1))
        for i in range(n):
            row[i] -= wind
    _invert(out, n, constants, work, out)


@helper
def tendency_tangent(psi: Array, change: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    n = round(math.sqrt(size))
    _linear_terms(change, n, constants, work, out)
    _add_jacobian(-constants[0], psi, work[0], n, out)
    _laplacian(0.0, psi, 1.0, n, work[0])
    _add_jacobian(-constants[0], change, work[0], n, out)
    _invert(out, n, constants, work, out)


@helper
def tendency_adjoint(psi: Array, gradient: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    """Σ c J(a, b) changes sign when two fields are swapped, ∂/∂x is antisymmetric, and all else is symmetric."""
    n, at_zeta, inverted = round(math.sqrt(size)), work[0], work[2]
    _invert(gradient, n, constants, work, inverted)
    _friction(inverted, n, constants, work[1], at_zeta)
    _add_jacobian(-constants[0], inverted, psi, n, at_zeta)
    _clear_walls(n, at_zeta)
    _laplacian(0.0, at_zeta, 1.0, n, out)
    _add_x_derivative(1.0, inverted, n, out)
    _laplacian(0.0, psi, 1.0, n, work[0])
    _add_jacobian(-constants[0], work[0], inverted, n, out)
    _clear_walls(n, out)


def without_walls(fields: Array) -> Array:
    n = math.isqrt(fields.shape[-1])
    inner = np.zeros((*fields.shape[:-1], n, n))
    inner[..., 1:-1, 1:-1] = fields.reshape(inner.shape)[..., 1:-1, 1:-1]
    return inner.reshape(fields.shape)


def _within_walls(loop: Any) -> Callable[..., None]:
    """The loops keep 0 on the walls, but what they are given may have noise there."""
    return lambda given, steps, *others: loop(without_walls(given) if steps else given, steps, *others)


integrate = _within_walls(integrator(tendency))
tangent_sweep = _within_walls(tangent_sweeper(tendency_tangent))
adjoint_sweep = _within_walls(adjoint_sweeper(tendency_adjoint))
