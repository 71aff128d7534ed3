"""The vector updates of one conjugate-gradient iteration, which cost NumPy more than the model sweeps."""

from l96run.kernels.compiler import kernel
from l96run.runtime.arrays import Array


@kernel
def descend(solution: Array, residual: Array, direction: Array, curved: Array, norm: float) -> float:
    """Step along `direction` for the matrix I + C, where `curved` is C direction and `norm` is |residual|².

    Updates the first three in place, and returns the new |residual|².
    """
    curvature = 0.0
    for j in range(direction.size):
        curvature += direction[j] * (direction[j] + curved[j])
    step = norm / curvature
    new_norm = 0.0
    for j in range(direction.size):
        solution[j] += step * direction[j]
        residual[j] -= step * (direction[j] + curved[j])
        new_norm += residual[j] * residual[j]
    memory = new_norm / norm
    for j in range(direction.size):
        direction[j] = residual[j] + memory * direction[j]
    return new_norm
