"""An array that looks like one state to a user's code, while each operation acts on all members at once.

The members lie along a hidden last axis that no operation can reach, so they cannot be mixed. Whatever needs the values
of a single member, such as a branch on which the members disagree or a call into C, raises NotStackable. The caller
then runs the members one at a time.
"""

import contextvars
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

_ALL = slice(None)


class NotStackable(BaseException):
    """The code cannot go on with all members at once. It is no Exception, so that `except Exception` lets it pass."""


@dataclass
class StackedCall:
    members: int
    makers: set[tuple[Any, int]]
    """The lines of the user's code that make a new array at each call.

    Other lines may fill a cache, so are not stacked.
    """
    is_trial: bool = False
    has_failed: bool = False
    """Stays set even if the user's code catches NotStackable."""


current_call: contextvars.ContextVar[StackedCall | None] = contextvars.ContextVar("current_call", default=None)
RULES: dict[Any, Callable[..., Any]] = {}
"""For a NumPy function, the same on stacked arrays. A rule returns NotImplemented for arguments that it cannot take."""


def give_up(*_: Any, **__: Any) -> NoReturn:
    if (call := current_call.get()) is not None:
        call.has_failed = True
    raise NotStackable


def spread_out(value: Any) -> Any:
    """An operand in a form that broadcasts against the hidden axis."""
    if type(value) is Stacked:
        return value.values
    if isinstance(value, float | int | complex | np.generic):
        return value
    if isinstance(value, list | tuple):
        return spread_out(gathered(value))
    return value[..., None] if type(value) is np.ndarray and value.dtype != object else give_up()


def gathered(items: Any) -> Any:
    """np.array(items), where the items may be stacked."""
    if not isinstance(items, list | tuple):
        return items if type(items) is Stacked else np.asarray(items)
    if not any(True for _ in _stacked_in(items)):
        return np.array(items)
    return Stacked(np.array(in_full(items)))


def in_full(items: Any) -> list[np.ndarray]:
    """The values of each item with the hidden axis, repeated along it if the item is the same for all members."""
    items = [gathered(item) for item in items]
    members = next(_stacked_in(items)).values.shape[-1]
    return [one.values if type(one) is Stacked else spread_out(one).repeat(members, axis=-1) for one in items]


def _stacked_in(value: Any) -> Iterator["Stacked"]:
    if type(value) is Stacked:
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _stacked_in(item)


def _of_member(value: Any, member: int) -> Any:
    if type(value) is Stacked:
        return value.values[..., member] if value.is_array else value.values[member]
    if type(value) is np.ndarray:  # All members share it, so none may write into it.
        value = value.view()
        value.flags.writeable = False
    return type(value)(_of_member(item, member) for item in value) if type(value) in (list, tuple) else value


