"""The Lorenz-96 tendency, its tangent linear and its adjoint.

They act on the first `size` variables of a state, and `constants` begins with the forcing.
The ring is done as its interior, a loop that the compiler vectorises, and the few sites that wrap around.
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


@inlined
def tendency_tangent(x: Array, dx: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    for i in range(size - 3):
        out[i + 2] = (dx[i + 3] - dx[i]) * x[i + 1] + (x[i + 3] - x[i]) * dx[i + 1] - dx[i + 2]
    last = size - 1
    out[0] = (dx[1] - dx[last - 1]) * x[last] + (x[1] - x[last - 1]) * dx[last] - dx[0]
    out[1] = (dx[2] - dx[last]) * x[0] + (x[2] - x[last]) * dx[0] - dx[1]
    out[last] = (dx[0] - dx[last - 2]) * x[last - 1] + (x[0] - x[last - 2]) * dx[last - 1] - dx[last]


@helper
def tendency_adjoint(x: Array, a: Array, size: int, constants: Array, work: Array, out: Array) -> None:
    for i in range(size - 4):
        out[i + 2] = a[i + 1] * x[i] - a[i + 4] * x[i + 3] + a[i + 3] * (x[i + 4] - x[i + 1]) - a[i + 2]
    z, b = x[:size], a[:size]
    for j in range(-2, 2):
        out[j + size if j < 0 else j] = (
            b[j - 1] * z[j - 2] - b[j + 2] * z[j + 1] + b[j + 1] * (z[j + 2] - z[j - 1]) - b[j]
        )


integrate = integrator(tendency)
tangent_sweep = tangent_sweeper(tendency_tangent)
adjoint_sweep = adjoint_sweeper(tendency_adjoint)
