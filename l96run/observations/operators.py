"""What a station measures: a function of the state at its position."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from l96run.extension.derivatives import AGREEMENT, REAL_STEP, central_difference, complex_step, takes_complex_step
from l96run.extension.options import Positive, option
from l96run.extension.registry import Component, register
from l96run.runtime.arrays import Array

SAMPLE_VALUES = np.array([-7.31, -2.17, -0.43, 0.29, 0.83, 1.57, 3.91, 9.13])
"""Where a plug-in's operator is tried out."""


class Operator(Component):
    """An operator needs `value`, which acts on each element of an array by itself."""

    family = "operator"
    is_linear: ClassVar[bool] = False

    def value(self, x: Array) -> Array:
        raise NotImplementedError

    def slope(self, x: Array) -> Array:
        """The derivative of `value`, element by element."""
        size = np.where(x == 0, 1.0, np.maximum(np.abs(x), 1e-3))
        rough = central_difference(self.value, x, size) / size
        if not self._takes_complex_step:
            return rough
        exact = complex_step(self.value, x, np.ones(x.shape))
        rounding = 1e-14 * np.abs(self.value(x)) / (REAL_STEP * size)
        return np.where(np.abs(exact - rough) <= AGREEMENT * np.abs(rough) + rounding, exact, rough)

    @cached_property
    def _takes_complex_step(self) -> bool:
        return takes_complex_step(self.value, SAMPLE_VALUES, SAMPLE_VALUES, f"the operator '{self.name}'")


@register
class Identity(Operator):
    """The value itself."""

    name = "identity"
    is_linear = True

    def value(self, x: Array) -> Array:
        return x

    def slope(self, x: Array) -> Array:
        return np.ones(x.shape)


@register
class Square(Operator):
    """x², which hides the sign."""

    name = "square"

    def value(self, x: Array) -> Array:
        return x * x

    def slope(self, x: Array) -> Array:
        return 2 * x


@register
class Cubic(Operator):
    """x³: flat at 0 and steep far from it."""

    name = "cubic"
    aliases = ("cube",)

    def value(self, x: Array) -> Array:
        return x * x * x

    def slope(self, x: Array) -> Array:
        return 3 * x * x


@register
class Absolute(Operator):
    """|x|; its kink at 0 can stall a minimiser."""

    name = "abs"
    aliases = ("absolute",)

    def value(self, x: Array) -> Array:
        return np.abs(x)

    def slope(self, x: Array) -> Array:
        return np.sign(x)


@register
class Exponential(Operator):
    """scale exp(x / scale): smooth, and steep for large x."""

    name = "exp"
    aliases = ("exponential",)

    scale: Positive = option(5.0, "the larger, the nearer to linear")

    def value(self, x: Array) -> Array:
        return self.scale * np.exp(x / self.scale)

    def slope(self, x: Array) -> Array:
        return np.exp(x / self.scale)


@register
class Saturating(Operator):
    """scale tanh(x / scale): an instrument that saturates."""

    name = "tanh"

    scale: Positive = option(5.0, "the value at which it saturates")

    def value(self, x: Array) -> Array:
        return self.scale * np.tanh(x / self.scale)

    def slope(self, x: Array) -> Array:
        return 1 - np.tanh(x / self.scale) ** 2


@register
class Arctangent(Operator):
    """scale arctan(x / scale): nearly flat over most of the attractor."""

    name = "arctan"
    aliases = ("atan",)

    scale: Positive = option(1.0, "the larger, the nearer to linear")

    def value(self, x: Array) -> Array:
        return self.scale * np.arctan(x / self.scale)

    def slope(self, x: Array) -> Array:
        return 1 / (1 + (x / self.scale) ** 2)


@register
class LogAbsolute(Operator):
    """ln |x|, which hides the sign and is steep near 0."""

    name = "log_abs"

    def value(self, x: Array) -> Array:
        # An exact 0, as on an ocean's wall, gives a finite value on which the truth and all members agree.
        return np.log(np.maximum(np.abs(x), np.finfo(float).tiny))

    def slope(self, x: Array) -> Array:
        return np.divide(1, x, out=np.zeros(x.shape), where=np.abs(x) > np.finfo(float).tiny)