def member_by_member(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Apply a NumPy function that has no rule to each member in turn, and stack the results."""
    given = [one.values for one in _stacked_in([arguments, list(keywords.values())])] or give_up()
    results = [
        function(*_of_member(arguments, k), **{name: _of_member(value, k) for name, value in keywords.items()})
        for k in range(given[0].shape[-1])
    ]

    def joined(parts: Any) -> Stacked:
        # A view would have to follow later changes of its base, which this copy cannot.
        if type(parts[0]) is not np.ndarray and not isinstance(parts[0], np.generic):
            give_up()
        if any(np.may_share_memory(part, values) for part in parts for values in given):
            give_up()
        return Stacked(np.stack(parts, axis=-1))

    return tuple(map(joined, zip(*results, strict=True))) if type(results[0]) is tuple else joined(results)


def _operators(ufunc: np.ufunc) -> tuple[Any, Any, Any]:
    """The methods for x + y, y + x and x += y, or those of another ufunc."""

    def forward(self: "Stacked", other: Any) -> "Stacked":
        return Stacked(ufunc(self.values, spread_out(other)))

    def reflected(self: "Stacked", other: Any) -> "Stacked":
        return Stacked(ufunc(spread_out(other), self.values))

    def in_place(self: "Stacked", other: Any) -> "Stacked":
        if not self.is_array:
            return forward(self, other)
        ufunc(self.values, spread_out(other), out=self.values)
        return self

    return forward, reflected, in_place


def _method(function: Any) -> Any:
    return lambda self, *arguments, **keywords: function(self, *arguments, **keywords)


class Stacked:
    __slots__ = ("is_array", "values")

    def __init__(self, values: np.ndarray, is_array: bool = False) -> None:
        self.values = values
        self.is_array = is_array or values.ndim > 1
        """If not, it stands for a NumPy scalar, which `+=` replaces and does not alter."""

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """So that `isinstance` answers as it would for one member."""
        return np.ndarray if self.is_array else self.values.dtype.type

    shape = property(lambda self: self.values.shape[:-1])
    ndim = property(lambda self: self.values.ndim - 1)
    size = property(lambda self: math.prod(self.shape))
    dtype = property(lambda self: self.values.dtype)
    real = property(lambda self: Stacked(self.values.real))
    imag = property(lambda self: Stacked(self.values.imag))
    T = property(np.transpose)

    __add__, __radd__, __iadd__ = _operators(np.add)
    __sub__, __rsub__, __isub__ = _operators(np.subtract)
    __mul__, __rmul__, __imul__ = _operators(np.multiply)
    __truediv__, __rtruediv__, __itruediv__ = _operators(np.true_divide)
    __floordiv__, __rfloordiv__, __ifloordiv__ = _operators(np.floor_divide)
    __mod__, __rmod__, __imod__ = _operators(np.remainder)
    __and__, __rand__, __iand__ = _operators(np.bitwise_and)
    __or__, __ror__, __ior__ = _operators(np.bitwise_or)
    __xor__, __rxor__, __ixor__ = _operators(np.bitwise_xor)
    _, __rpow__, __ipow__ = _operators(np.power)
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = (
        _operators(ufunc)[0] for ufunc in (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
    )
    __neg__, __pos__, __abs__, __invert__ = map(_method, (np.negative, np.positive, np.absolute, np.invert))
    __matmul__, dot, conj, conjugate = map(_method, (np.matmul, np.dot, np.conj, np.conj))
    sum, mean, min, max, prod, std, var = map(_method, (np.sum, np.mean, np.min, np.max, np.prod, np.std, np.var))
    any, all, cumsum, clip, round = map(_method, (np.any, np.all, np.cumsum, np.clip, np.round))
    ravel, squeeze, swapaxes, repeat, take = map(_method, (np.ravel, np.squeeze, np.swapaxes, np.repeat, np.take))
    __array__ = __float__ = __int__ = __index__ = __complex__ = __hash__ = __repr__ = __format__ = give_up
    __imatmul__ = __reduce_ex__ = give_up

    def __getattr__(self, name: str) -> NoReturn:
        if hasattr(self.__class__, name):
            give_up()
        raise AttributeError(name)

    def __pow__(self, exponent: Any) -> "Stacked":
        return Stacked(self.values ** spread_out(exponent))  # Unlike np.power, this squares by multiplying.

    def __rmatmul__(self, other: Any) -> Any:
        return np.matmul(other, self)

    def __bool__(self) -> bool:
        """A branch that every member takes is right for all of them."""
        taken = np.count_nonzero(self.values)
        return bool(taken) if self.size == 1 and taken in (0, self.values.size) else give_up()

    def __len__(self) -> int:
        return len(self.values) if self.values.ndim > 1 else len(self.values[0])

    def __iter__(self) -> Iterator["Stacked"]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, key: Any) -> "Stacked":
        key, has_ellipsis = _before_members(key)
        part = self.values[key]
        return Stacked(part, has_ellipsis) if has_ellipsis or part.ndim > 1 else Stacked(part.copy())

    def __setitem__(self, key: Any, value: Any) -> None:
        if type(key) is Stacked and key.dtype == bool and key.shape == self.shape and np.ndim(value) == 0:
            np.copyto(self.values, spread_out(value), where=key.values)
        else:
            self.values[_before_members(key)[0]] = spread_out(value)

    def copy(self) -> "Stacked":
        return Stacked(self.values.copy(), self.is_array)

    def flatten(self) -> "Stacked":
        return self.copy().reshape(-1)

    def astype(self, dtype: Any, copy: bool = True) -> "Stacked":
        return Stacked(self.values.astype(dtype, copy=copy), self.is_array)

    def reshape(self, *shape: Any) -> "Stacked":
        sides = shape[0] if isinstance(shape[0], tuple | list) else shape
        return Stacked(self.values.reshape(*sides, self.values.shape[-1]), True)

    def transpose(self, *axes: Any) -> Any:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method == "__call__" and ufunc.signature is None and ufunc.nout == 1:
            if not keywords:
                return Stacked(ufunc(*map(spread_out, inputs)))
            if keywords.keys() == {"out"} and type(out := keywords["out"][0]) is Stacked:
                ufunc(*map(spread_out, inputs), out=out.values)
                return out
        return self.__array_function__(ufunc if method == "__call__" else getattr(ufunc, method), (), inputs, keywords)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        try:
            result = RULES[function](*arguments, **keywords) if function in RULES else NotImplemented
        except (TypeError, AttributeError):  # Arguments that the rule does not know.
            result = NotImplemented
        return member_by_member(function, *arguments, **keywords) if result is NotImplemented else result


def _before_members(key: Any) -> tuple[tuple[Any, ...], bool]:
    """An index that leaves the hidden axis whole and last, and whether the given one has an ellipsis."""
    parts = key if type(key) is tuple else (key,)
    has_ellipsis = False
    for part in parts:
        if part is ...:
            has_ellipsis = True
        elif type(part) is Stacked:
            give_up()
    return ((*parts, _ALL) if has_ellipsis else (*parts, ..., _ALL)), has_ellipsis


def _rule(*functions: Any) -> Callable[[Any], None]:
    """Registers a rule, whose first argument is the function that it stands for."""
    return lambda rule: RULES.update({function: functools.partial(rule, function) for function in functions})


@_rule(np.shape, np.ndim, np.size)
def _attribute(function: Any, a: Stacked) -> Any:
    return getattr(a, function.__name__)


@_rule(np.iscomplexobj, np.isrealobj)
def _kind_of_number(function: Any, a: Stacked) -> Any:
    return function(a.values)


@_rule(np.zeros_like, np.ones_like, np.empty_like, np.copy, np.real, np.imag, np.sinc, np.nan_to_num)
def _same_shape(function: Any, a: Stacked, dtype: Any = None) -> Any:
    return Stacked(function(a.values) if dtype is None else function(a.values, dtype=dtype), True)


@_rule(np.full_like)
def _full_like(function: Any, a: Stacked, fill_value: Any) -> Any:
    return Stacked(function(a.values, spread_out(fill_value)), True)


@_rule(np.where, np.clip)
def _of_three_elements(function: Any, first: Any, second: Any, third: Any) -> Any:
    return Stacked(function(*(one if one is None else spread_out(one) for one in (first, second, third))))


@_rule(np.sum, np.mean, np.prod, np.std, np.var, np.min, np.max, np.amin, np.amax, np.any, np.all, np.median)
def _reduction(function: Any, a: Stacked, axis: Any = None, *, keepdims: bool = False) -> Any:
    axes = tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)
    return Stacked(function(a.values, axis=axes, keepdims=keepdims))


@_rule(np.linalg.norm)
def _norm(function: Any, x: Stacked, *, axis: Any = None, keepdims: bool = False) -> Any:
    return np.sqrt(np.sum(abs(x) ** 2, axis, keepdims=keepdims))


@_rule(np.cumsum, np.cumprod)
def _accumulation(function: Any, a: Stacked, axis: int | None = None) -> Any:
    a, axis = (a.reshape(-1), 0) if axis is None else (a, axis)
    return Stacked(function(a.values, axis=normalize_axis_index(axis, a.ndim)))


@_rule(np.fft.fft, np.fft.ifft, np.fft.rfft, np.fft.irfft)
def _transform(function: Any, a: Stacked, n: int | None = None, axis: int = -1, norm: Any = None) -> Any:
    return Stacked(function(a.values, n, normalize_axis_index(axis, a.ndim), norm))


@_rule(np.fft.fft2, np.fft.ifft2, np.fft.rfft2, np.fft.irfft2)
def _plane_transform(function: Any, a: Stacked, s: Any = None, axes: Any = (-2, -1), norm: Any = None) -> Any:
    return Stacked(function(a.values, s, normalize_axis_tuple(axes, a.ndim), norm))


@_rule(np.roll)
def _roll(function: Any, a: Stacked, shift: Any, axis: Any = None) -> Any:
    if a.ndim == 1 and type(shift) is int and axis in (None, 0, -1):  # Several times as fast as np.roll.
        cut = -shift % len(a.values)
        return Stacked(np.concatenate([a.values[cut:], a.values[:cut]]))
    if axis is None:
        return Stacked(function(a.reshape(-1).values, shift, 0).reshape(a.values.shape))
    return Stacked(function(a.values, shift, normalize_axis_tuple(axis, a.ndim, allow_duplicate=True)))


@_rule(np.flip)
def _flip(function: Any, m: Stacked, axis: Any = None) -> Any:
    return Stacked(function(m.values, normalize_axis_tuple(range(m.ndim) if axis is None else axis, m.ndim)))


@_rule(np.take, np.repeat)
def _picking(function: Any, a: Stacked, which: Any, axis: int | None = None) -> Any:
    if type(which) is Stacked:
        return NotImplemented
    a, axis = (a.reshape(-1), 0) if axis is None else (a, axis)
    return Stacked(function(a.values, which, normalize_axis_index(axis, a.ndim)))


@_rule(np.reshape)
def _reshape(function: Any, a: Stacked, shape: Any) -> Any:
    return a.reshape(shape)


@_rule(np.ravel, np.squeeze, np.expand_dims, np.atleast_1d, np.atleast_2d)
def _other_shape(function: Any, a: Stacked, *arguments: Any, **keywords: Any) -> Any:
    return a.reshape(function(a.values[..., 0], *arguments, **keywords).shape)


@_rule(np.transpose, np.swapaxes, np.moveaxis)
def _other_order(function: Any, a: Stacked, *arguments: Any, **keywords: Any) -> Any:
    order = function(np.empty(range(a.ndim)), *arguments, **keywords).shape  # Each axis is as long as its number.
    return Stacked(a.values.transpose(*order, a.ndim))


@_rule(np.split, np.array_split)
def _split(function: Any, ary: Stacked, indices_or_sections: Any, axis: int = 0) -> Any:
    return list(map(Stacked, function(ary.values, indices_or_sections, normalize_axis_index(axis, ary.ndim))))


@_rule(np.concatenate, np.stack)
def _joining(function: Any, arrays: Any, axis: int = 0, *, dtype: Any = None) -> Any:
    parts = in_full(arrays)
    axis = normalize_axis_index(axis, parts[0].ndim - (function is np.concatenate))
    return Stacked(function(parts, axis, dtype=dtype))


@_rule(np.broadcast_to)
def _broadcast(function: Any, array: Stacked, shape: Any) -> Any:
    return Stacked(function(array.values, (*np.atleast_1d(shape).astype(int), array.values.shape[-1])), True)


@_rule(np.result_type)
def _result_type(function: Any, *given: Any) -> Any:
    return function(*(one.dtype if type(one) is Stacked else one for one in given))


@_rule(np.hstack, np.vstack)
def _joining_on_a_fixed_axis(function: Any, arrays: Any) -> Any:
    parts = [(np.atleast_1d if function is np.hstack else np.atleast_2d)(gathered(one)) for one in arrays]
    return np.concatenate(parts, 1 if function is np.hstack and parts[0].ndim > 1 else 0)


@_rule(np.append)
def _append(function: Any, arr: Any, values: Any, axis: int | None = None) -> Any:
    parts = [gathered(arr), gathered(values)]
    return np.concatenate([np.ravel(part) for part in parts] if axis is None else parts, axis or 0)


@_rule(np.diff)
def _diff(function: Any, a: Stacked, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    axis = normalize_axis_index(axis, a.ndim)
    edge = (*a.shape[:axis], 1, *a.values.shape[axis + 1 :])
    for name, end in ends.items():
        values = in_full([end, a])[0]
        ends[name] = np.broadcast_to(values, edge) if values.ndim == 1 else values
    return Stacked(function(a.values, n, axis, **ends))


@_rule(np.pad)
def _pad(function: Any, array: Stacked, pad_width: Any, mode: str = "constant") -> Any:
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        return NotImplemented
    return Stacked(function(array.values, [*np.broadcast_to(pad_width, (array.ndim, 2)), (0, 0)], mode))


@_rule(np.matmul, np.dot)
def _product(function: Any, a: Any, b: Any) -> Any:
    a, b = gathered(a), gathered(b)
    if not (1 <= a.ndim <= 2 and 1 <= b.ndim <= 2):
        return NotImplemented
    if type(a) is not Stacked:
        return Stacked((a @ b.values.reshape(len(b), -1)).reshape(*a.shape[:-1], *b.values.shape[1:]))
    if type(b) is not Stacked:
        return Stacked(b.T @ a.values)
    left, right = "ij"[-a.ndim :], "jk"[: b.ndim]
    return Stacked(np.einsum(f"{left}m,{right}m->{left[:-1]}{right[1:]}m", a.values, b.values))
