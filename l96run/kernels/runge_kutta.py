"""RK4 over a run of cycles, with the exact tangent linear and adjoint of those steps, for any compiled tendency.

Each function here makes a kernel. The kernels share their arguments:
`inputs[case, 0]` is the state at the start. Any further rows are kicks, added at the end of each cycle.
`constants` has a row for each case, or one for all.
`stages[s]` holds the four states at which step s takes the tendency.
`scratch` has SCRATCH_ROWS rows; any others, which may be longer than a state, are the tendency's.
"""

from collections.abc import Callable
from typing import Any

from l96run.kernels.compiler import helper, inlined, kernel
from l96run.runtime.arrays import Array

SCRATCH_ROWS = 3


def _kernel_for(equation: Any, loop: Callable[..., None]) -> Any:
    # The cache of machine code goes by name, and the same loop serves several models.
    loop.__qualname__ = f"{equation.__module__.rpartition('.')[2]}_{loop.__name__}"
    return kernel(loop, equation.__module__)


@inlined
def _copy(source: Array, out: Array) -> None:
    for j in range(out.size):
        out[j] = source[j]


@inlined
def _add(weight: float, addend: Array, out: Array) -> None:
    for j in range(out.size):
        out[j] += weight * addend[j]


@helper
def _weight(stage: int, dt: float) -> float:
    """The share of a stage's slope in the step."""
    return dt / 6 if stage == 0 or stage == 3 else dt / 3


@helper
def _reach(stage: int, dt: float) -> float:
    """How far along a stage's slope the next stage lies."""
    return dt if stage == 2 else dt / 2


@inlined
def _take_slope(stage: int, dt: float, start: Array, slope: Array, end: Array, following: Array) -> None:
    """Add a stage's share to the end of the step, and find the following stage."""
    weight, reach = _weight(stage, dt), _reach(stage, dt)
    if stage == 0:
        for j in range(end.size):
            end[j], following[j] = start[j] + weight * slope[j], start[j] + reach * slope[j]
    elif stage < 3:
        for j in range(end.size):
            end[j], following[j] = end[j] + weight * slope[j], start[j] + reach * slope[j]
    else:
        _add(weight, slope, end)


def integrator(tendency: Any) -> Any:
    def integrate(
        inputs: Array, steps: int, dt: float, size: int, constants: Array, stages: Array, scratch: Array, out: Array
    ) -> None:
        """out[case, cycle] from inputs[case]. The stages are kept unless `stages` is empty."""
        n, work, keeps = out.shape[2], scratch[SCRATCH_ROWS:], len(stages) > 0
        slope, spare, following = scratch[0, :n], scratch[1, :n], scratch[2, :n]
        for case in range(len(inputs)):
            own, start = constants[case if len(constants) > 1 else 0], inputs[case, 0]
            for cycle in range(out.shape[1]):
                end = out[case, cycle]
                if not steps:
                    _copy(start, end)
                for step in range(cycle * steps, (cycle + 1) * steps):
                    if step > cycle * steps:
                        _copy(end, spare)
                        start = spare
                    state = start
                    for stage in range(4):
                        if keeps:
                            _copy(state, stages[step, stage])
                        tendency(state, size, own, work, slope)
                        _take_slope(stage, dt, start, slope, end, following)
                        state = following
                if inputs.shape[1] > 1:
                    _add(1.0, inputs[case, cycle + 1], end)
                start = end

    return _kernel_for(tendency, integrate)


def tangent_sweeper(tendency_tangent: Any) -> Any:
    def tangent_sweep(
        inputs: Array, steps: int, dt: float, size: int, constants: Array, stages: Array, scratch: Array, out: Array
    ) -> None:
        """The change of out[case, cycle] for a change inputs[case]."""
        n, work, own = out.shape[2], scratch[SCRATCH_ROWS:], constants[0]
        slope, spare, following = scratch[0, :n], scratch[1, :n], scratch[2, :n]
        for case in range(len(inputs)):
            start = inputs[case, 0]
            for cycle in range(out.shape[1]):
                end = out[case, cycle]
                if not steps:
                    _copy(start, end)
                for step in range(cycle * steps, (cycle + 1) * steps):
                    if step > cycle * steps:
                        _copy(end, spare)
                        start = spare
                    change = start
                    for stage in range(4):
                        tendency_tangent(stages[step, stage], change, size, own, work, slope)
                        _take_slope(stage, dt, start, slope, end, following)
                        change = following
                if inputs.shape[1] > 1:
                    _add(1.0, inputs[case, cycle + 1], end)
                start = end

    return _kernel_for(tendency_tangent, tangent_sweep)


def adjoint_sweeper(tendency_adjoint: Any) -> Any:
    def adjoint_sweep(
        forcing: Array, steps: int, dt: float, size: int, constants: Array, stages: Array, scratch: Array, out: Array
    ) -> None:
        """The gradient `out` with respect to the inputs, from the gradient `forcing` at each cycle's state."""
        n, work, own = out.shape[1], scratch[SCRATCH_ROWS:], constants[0]
        total, of_stage, end, of_slope = out[0], scratch[0, :n], scratch[1, :n], scratch[2, :n]
        for j in range(n):
            total[j] = 0.0
        for cycle in range(len(forcing) - 1, -1, -1):
            _add(1.0, forcing[cycle], total)
            if len(out) > 1:
                _copy(total, out[cycle + 1])
            for step in range((cycle + 1) * steps - 1, cycle * steps - 1, -1):
                for j in range(n):
                    end[j], of_slope[j] = total[j], _weight(3, dt) * total[j]
                for stage in range(3, 0, -1):
                    tendency_adjoint(stages[step, stage], of_slope, size, own, work, of_stage)
                    weight, reach = _weight(stage - 1, dt), _reach(stage - 1, dt)
                    for j in range(n):
                        total[j], of_slope[j] = total[j] + of_stage[j], weight * end[j] + reach * of_stage[j]
                tendency_adjoint(stages[step, 0], of_slope, size, own, work, of_stage)
                _add(1.0, of_stage, total)

    return _kernel_for(tendency_adjoint, adjoint_sweep)
