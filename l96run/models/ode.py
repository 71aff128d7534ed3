"""A model given by its differential equation alone."""

from functools import cached_property

from l96run.extension.options import Positive, option
from l96run.models.arguments import OwnFunction
from l96run.models.base import Model
from l96run.models.moment import Moment, current
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError

_WHOLE_STEP = Moment()


class ODEModel(Model):
    """A subclass supplies `tendency`, and gets RK4 with its tangent linear and adjoint."""

    is_flow = True

    dt: Positive = option(0.05, "RK4 step")

    def tendency(self, x: Array) -> Array:
        """dx/dt. It is written for one state, and may also take `t`, `rng` and `inputs`."""
        raise InputError(f"the model '{self.name}' has no equation; give it a function tendency(self, x)")

    def step(self, x: Array) -> Array:
        # The sums run in the order of the compiled models, so the same tendency gives the same bits.
        f, dt = self._tendency, self.dt * (current.get() or _WHOLE_STEP).share
        end, stage, elapsed = x, x, 0.0
        for weight, reach in (dt / 6, dt / 2), (dt / 3, dt / 2), (dt / 3, dt):
            slope = f(stage, elapsed=elapsed)
            end, stage, elapsed = end + weight * slope, x + reach * slope, reach
        return end + dt / 6 * f(stage, elapsed=dt)

    @property
    def defining_name(self) -> str:
        return "step" if self.writes("step") else "tendency"

    def defining_function(self, x: Array) -> Array:
        return super().defining_function(x) if self.writes("step") else self._tendency(x)

    @cached_property
    def _tendency(self) -> OwnFunction:
        return OwnFunction(self, "tendency")
