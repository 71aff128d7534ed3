"""What a station measures: a function of the state at its position."""

from typing import ClassVar

import numpy as np

from l96run.arrays import Array
from l96run.options import Positive, option
from l96run.registry import Component, register


class Operator(Component):
    family = "operator"
    is_linear: ClassVar[bool] = False

    def value(self, x: Array) -> Array:
        raise NotImplementedError

    def slope(self, x: Array) -> Array:
        """The derivative of `value`, element by element."""
        raise NotImplementedError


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
