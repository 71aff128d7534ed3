"""The Lorenz-96 tendency, its tangent linear and its adjoint.

A state is the `size` slow variables, then any fast ones of the two-scale model.
`constants` is (forcing, coupling h, time-scale ratio c, amplitude ratio b) with two scales,
and with one the forcing and then the coefficients of any closure.
Each ring is done as its interior, a loop that the compiler vectorises, and the few sites that wrap around.
"""

from l96run.kernels.compiler import helper, inlined
from l96run.kernels.runge_kutta import adjoint_sweeper, integrator, tangent_sweeper
from l96run.runtime.arrays import Array


@inlined
def tendency(x: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    forcing = constants[0]
    for i in range(size - 3):
        out[i + 2] = (x[i + 3] - x[i]) * x[i + 1] - x[i + 2] + forcing
    last = size - 1
    out[0] = (x[1] - x[last - 1]) * x[last] - x[0] + forcing
    out[1] = (x[2] - x[last]) * x[0] - x[1] + forcing
    out[last] = (x[0] - x[last - 2]) * x[last - 1] - x[last] + forcing

    count = x.size - size
    if count:
        y, advection = x[size:], constants[2] * constants[3]
        fast = out[size:]
        for i in range(count - 3):
            fast[i + 1] = advection * y[i + 2] * (y[i] - y[i + 3])
        for j in range(-2, 1):  # Negative indices wrap around.
            fast[j] = advection * y[j + 1] * (y[j - 1] - y[j + 2])
        _couple(x, size, constants, 1.0, out)
    elif constants.size > 1:
        _close(x, constants, out)


@inlined
def tendency_tangent(x: Array, dx: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    for i in range(size - 3):
        out[i + 2] = (dx[i + 3] - dx[i]) * x[i + 1] + (x[i + 3] - x[i]) * dx[i + 1] - dx[i + 2]
    last = size - 1
    out[0] = (dx[1] - dx[last - 1]) * x[last] + (x[1] - x[last - 1]) * dx[last] - dx[0]
    out[1] = (dx[2] - dx[last]) * x[0] + (x[2] - x[last]) * dx[0] - dx[1]
    out[last] = (dx[0] - dx[last - 2]) * x[last - 1] + (x[0] - x[last - 2]) * dx[last - 1] - dx[last]

    count = x.size - size
    if count:
        y, dy, advection = x[size:], dx[size:], constants[2] * constants[3]
        for j in range(count):
            ahead, beyond = j + 1 - count, j + 2 - count
            out[size + j] = advection * (dy[ahead] * (y[j - 1] - y[beyond]) + y[ahead] * (dy[j - 1] - dy[beyond]))
        _couple(dx, size, constants, 1.0, out)
    elif constants.size > 1:
        _close_linearised(x, dx, constants, out)


@helper
def tendency_adjoint(x: Array, a: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    for i in range(size - 4):
        out[i + 2] = a[i + 1] * x[i] - a[i + 4] * x[i + 3] + a[i + 3] * (x[i + 4] - x[i + 1]) - a[i + 2]
    z, b = x[:size], a[:size]
    for j in range(-2, 2):
        out[j + size if j < 0 else j] = (
            b[j - 1] * z[j - 2] - b[j + 2] * z[j + 1] + b[j + 1] * (z[j + 2] - z[j - 1]) - b[j]
        )

    count = x.size - size
    if count:
        y, b, advection = x[size:], a[size:], constants[2] * constants[3]
        for j in range(count):
            ahead, beyond = j + 1 - count, j + 2 - count
            out[size + j] = advection * (b[j - 1] * (y[j - 2] - y[ahead]) + b[ahead] * y[beyond] - b[j - 2] * y[j - 1])
        _couple(a, size, constants, -1.0, out)
    elif constants.size > 1:
        _close_linearised(x, a, constants, out)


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


@helper
def _close(x: Array, constants: Array, out: Array) -> None:
    """Subtract the closure's polynomial, by Horner's rule."""
    for j in range(x.size):
        total = 0.0
        for power in range(constants.size - 2, -1, -1):
            total = total * x[j] + constants[power + 1]
        out[j] -= total


@helper
def _close_linearised(x: Array, dx: Array, constants: Array, out: Array) -> None:
    for j in range(x.size):
        slope = 0.0
        for power in range(constants.size - 2, 0, -1):
            slope = slope * x[j] + power * constants[power + 1]
        out[j] -= slope * dx[j]


integrate = integrator(tendency)
tangent_sweep = tangent_sweeper(tendency_tangent)
adjoint_sweep = adjoint_sweeper(tendency_adjoint)
