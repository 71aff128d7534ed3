"""Lorenz-63, with the arguments of runge_kutta.py. `constants` is (sigma, rho, beta).

Three variables are too few for a vector unit, so `integrate` takes all cases through each step together.
"""

from l96run.kernels.compiler import helper, kernel
from l96run.kernels.runge_kutta import adjoint_sweeper, tangent_sweeper
from l96run.runtime.arrays import Array

Triple = tuple[float, float, float]


@helper
def _tendency(state: Triple, constants: Triple) -> Triple:
    (x, y, z), (sigma, rho, beta) = state, constants
    return sigma * (y - x), x * (rho - z) - y, x * y - beta * z


@helper
def _along(start: Triple, length: float, slope: Triple) -> Triple:
    return start[0] + length * slope[0], start[1] + length * slope[1], start[2] + length * slope[2]


@helper
def _step(first: Triple, constants: Triple, dt: float) -> tuple[Triple, Triple, Triple, Triple, Triple]:
    """The four stages, and the end."""
    k1 = _tendency(first, constants)
    second = _along(first, dt / 2, k1)
    k2 = _tendency(second, constants)
    third = _along(first, dt / 2, k2)
    k3 = _tendency(third, constants)
    fourth = _along(first, dt, k3)
    total = _along(_along(_along(k1, 2.0, k2), 2.0, k3), 1.0, _tendency(fourth, constants))
    return first, second, third, fourth, _along(first, dt / 6, total)


@kernel
def integrate(
    inputs: Array, steps: int, dt: float, size: int, constants: Array, stages: Array, scratch: Array, out: Array
) -> None:
    """`scratch` is [6, case]: the state, then the constants."""
    x, y, z, sigma, rho, beta = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    cases = len(inputs)
    for case in range(cases):
        for j in range(3):
            scratch[j, case], scratch[3 + j, case] = inputs[case, 0, j], constants[min(case, len(constants) - 1), j]
    for cycle in range(out.shape[1]):
        for step in range(cycle * steps, (cycle + 1) * steps):
            if len(stages):
                states = _step((x[0], y[0], z[0]), (sigma[0], rho[0], beta[0]), dt)
                for stage in range(4):
                    stages[step, stage, 0], stages[step, stage, 1], stages[step, stage, 2] = states[stage]
            for i in range(cases):
                x[i], y[i], z[i] = _step((x[i], y[i], z[i]), (sigma[i], rho[i], beta[i]), dt)[4]
        for case in range(cases):
            for j in range(3):
                if inputs.shape[1] > 1:
                    scratch[j, case] += inputs[case, cycle + 1, j]
                out[case, cycle, j] = scratch[j, case]


@helper
def tendency_tangent(x: Array, dx: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    sigma, rho, beta = constants[0], constants[1], constants[2]
    out[0] = sigma * (dx[1] - dx[0])
    out[1] = (rho - x[2]) * dx[0] - dx[1] - x[0] * dx[2]
    out[2] = x[1] * dx[0] + x[0] * dx[1] - beta * dx[2]


@helper
def tendency_adjoint(x: Array, a: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    sigma, rho, beta = constants[0], constants[1], constants[2]
    out[0] = -sigma * a[0] + (rho - x[2]) * a[1] + x[1] * a[2]
    out[1] = sigma * a[0] - a[1] + x[0] * a[2]
    out[2] = -x[0] * a[1] - beta * a[2]


tangent_sweep = tangent_sweeper(tendency_tangent)
adjoint_sweep = adjoint_sweeper(tendency_adjoint)
