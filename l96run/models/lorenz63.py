from collections.abc import Callable
from typing import Literal

import numpy as np

from l96run.arrays import Array
from l96run.models.base import SmallModel
from l96run.options import Positive, Real, option
from l96run.registry import register


@register
class Lorenz63(SmallModel):
    """The three-variable convection model with the butterfly attractor."""

    name = "lorenz63"
    aliases = ("l63",)
    is_flow = True

    size: Literal[3] = option(3, "x, y and z")
    dt: Positive = option(0.01, "RK4 step")
    sigma: Real = option(10.0, "Prandtl number")
    rho: Real = option(28.0, "Rayleigh number")
    beta: Real = option(8 / 3, "geometric factor")

    def step(self, x: Array) -> Array:
        return _runge_kutta(self._tendency, x, self.dt)

    def jacobian(self, x: Array) -> Array:
        # RK4 on a state together with its perturbations is the exact derivative of RK4 on the state.
        def joint(rows: Array) -> Array:
            x, y, z = rows[0]
            slope = np.array([[-self.sigma, self.sigma, 0], [self.rho - z, -1, -x], [y, x, -self.beta]])
            return np.vstack([self._tendency(rows[0]), rows[1:] @ slope.T])

        return _runge_kutta(joint, np.vstack([x, np.eye(3)]), self.dt)[1:].T

    def _tendency(self, state: Array) -> Array:
        x, y, z = state.T
        return np.array([self.sigma * (y - x), x * (self.rho - z) - y, x * y - self.beta * z]).T


def _runge_kutta(tendency: Callable[[Array], Array], x: Array, dt: float) -> Array:
    k1 = tendency(x)
    k2 = tendency(x + dt / 2 * k1)
    k3 = tendency(x + dt / 2 * k2)
    k4 = tendency(x + dt * k3)
    return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
