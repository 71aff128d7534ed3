"""A model given by its differential equation alone."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from l96run.extension.derivatives import Function, mismatch
from l96run.extension.options import Positive, option
from l96run.models.base import Model, StepDerivative
from l96run.models.jacobian import Jacobian
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError


class ODEModel(Model):
    """A subclass supplies `tendency`, and gets RK4 with its tangent linear and adjoint."""

    is_flow = True

    dt: Positive = option(0.05, "RK4 step")

    def tendency(self, x: Array) -> Array:
        """dx/dt. It may be written for one state; it runs faster if it takes any number, along the last axis."""
        raise InputError(f"the model '{self.name}' has no equation; give it a function tendency(self, x)")

    def step(self, x: Array) -> Array:
        # The sums run in the order of the compiled models, so the same tendency gives the same bits.
        x, dt = np.asarray(x), self.dt
        start, f = (x, self._of_one) if x.ndim == 1 else (x.reshape(-1, x.shape[-1]), self._of_many)
        end, stage = start, start.copy()  # The user's code may write into what it is given.
        for weight, reach in (dt / 6, dt / 2), (dt / 3, dt / 2), (dt / 3, dt):
            slope = f(stage)
            end, stage = end + weight * slope, start + reach * slope
        return (end + dt / 6 * f(stage)).reshape(x.shape)

    def tangent(self, x: Array, dx: Array) -> Array:
        return _times(self._jacobian(x), dx)

    def adjoint(self, x: Array, dy: Array) -> Array:
        return _times(self._jacobian(x).T, dy)

    def derivative(self, x: Array) -> StepDerivative:
        return _KeptMatrix(self, x)

    @property
    def has_exact_derivatives(self) -> bool:
        return self._jacobian.is_exact

    def _of_one(self, x: Array) -> Array:
        slope = np.asarray(self.tendency(x))
        if slope.shape != x.shape:
            found = "nothing" if slope.dtype == object and not slope.shape else f"the shape {slope.shape}"
            raise InputError(
                f"the tendency of '{self.name}' returned {found} for a state of {x.size} variables; return a value "
                "for each, or set the model's size, as in: size: int = 3"
            )
        return slope

    def _one_by_one(self, states: Array) -> Array:
        return np.array([self._of_one(x).copy() for x in states])

    @cached_property
    def _of_many(self) -> Function:
        """The quickest way of calling `tendency` on states [case, variable] that gives what one by one gives.

        np.roll without an axis, or x.mean(), would mix the members of an ensemble and raise no error.
        """

        def as_rows(states: Array) -> Array:
            return np.asarray(self.tendency(states))

        def as_columns(states: Array) -> Array:  # For code such as: x, y, z = state.
            return np.asarray(self.tendency(states.T)).T

        states = self.sample_states()
        states = states[:3] if self.state_size == 4 else states  # A square could pass the wrong way round.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            expected = self._one_by_one(states.copy())
            for form in as_rows, as_columns:
                try:
                    found = form(states.copy())
                except Exception:  # Code for one state can fail on many in any way.
                    continue
                if found.shape == states.shape and mismatch(found, expected) < 1e-13:
                    return form
        return self._one_by_one

    @cached_property
    def _jacobian(self) -> Jacobian:
        return Jacobian(self.step, self.sample_states(), f"the tendency of '{self.name}'")


class _KeptMatrix(StepDerivative):
    """4D-Var sweeps over one run many times. A tangent or adjoint that the user wrote comes first."""

    model: ODEModel

    @cached_property
    def _matrix(self) -> Any:
        return self.model._jacobian(self.x)

    def tangent(self, dx: Array) -> Array:
        return super().tangent(dx) if self.model.writes("tangent") else _times(self._matrix, dx)

    def adjoint(self, dy: Array) -> Array:
        return super().adjoint(dy) if self.model.writes("adjoint") else _times(self._matrix.T, dy)


def _times(M: Any, vectors: Array) -> Array:
    """M along the last axis, in a form that a sparse M takes too."""
    return M @ vectors if vectors.ndim == 1 else (M @ vectors.reshape(-1, M.shape[1]).T).T.reshape(vectors.shape)
