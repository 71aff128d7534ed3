"""Linearised runs of a model that is not compiled: from its own tangent and adjoint, or from its step alone."""

from functools import cached_property
from typing import Any

import numpy as np

from l96run.extension.derivatives import Function
from l96run.models.arguments import Stepper
from l96run.models.jacobian import Jacobian
from l96run.models.recording import RecordedRun, Recording, recorded
from l96run.runtime.arrays import Array

_SAME = 1e-11


class Lineariser:
    """`definition` is the least of the model's code that shows all its physics, and `shape` is that of its state."""

    def __init__(self, model: Stepper, definition: Function, shape: tuple[int, ...], has: tuple[bool, bool]) -> None:
        self._model, self._definition, self._shape = model, definition, shape
        self.has_tangent, self.has_adjoint = has

    def run(self, inputs: Array, cycles: int, steps: int) -> "RecordedRun | _StepByStep":
        if steps and self._recordings is not None and inputs.shape[1] == self._recordings[0].outputs.size:
            of_step, of_definition = self._recordings
            # The code may read something besides the state, which may have changed since it was recorded.
            expected = self._definition(inputs[0])
            if np.all(np.abs(of_definition(inputs[0]) - expected) <= _SAME * (np.abs(expected) + self._result_sizes)):
                return RecordedRun(of_step, inputs, cycles, steps)
        return _StepByStep(self._model, self, inputs, cycles, steps)

    @cached_property
    def _result_sizes(self) -> Array:
        """Of each variable of the definition, since a tendency's terms may cancel at one state."""
        return np.fmax.reduce(np.abs([self._definition(x) for x in self._model.sample_states()]))

    @cached_property
    def jacobian(self) -> Jacobian:
        model = self._model
        what = f"the {model.defining_name} of '{model.name}'"
        return Jacobian(model.unchecked.step, model.sample_states(), self._shape, what)

    @cached_property
    def _recordings(self) -> tuple[Recording, Recording] | None:
        # Code that fails on complex numbers may pass its array to C, which symbols would crash.
        if self.has_tangent or self.has_adjoint or not self.jacobian.is_exact:
            return None
        model = self._model
        of_step = recorded(model.unchecked.step, model.state_size)
        of_definition = (
            of_step if of_step is None or model.writes("step") else recorded(self._definition, model.state_size)
        )
        return None if of_step is None or of_definition is None else (of_step, of_definition)


def _times(M: Any, vectors: Array) -> Array:
    """M along the last axis, in a form that a sparse M takes too."""
    return M @ vectors if vectors.ndim == 1 else (M @ vectors.reshape(-1, M.shape[1]).T).T.reshape(vectors.shape)


class _StepByStep:
    def __init__(self, model: Stepper, lineariser: Lineariser, inputs: Array, cycles: int, steps: int) -> None:
        self._functions, self._lineariser = model.unchecked, lineariser
        self._kicked, self._steps = len(inputs) > 1, steps
        self._visited: list[Array] = []
        self.states = np.empty((cycles, model.state_size))
        x = inputs[0]
        for cycle in range(cycles):
            for _ in range(steps):
                self._visited.append(x)
                x = self._functions.step(x)
            self.states[cycle] = x = x + inputs[cycle + 1] if self._kicked else x

    @cached_property
    def _matrices(self) -> list[Any]:
        """Kept, since 4D-Var sweeps over one run many times."""
        return list(map(self._lineariser.jacobian, self._visited))

    def tangent(self, changes: Array) -> Array:
        dx, results, is_own = changes[..., 0, :], [], self._lineariser.has_tangent
        for cycle in range(len(self.states)):
            for step in range(cycle * self._steps, (cycle + 1) * self._steps):
                dx = self._functions.tangent(self._visited[step], dx) if is_own else _times(self._matrices[step], dx)
            if self._kicked:
                dx = dx + changes[..., cycle + 1, :]
            results.append(dx)
        return np.stack(results, axis=-2)

    def adjoint(self, forcing: Array) -> Array:
        dy, at_kicks, is_own = np.zeros(forcing.shape[1]), [], self._lineariser.has_adjoint
        for cycle in reversed(range(len(self.states))):
            dy = dy + forcing[cycle]
            at_kicks.append(dy)
            for step in reversed(range(cycle * self._steps, (cycle + 1) * self._steps)):
                dy = self._functions.adjoint(self._visited[step], dy) if is_own else self._matrices[step].T @ dy
        return np.array([dy, *at_kicks[::-1]] if self._kicked else [dy])
