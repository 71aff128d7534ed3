"""Lorenz-96 less a polynomial in each variable. `constants` is the forcing, and then the coefficients."""

from l96run.kernels import lorenz96
from l96run.kernels.compiler import helper, inlined
from l96run.kernels.runge_kutta import adjoint_sweeper, integrator, tangent_sweeper
from l96run.runtime.arrays import Array


@inlined
def tendency(x: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    lorenz96.tendency(x, size, constants, work, out)
    for j in range(x.size):
        total = 0.0
        for power in range(constants.size - 2, -1, -1):  # Horner's rule.
            total = total * x[j] + constants[power + 1]
        out[j] -= total


@inlined
def tendency_tangent(x: Array, dx: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    lorenz96.tendency_tangent(x, dx, size, constants, work, out)
    _subtract_linearised(x, dx, constants, out)


@helper
def tendency_adjoint(x: Array, a: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    lorenz96.tendency_adjoint(x, a, size, constants, work, out)
    _subtract_linearised(x, a, constants, out)


@helper
def _subtract_linearised(x: Array, dx: Array, constants: Array, out: Array) -> None:
    for j in range(x.size):
        slope = 0.0
        for power in range(constants.size - 2, 0, -1):
            slope = slope * x[j] + power * constants[power + 1]
        out[j] -= slope * dx[j]


integrate = integrator(tendency)
tangent_sweep = tangent_sweeper(tendency_tangent)
adjoint_sweep = adjoint_sweeper(tendency_adjoint)
