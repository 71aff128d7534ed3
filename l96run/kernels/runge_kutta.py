"""RK4 over a run of cycles for Lorenz-96, with the exact tangent linear and adjoint of those steps.

`inputs[0]` is the state at the start. Any further rows are kicks, added at the end of each cycle.
`stages[s]` holds the four states at which step s takes the tendency.
"""

from l96run.arrays import Array
from l96run.kernels.compiler import helper, kernel
from l96run.kernels.lorenz96 import tendency, tendency_adjoint, tendency_tangent

SCRATCH_ROWS = 4


@helper
def _copy(source: Array, out: Array) -> None:
    for j in range(out.size):
        out[j] = source[j]


@helper
def _add(weight: float, addend: Array, out: Array) -> None:
    for j in range(out.size):
        out[j] += weight * addend[j]


@helper
def _sum(start: Array, weight: float, addend: Array, out: Array) -> None:
    for j in range(out.size):
        out[j] = start[j] + weight * addend[j]


@helper
def _weight(stage: int, dt: float) -> float:
    """The share of a stage's slope in the step."""
    return dt / 6 if stage == 0 or stage == 3 else dt / 3


@helper
def _reach(stage: int, dt: float) -> float:
    """How far along a stage's slope the next stage lies."""
    return dt if stage == 2 else dt / 2


@kernel
def integrate(
    inputs: Array,
    steps: int,
    dt: float,
    size: int,
    constants: Array,
    stages: Array,
    scratch: Array,
    out: Array,
) -> None:
    """out[case, cycle] from inputs[case]. `stages` has a slot for every step, or one that is reused."""
    x, slope = scratch[0], scratch[1]
    for case in range(inputs.shape[0]):
        _copy(inputs[case, 0], x)
        for cycle in range(out.shape[1]):
            for step in range(cycle * steps, (cycle + 1) * steps):
                states = stages[step if stages.shape[0] > 1 else 0]
                _copy(x, states[0])
                for stage in range(4):
                    tendency(states[stage], size, constants, slope)
                    _add(_weight(stage, dt), slope, x)
                    if stage < 3:
                        _sum(states[0], _reach(stage, dt), slope, states[stage + 1])
            if inputs.shape[1] > 1:
                _add(1.0, inputs[case, cycle + 1], x)
            _copy(x, out[case, cycle])


@kernel
def tangent_sweep(
    inputs: Array,
    steps: int,
    dt: float,
    size: int,
    constants: Array,
    stages: Array,
    scratch: Array,
    out: Array,
) -> None:
    """The change of out[case, cycle] for a change inputs[case]."""
    dx, slope, start, current = scratch[0], scratch[1], scratch[2], scratch[3]
    for case in range(inputs.shape[0]):
        _copy(inputs[case, 0], dx)
        for cycle in range(out.shape[1]):
            for step in range(cycle * steps, (cycle + 1) * steps):
                _copy(dx, start)
                for stage in range(4):
                    tendency_tangent(stages[step, stage], current if stage else start, size, constants, slope)
                    _add(_weight(stage, dt), slope, dx)
                    if stage < 3:
                        _sum(start, _reach(stage, dt), slope, current)
            if inputs.shape[1] > 1:
                _add(1.0, inputs[case, cycle + 1], dx)
            _copy(dx, out[case, cycle])


@kernel
def adjoint_sweep(
    forcing: Array,
    steps: int,
    dt: float,
    size: int,
    constants: Array,
    stages: Array,
    scratch: Array,
    out: Array,
) -> None:
    """The gradient `out` with respect to the inputs, from the gradient `forcing` at each cycle's state."""
    total, of_stage, end, of_slope = scratch[0], scratch[1], scratch[2], scratch[3]
    for j in range(total.size):
        total[j] = 0.0
    for cycle in range(forcing.shape[0] - 1, -1, -1):
        _add(1.0, forcing[cycle], total)
        if out.shape[0] > 1:
            _copy(total, out[cycle + 1])
        for step in range((cycle + 1) * steps - 1, cycle * steps - 1, -1):
            _copy(total, end)
            for stage in range(3, -1, -1):
                weight, reach = _weight(stage, dt), _reach(stage, dt)
                for j in range(end.size):
                    of_slope[j] = weight * end[j] + (reach * of_stage[j] if stage < 3 else 0.0)
                tendency_adjoint(stages[step, stage], of_slope, size, constants, of_stage)
                _add(1.0, of_stage, total)
    _copy(total, out[0])
