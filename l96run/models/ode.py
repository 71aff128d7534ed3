"""A model given by its differential equation alone."""

from functools import cached_property

import numpy as np

from l96run.extension.derivatives import Function
from l96run.extension.options import Positive, option
from l96run.models.arguments import for_many
from l96run.models.base import Model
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

    def defining_function(self, x: Array) -> Array:
        return super().defining_function(x) if self.writes("step") else self._of_one(x.copy())

    def _of_one(self, x: Array) -> Array:
        slope = np.asarray(self.tendency(x))
        if slope.shape != x.shape:
            found = "nothing" if slope.dtype == object and not slope.shape else f"the shape {slope.shape}"
            raise InputError(
                f"the tendency of '{self.name}' returned {found} for a state of {x.size} variables; return a value "
                "for each, or set the model's size, as in: size: int = 3"
            )
        return slope

    @cached_property
    def _of_many(self) -> Function:
        return for_many(self._of_one, self.tendency, self.sample_states())
