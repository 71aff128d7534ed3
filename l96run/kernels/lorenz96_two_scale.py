"""Lorenz-96 with a ring of fast variables, which follow the `size` slow ones in the state.

`constants` is (forcing, coupling h, time-scale ratio c, amplitude ratio b).
"""

from l96run.kernels import lorenz96
from l96run.kernels.compiler import helper, inlined
from l96run.kernels.runge_kutta import adjoint_sweeper, integrator, tangent_sweeper
from l96run.runtime.arrays import Array


@inlined
def tendency(x: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    lorenz96.tendency(x, size, constants, work, out)
    count = x.size - size
    y, advection = x[size:], constants[2] * constants[3]
    fast = out[size:]
    for i in range(count - 3):
        fast[i + 1] = advection * y[i + 2] * (y[i] - y[i + 3])
    for j in range(-2, 1):  # Negative indices wrap around.
        fast[j] = advection * y[j + 1] * (y[j - 1] - y[j + 2])
    _couple(x, size, constants, 1.0, out)


@inlined
def tendency_tangent(x: Array, dx: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    lorenz96.tendency_tangent(x, dx, size, constants, work, out)
    count = x.size - size
    y, dy, advection = x[size:], dx[size:], constants[2] * constants[3]
    for j in range(count):
        ahead, beyond = j + 1 - count, j + 2 - count
        out[size + j] = advection * (dy[ahead] * (y[j - 1] - y[beyond]) + y[ahead] * (dy[j - 1] - dy[beyond]))
    _couple(dx, size, constants, 1.0, out)


@helper
def tendency_adjoint(x: Array, a: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    lorenz96.tendency_adjoint(x, a, size, constants, work, out)
    count = x.size - size
    y, b, advection = x[size:], a[size:], constants[2] * constants[3]
    for j in range(count):
        ahead, beyond = j + 1 - count, j + 2 - count
        out[size + j] = advection * (b[j - 1] * (y[j - 2] - y[ahead]) + b[ahead] * y[beyond] - b[j - 2] * y[j - 1])
    _couple(a, size, constants, -1.0, out)


@helper
def _couple(x: Array, size: int, constants: Array, sign: float, out: Array) -> None:
    """Add the linear terms of the fast variables. The exchange is antisymmetric: its adjoint has sign -1."""
    damping = constants[2]
    exchange = sign * constants[1] * constants[2] / constants[3]
    per_site = x.size // size - 1
    for site in range(size):
        total = 0.0
        for j in range(size + site * per_site, size + (site + 1) * per_site):
            total += x[j]
            out[j] += exchange * x[site] - damping * x[j]
        out[site] -= exchange * total


integrate = integrator(tendency)
tangent_sweep = tangent_sweeper(tendency_tangent)
adjoint_sweep = adjoint_sweeper(tendency_adjoint)
