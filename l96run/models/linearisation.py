"""Linearised runs of a model that is not compiled: from its own tangent and adjoint, or from its step alone."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from l96run.extension.derivatives import Function
from l96run.models.arguments import Stepper
from l96run.models.jacobian import Jacobian
from l96run.models.moment import Moment, during, trial_moment
from l96run.models.recording import RecordedRun, Recording, recorded
from l96run.runtime.arrays import Array

_SAME = 1e-11


class Lineariser:
    """The derivatives of a model.

    `definition` is its simplest function with all the physics, and `shape` its state's.
    """

    def __init__(self, model: Stepper, definition: Function, shape: tuple[int, ...], has: tuple[bool, bool]) -> None:
        self._model, self._definition, self._shape = model, definition, shape
        self.has_tangent, self.has_adjoint = has

    def run(self, inputs: Array, cycles: int, steps: int) -> "RecordedRun | StepByStep":
        if steps and self._recordings is not None and inputs.shape[1] == self._recordings[0].outputs.size:
            of_step, of_definition = self._recordings
            # The code may read something besides the state, which may have changed since it was recorded.
            expected = self._definition(inputs[0])
            if np.all(np.abs(of_definition(inputs[0]) - expected) <= _SAME * (np.abs(expected) + self._result_sizes)):
                return RecordedRun(of_step, inputs, cycles, steps)
        model = self._model
        moments = (Moment(k * model.dt) if model.asks_for else None for k in itertools.count())
        return StepByStep(self, inputs, [[(model, next(moments)) for _ in range(steps)] for _ in range(cycles)])

    @cached_property
    def _result_sizes(self) -> Array:
        """The typical size of each variable of the definition's result. At one state a tendency's terms may cancel."""
        return np.fmax.reduce(np.abs([self._definition(x) for x in self._model.sample_states()]))

    @cached_property
    def jacobian(self) -> Jacobian:
        model = self._model
        what = f"the {model.defining_name} of '{model.name}'"
        with during(trial_moment()):
            return Jacobian(model.unchecked.step, model.sample_states(), self._shape, what)

    @cached_property
    def _recordings(self) -> tuple[Recording, Recording] | None:
        # Code that fails on complex numbers may pass its array to C, which symbols would crash.
        if self.has_tangent or self.has_adjoint or self._model.asks_for or not self.jacobian.is_exact:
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


class StepByStep:
    """The Linearisation of cycles that are lists of steps, each with the model that takes it and its moment."""

    def __init__(
        self, lineariser: Lineariser, inputs: Array, cycles: Sequence[Sequence[tuple[Stepper, Moment | None]]]
    ) -> None:
        self._kicked = len(inputs) > 1
        self._steps: list[list[_Step]] = []
        self.states = np.empty((len(cycles), inputs.shape[1]))
        x = inputs[0]
        for cycle, steps in enumerate(cycles):
            self._steps.append([])
            for model, moment in steps:
                self._steps[-1].append(_Step(lineariser, model, moment, x))
                with during(moment):
                    x = model.unchecked.step(x)
            self.states[cycle] = x = x + inputs[cycle + 1] if self._kicked else x

    def tangent(self, changes: Array) -> Array:
        dx, results = changes[..., 0, :], []
        for cycle, steps in enumerate(self._steps):
            for step in steps:
                dx = step.tangent(dx)
            if self._kicked:
                dx = dx + changes[..., cycle + 1, :]
            results.append(dx)
        return np.stack(results, axis=-2)

    def adjoint(self, forcing: Array) -> Array:
        dy, at_kicks = np.zeros(forcing.shape[1]), []
        for cycle in reversed(range(len(self.states))):
            dy = dy + forcing[cycle]
            at_kicks.append(dy)
            for step in reversed(self._steps[cycle]):
                dy = step.adjoint(dy)
        return np.array([dy, *at_kicks[::-1]] if self._kicked else [dy])


class _Step:
    """The derivatives of one step from the state x."""

    def __init__(self, lineariser: Lineariser, model: Stepper, moment: Moment | None, x: Array) -> None:
        self._lineariser, self._functions, self._moment, self._x = lineariser, model.unchecked, moment, x

    @cached_property
    def _matrix(self) -> Any:
        """The step's Jacobian, which is kept since 4D-Var sweeps over one run many times."""
        with during(self._moment):
            return self._lineariser.jacobian(self._x)

    def tangent(self, dx: Array) -> Array:
        if not self._lineariser.has_tangent:
            return _times(self._matrix, dx)
        with during(self._moment):
            return self._functions.tangent(self._x, dx)

    def adjoint(self, dy: Array) -> Array:
        if not self._lineariser.has_adjoint:
            return self._matrix.T @ dy
        with during(self._moment):
            return self._functions.adjoint(self._x, dy)
