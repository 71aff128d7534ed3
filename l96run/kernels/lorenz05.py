"""The tendency of Lorenz's (2005) model III, its tangent linear and its adjoint. With I = 1 it is model II.

The state Z is split into X, by a filter of half-width I, and Y = Z - X. With S the mean over K sites, W = S X
and V = b² Y + c X,

    dZ[n]/dt = S(W[n-K] X[n+K]) - W[n-2K] W[n-K] + Y[n-1] V[n+1] - Y[n-2] V[n-1] - X[n] - b Y[n] + F.

`constants` is (F, b, c, K, I). Each row of `work` is a ring with a margin at both ends, which repeats the
other end, so that a shifted ring is a plain slice and the loops are vectorised.
"""

import numba

from l96run.kernels.compiler import helper
from l96run.kernels.runge_kutta import adjoint_sweeper, integrator, tangent_sweeper
from l96run.runtime.arrays import Array


@numba.njit(inline="always")  # A helper cannot return a view.
def _at(ring: Array, n: int, shift: int) -> Array:
    """The view whose element j is the ring's j + shift."""
    first = (ring.size - n) // 2 + shift
    return ring[first : first + n]


@helper
def _wrap(ring: Array, n: int) -> None:
    """Fill the margins, which are no wider than the ring."""
    margin = (ring.size - n) // 2
    before, after, head, tail = ring[:margin], ring[margin + n :], ring[margin:], ring[n:]
    for j in range(margin):
        before[j], after[j] = tail[j], head[j]


@helper
def _mean(ring: Array, width: int, out: Array) -> None:
    """S, which is its own adjoint. An even width takes half of one more site at each end."""
    n, half = out.size, width // 2
    _wrap(ring, n)
    low, high, total = _at(ring, n, -half), _at(ring, n, half), 0.0
    for shift in range(-half, half):
        total += _at(ring, n, shift)[0]
    of_low, share = (0.0 if width % 2 else 0.5), 1 / width
    for j in range(n):  # `total` runs from low[j] to the site before high[j].
        out[j] = share * (total + (1 - of_low) * high[j] - of_low * low[j])
        total += high[j] - low[j]


@helper
def _filter(ring: Array, reach: int, out: Array) -> None:
    """The long waves of a ring; also its own adjoint. It leaves a quadratic as it is."""
    n, square = out.size, float(reach) ** 2
    alpha = (3 * square + 3) / (2 * square * reach + 4 * reach)
    beta = (2 * square + 1) / (square * square + 2 * square)
    _wrap(ring, n)
    here = _at(ring, n, 0)
    for j in range(n):
        out[j] = alpha * here[j]
    for shift in range(1, reach + 1):
        weight = (alpha - beta * shift) * (0.5 if shift == reach else 1.0)
        behind, ahead = _at(ring, n, -shift), _at(ring, n, shift)
        for j in range(n):
            out[j] += weight * (behind[j] + ahead[j])


@helper
def _split(z: Array, constants: Array, rings: Array) -> None:
    """Put X, Y, W and V in the first four rings."""
    n, b, c = z.size, constants[1], constants[2]
    X, Y, W, V = rings[0], rings[1], rings[2], rings[3]
    x, y, v = _at(X, n, 0), _at(Y, n, 0), _at(V, n, 0)
    for j in range(n):
        y[j] = z[j]
    _filter(Y, int(constants[4]), x)
    for j in range(n):
        y[j] -= x[j]
        v[j] = b * b * y[j] + c * x[j]
    _mean(X, int(constants[3]), _at(W, n, 0))
    for row in range(1, 4):
        _wrap(rings[row], n)


@helper
def _clear(out: Array) -> None:
    for j in range(out.size):
        out[j] = 0.0


@helper
def _add_product(sign: float, A: Array, a_shift: int, B: Array, b_shift: int, out: Array) -> None:
    """out[n] += sign A[n + a_shift] B[n + b_shift]"""
    a, b = _at(A, out.size, a_shift), _at(B, out.size, b_shift)
    for j in range(out.size):
        out[j] += sign * a[j] * b[j]


@helper
def _add_advection(Y: Array, W: Array, other_V: Array, other_W: Array, K: int, out: Array) -> None:
    _add_product(-1.0, W, -2 * K, other_W, -K, out)
    _add_product(1.0, Y, -1, other_V, 1, out)
    _add_product(-1.0, Y, -2, other_V, -1, out)


@helper
def _add_linear(X: Array, Y: Array, b: float, forcing: float, out: Array) -> None:
    x, y = _at(X, out.size, 0), _at(Y, out.size, 0)
    for j in range(out.size):
        out[j] += forcing - x[j] - b * y[j]


@helper
def tendency(z: Array, n: int, constants: Array, work: Array, out: Array) -> None:
    X, Y, W, V = work[0], work[1], work[2], work[3]
    _split(z, constants, work)
    K, product = int(constants[3]), _at(work[4], n, 0)
    _clear(product)
    _add_product(1.0, W, -K, X, K, product)
    _mean(work[4], K, out)
    _add_advection(Y, W, V, W, K, out)
    _add_linear(X, Y, constants[1], constants[0], out)


@helper
def tendency_tangent(z: Array, dz: Array, n: int, constants: Array, work: Array, out: Array) -> None:
    X, Y, W, V = work[0], work[1], work[2], work[3]
    _split(z, constants, work)
    dX, dY, dW, dV = work[5], work[6], work[7], work[8]
    _split(dz, constants, work[5:])
    K, product = int(constants[3]), _at(work[4], n, 0)
    _clear(product)
    _add_product(1.0, dW, -K, X, K, product)
    _add_product(1.0, W, -K, dX, K, product)
    _mean(work[4], K, out)
    _add_advection(dY, dW, V, W, K, out)
    _add_advection(Y, W, dV, dW, K, out)
    _add_linear(dX, dY, constants[1], 0.0, out)


@helper
def tendency_adjoint(z: Array, a: Array, n: int, constants: Array, work: Array, out: Array) -> None:
    X, Y, W, V = work[0], work[1], work[2], work[3]
    _split(z, constants, work)
    b, c, K = constants[1], constants[2], int(constants[3])
    A, SA, of_W, of_X, of_Y, of_V = work[4], work[5], work[6], work[7], _at(work[8], n, 0), out
    padded_a, of_w, of_x = _at(A, n, 0), _at(of_W, n, 0), _at(of_X, n, 0)
    for j in range(n):
        padded_a[j], of_w[j], of_Y[j], of_V[j] = a[j], 0.0, -b * a[j], 0.0
    _mean(A, K, _at(SA, n, 0))
    _wrap(SA, n)

    _add_product(1.0, SA, K, X, 2 * K, of_w)
    _add_product(-1.0, A, 2 * K, W, K, of_w)
    _add_product(-1.0, A, K, W, -K, of_w)
    _mean(of_W, K, of_x)
    _add_product(1.0, SA, -K, W, -2 * K, of_x)
    _add_product(1.0, A, -1, Y, -2, of_V)
    _add_product(-1.0, A, 1, Y, -1, of_V)
    _add_product(1.0, A, 1, V, 2, of_Y)
    _add_product(-1.0, A, 2, V, 1, of_Y)

    for j in range(n):
        of_Y[j] += b * b * of_V[j]
        of_x[j] += c * of_V[j] - a[j] - of_Y[j]  # Since Y = Z - X.
    _filter(of_X, int(constants[4]), out)
    for j in range(n):
        out[j] += of_Y[j]


integrate = integrator(tendency)
tangent_sweep = tangent_sweeper(tendency_tangent)
adjoint_sweep = adjoint_sweeper(tendency_adjoint)
