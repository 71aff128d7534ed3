"""Linearised runs of a model that is not compiled: from its own tangent and adjoint, or from its step alone."""

from functools import cached_property
from typing import Any

import numpy as np

from l96run.models.base import Linearisation, Model
from l96run.models.jacobian import Jacobian
from l96run.models.recording import RecordedRun, Recording, recorded
from l96run.runtime.arrays import Array

_SAME = 1e-11


class Lineariser:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.has_tangent, self.has_adjoint = (
            getattr(type(model), name) is not getattr(Model, name) for name in ("tangent", "adjoint")
        )

    def run(self, inputs: Array, cycles: int, steps: int) -> Linearisation:
        if steps and self._recordings is not None and inputs.shape[1] == self._recordings[0].outputs.size:
            of_step, of_definition = self._recordings
            # The code may read something besides the state, which may have changed since it was recorded.
            expected = self._model.defining_function(inputs[0])
            error = of_definition(inputs[0]) - expected
            if error @ error <= _SAME**2 * (expected @ expected):
                return RecordedRun(of_step, inputs, cycles, steps)
        return _StepByStep(self._model, self, inputs, cycles, steps)

    @cached_property
    def jacobian(self) -> Jacobian:
        model = self._model
        shape = model.grid.shape if model.state_size == model.size else (model.state_size,)
        what = f"the {'step' if model.writes('step') else 'tendency'} of '{model.name}'"
        return Jacobian(model.unchecked.step_many, model.sample_states(), shape, what)

    @cached_property
    def _recordings(self) -> tuple[Recording, Recording] | None:
        # Code that fails on complex numbers may pass its array to C, which symbols would crash.
        if self.has_tangent or self.has_adjoint or not self.jacobian.is_exact:
            return None
        model = self._model
        of_step = recorded(model.unchecked.step, model.state_size)
        of_definition = (
            of_step if of_step is None or model.writes("step") else recorded(model.defining_function, model.state_size)
        )
        return None if of_step is None or of_definition is None else (of_step, of_definition)


def _times(M: Any, vectors: Array) -> Array:
    """M along the last axis, in a form that a sparse M takes too."""
    return M @ vectors if vectors.ndim == 1 else (M @ vectors.reshape(-1, M.shape[1]).T).T.reshape(vectors.shape)


class _StepByStep:
    def __init__(self, model: Model, lineariser: Lineariser, inputs: Array, cycles: int, steps: int) -> None:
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
