"""A flow whose steps and their derivatives are compiled kernels; kernels/runge_kutta.py gives their arguments."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from typing import Any, ClassVar

import numpy as np

from l96run.models.arguments import as_states, checked_steps
from l96run.models.base import Linearisation, Model
from l96run.runtime.arrays import Array
from l96run.runtime.threads import WORTH_SHARING, share

RUNGE_KUTTA_ROWS = 3
_NO_STAGES = np.empty((0, 4, 0))


class CompiledFlow(Model):
    is_flow = True
    kernels: ClassVar[Any]
    """The module with `integrate`, `tangent_sweep` and `adjoint_sweep`."""
    constant_options: ClassVar[tuple[str, ...]] = ()
    """The options with which the kernels' constants begin. A list counts as its items."""
    work_per_step: ClassVar[int] = 10
    """Roughly the multiplications for each variable, which decides when threads pay."""

    def constants(self) -> Array:
        values = (getattr(self, key) for key in self.constant_options)
        return np.hstack([value for value in values if value is not None], dtype=float)

    def scratch_shape(self, cases: int) -> tuple[int, int]:
        return RUNGE_KUTTA_ROWS, self.state_size

    def step(self, x: Array) -> Array:
        return self.advance(x, 1)

    def tangent(self, x: Array, dx: Array) -> Array:
        return self.linearise(x[None], 1, 1).tangent(dx[..., None, :])[..., 0, :]

    def adjoint(self, x: Array, dy: Array) -> Array:
        run = self.linearise(x[None], 1, 1)
        return np.array([run.adjoint(row) for row in dy.reshape(-1, 1, x.size)]).reshape(dy.shape)

    def advance(self, x: Array, steps: int, t: float | None = None) -> Array:
        return self._compiled.advance(checked_steps(steps), as_states(self, x))

    def advance_each(self, members: Array, steps: int, options: Mapping[str, Array]) -> Array:
        if not set(options) <= set(self.constant_options):
            return super().advance_each(members, steps, options)
        constants = self._compiled.constants.repeat(len(members), axis=0)
        for key, values in options.items():
            constants[:, self._columns[key]] = values.reshape(len(members), -1)
        return self._compiled.integrate(members[:, None], 1, steps, constants)[:, 0]

    def trajectory(self, inputs: Array, cycles: int, steps: int) -> Array:
        return self._compiled.integrate(inputs[None], cycles, steps)[0]

    def linearise(self, inputs: Array, cycles: int, steps: int) -> Linearisation:
        return _Sweeps(self._compiled, inputs, cycles, steps)

    @cached_property
    def _columns(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(np.size(getattr(self, key)) for key in self.constant_options)]).tolist()
        return {key: slice(*ends[index : index + 2]) for index, key in enumerate(self.constant_options)}

    @cached_property
    def _compiled(self) -> "_Calls":
        return _Calls(self)


def advancing(model: Model, steps: int) -> Callable[[Array], Array]:
    """`model.advance` for so many steps. A compiled flow's skips the checks that a user's arguments need."""
    if isinstance(model, CompiledFlow) and type(model).advance is CompiledFlow.advance:
        return partial(model._compiled.advance, steps)
    return lambda x: model.advance(x, steps)


class _Calls:
    """What every call of a kernel needs, worked out once: at 40 sites, Python costs as much as the arithmetic."""

    def __init__(self, model: CompiledFlow) -> None:
        self.kernels, self.scratch_shape = model.kernels, cache(model.scratch_shape)
        self.substeps, self.dt, self.size = model.substeps, model.dt / model.substeps, model.size
        self.constants, self.n = np.array([model.constants()], float), model.state_size
        self.work_per_step = model.work_per_step * self.n

    def advance(self, steps: int, x: Array) -> Array:
        return self.integrate(x.reshape(-1, 1, x.shape[-1]), 1, steps).reshape(x.shape)

    def integrate(self, inputs: Array, cycles: int, steps: int, constants: Array | None = None) -> Array:
        inputs, steps = np.ascontiguousarray(inputs, float), steps * self.substeps
        cases, _, n = inputs.shape
        if n != self.n:  # The kernels check no bounds.
            raise ValueError(f"a state of this model has {self.n} variables, not {n}")
        out = np.empty((cases, cycles, n))
        constants = self.constants if constants is None else constants
        work = self.work_per_step * cases * cycles * steps
        if work < WORTH_SHARING:
            scratch = np.empty(self.scratch_shape(cases))
            self.kernels.integrate(inputs, steps, self.dt, self.size, constants, _NO_STAGES, scratch, out)
            return out

        def run(first: int, last: int) -> None:
            part, scratch = slice(first, last), np.empty(self.scratch_shape(last - first))
            own = constants[part] if len(constants) > 1 else constants
            self.kernels.integrate(inputs[part], steps, self.dt, self.size, own, _NO_STAGES, scratch, out[part])

        share(run, cases, work)
        return out


class _Sweeps:
    """Keeps the Runge-Kutta stages of a run, so that each sweep over it is one compiled call."""

    def __init__(self, calls: _Calls, inputs: Array, cycles: int, steps: int) -> None:
        self._kernels, self._input_shape = calls.kernels, inputs.shape
        n, steps = inputs.shape[1], steps * calls.substeps
        if n != calls.n:
            raise ValueError(f"a state of this model has {calls.n} variables, not {n}")
        stages, scratch = np.empty((cycles * steps, 4, n)), np.empty(calls.scratch_shape(1))
        self._arguments = steps, calls.dt, calls.size, calls.constants, stages, scratch
        out = np.empty((1, cycles, n))
        calls.kernels.integrate(np.ascontiguousarray(inputs, float)[None], *self._arguments, out)
        self.states = out[0]

    def tangent(self, changes: Array) -> Array:
        cases = np.ascontiguousarray(changes, float).reshape(-1, *self._input_shape)
        out = np.empty((len(cases), *self.states.shape))
        self._kernels.tangent_sweep(cases, *self._arguments, out)
        return out.reshape(changes.shape[:-2] + self.states.shape)

    def adjoint(self, forcing: Array) -> Array:
        out = np.empty(self._input_shape)
        self._kernels.adjoint_sweep(np.ascontiguousarray(forcing, float), *self._arguments, out)
        return out
