"""What a station measures: a function of the state at its position."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from l96run.extension.derivatives import (
    EPSILON,
    Function,
    carries_complex_numbers,
    complex_step,
    note_finite_differences,
    on_rows,
    rounding_error,
    settled_difference,
)
from l96run.extension.options import Positive, option
from l96run.extension.registry import Component, register
from l96run.runtime.arrays import Array

SAMPLE_VALUES = np.array([-7.31, -2.17, -0.43, 0.29, 0.83, 1.57, 3.91, 9.13])
"""Where a plug-in's operator is tried out."""
_SAMPLES = np.outer([1.0, 1.3, 0.6], SAMPLE_VALUES)


class Operator(Component):
    """An operator needs `value`, which acts on each element of an array by itself."""

    family = "operator"
    is_linear: ClassVar[bool] = False

    def value(self, x: Array) -> Array:
        raise NotImplementedError

    def slope(self, x: Array) -> Array:
        """The derivative of `value`, element by element."""
        is_exact, rounding = self._arithmetic
        # The step only shortens, so it starts from a size that is no smaller than x's, and not 0.
        sizes = np.maximum(np.abs(x), 1.0)
        rough = settled_difference(self.value_by_state, x, sizes, rounding ** (1 / 3), rounding)
        if not is_exact:
            return rough.value / sizes
        exact = complex_step(self.value_by_state, x, sizes * rough.step) / (sizes * rough.step)
        return np.where(np.isfinite(exact) & rough.agrees_with(exact * sizes), exact, rough.value / sizes)

    @cached_property
    def value_by_state(self) -> Function:
        """`value` for an array [..., station]. A user's own code sees the stations of one state at a time."""
        return _by_state(self.value)

    @cached_property
    def slope_by_state(self) -> Function:
        return _by_state(self.slope)

    @cached_property
    def _arithmetic(self) -> tuple[bool, float]:
        """Whether the complex step works on `value`, and how finely that is rounded."""
        if carries_complex_numbers(self.value_by_state, _SAMPLES):
            return True, EPSILON
        note_finite_differences(f"the operator '{self.name}'")
        return False, rounding_error(self.value_by_state, _SAMPLES)

    def __getstate__(self) -> dict[Any, Any]:
        options = {name: value for name, value in vars(self).items() if name in type(self).model_fields}
        return super().__getstate__() | {"__dict__": options}


def _by_state(function: Function) -> Function:
    if function.__module__.startswith("l96run."):
        return function
    from l96run.extension.many_states import ForMany

    of_many = ForMany(function, function, _SAMPLES)
    return lambda x: np.array(function(x.copy())) if x.ndim == 1 else on_rows(of_many, x)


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
