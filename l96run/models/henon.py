from typing import Literal

import numpy as np

from l96run.extension.options import Real, option
from l96run.extension.registry import register
from l96run.models.base import Model
from l96run.runtime.arrays import Array


@register
class Henon(Model):
    """The map x' = 1 - a x² + y, y' = b x. A state far from its attractor overflows."""

    name = "henon"

    size: Literal[2] = option(2, "x and y")
    a: Real = option(1.4, "the fold")
    b: Real = option(0.3, "the contraction")

    def initial_state(self, rng: np.random.Generator) -> Array:
        return rng.uniform(-0.1, 0.1, 2)

    def step(self, x: Array) -> Array:
        out = np.empty(x.shape)
        out[..., 0] = 1 - self.a * x[..., 0] ** 2 + x[..., 1]
        out[..., 1] = self.b * x[..., 0]
        return out

    def tangent(self, x: Array, dx: Array) -> Array:
        return dx @ self._jacobian(x).T

    def adjoint(self, x: Array, dy: Array) -> Array:
        return dy @ self._jacobian(x)

    def _jacobian(self, x: Array) -> Array:
        return np.array([[-2 * self.a * x[0], 1], [self.b, 0]])
