"""Call a user's function, which was written for one state, on many."""

import contextlib
import inspect
import logging
import sys
import types
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from l96run.extension.repeating import why_it_varies
from l96run.extension.stacked import NotStackable, Stacked, StackedCall, current_call, gathered, give_up, spread_out
from l96run.runtime.arrays import Array

_SAME = 1e-4
"""The relative difference allowed between a stacked call and separate ones. It allows for single precision."""
_NUMBERS_AT_ONCE, _FEWEST_STACKED = 2**14, 12
"""The size of one stacked call: more numbers overflow the CPU's cache, and for fewer states stacking gains little."""
_MOST_NUMBERS_MADE = 2**25
"""A larger array, made once for each member, would cost more memory than stacking is worth."""
_DISTRIBUTIONS = {
    **dict.fromkeys(("standard_normal", "random", "standard_exponential"), ()),
    **dict.fromkeys(("normal", "laplace"), ("loc", "scale")),
    "lognormal": ("mean", "sigma"),
    "uniform": ("low", "high"),
    "exponential": ("scale",),
    "beta": ("a", "b"),
    "gamma": ("shape", "scale"),
    "poisson": ("lam",),
    "binomial": ("n", "p"),
    "standard_t": ("df",),
}
"""The methods of NumPy's Generator that draw element by element, with their parameters before `size`."""


class ForMany:
    """Called with states [case, variable], it gives what `of_one(x, **keywords)` gives for each of them.

    `source` is the user's own function, as a bound method. If its class says `is_vectorized = True`, all states go into
    one call. If not, that call gets a stacked array, or each state has its own call. Trial states choose between those
    two, but either is right at any state.
    """

    def __init__(self, of_one: Callable[..., Any], source: Any, samples: Array, **keywords: Any) -> None:
        self._of_one, self._namespace = of_one, getattr(inspect.unwrap(source), "__globals__", {})
        self._replaced: list[str] = []
        self._makers: set[tuple[Any, int]] = set()
        self._call: Callable[..., Array] = self._one_by_one
        owner = source.__self__
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            is_declared = getattr(type(owner), "is_vectorized", False) is True
            if why_it_varies(lambda: of_one(samples[0].copy(), **_restarted(keywords)), source, watch_counters=False):
                self._call = self._together if is_declared else self._one_by_one  # Or all would get the same draws.
                return
            if is_declared:
                if self._agrees(self._together, samples, keywords):
                    self._call = self._together
                    return
                logging.getLogger("l96run").warning(
                    f"'{owner.name}' says is_vectorized, but its {source.__name__} gives other values for many states "
                    "than for each alone, so that is ignored; work along the last axis, as in np.roll(x, 1, axis=-1)"
                )
            if samples.shape[1] * _FEWEST_STACKED > _NUMBERS_AT_ONCE:
                return
            for names in [], [name for name, value in self._namespace.items() if id(value) in _STAND_INS]:
                self._replaced = names
                if self._agrees(self._stacked, samples, keywords):
                    self._call = self._stacked_if_possible
                    return

    def __call__(self, states: Array, **keywords: Any) -> Array:
        return self._call(states, keywords)

    def _agrees(self, form: Callable[..., Array], samples: Array, given: dict[str, Any]) -> bool:
        self._one_by_one(samples, _restarted(given))  # First, so that any cache is filled with plain arrays.
        try:
            found = form(samples, _restarted(given))
            if "rng" in given:  # The draws come in another order, so only one state can be compared.
                samples = samples[:1]
                found = form(samples, _restarted(given))
        except (NotStackable, Exception):  # Code for one state can fail on many in any way.
            return False
        expected = self._one_by_one(samples, _restarted(given))
        if found.shape != expected.shape:
            return False
        largest = np.abs(np.where(np.isfinite(expected), expected, 0)).max(axis=0)
        return bool(np.isclose(found, expected, rtol=0, atol=_SAME * largest, equal_nan=True).all())

    def _one_by_one(self, states: Array, keywords: dict[str, Any]) -> Array:
        return np.array([np.array(self._of_one(x.copy(), **keywords)) for x in states])

    def _together(self, states: Array, keywords: dict[str, Any]) -> Array:
        return np.array(self._of_one(states.copy(), **keywords))

    def _stacked_if_possible(self, states: Array, keywords: dict[str, Any]) -> Array:
        length = max(1, _NUMBERS_AT_ONCE // states.shape[1])
        if len(states) > length:
            parts = (states[first : first + length] for first in range(0, len(states), length))
            return np.concatenate([self._stacked_if_possible(part, keywords) for part in parts])
        try:
            return self._stacked(states, keywords)
        except (NotStackable, Exception):  # A mistake of the code's own is raised again below.
            pass
        return self._one_by_one(states, keywords)

    def _stacked(self, states: Array, keywords: dict[str, Any]) -> Array:
        call = StackedCall(len(states), self._makers, is_trial=self._call != self._stacked_if_possible)
        if "rng" in keywords:
            keywords = keywords | {"rng": _StackedGenerator(keywords["rng"], len(states))}
        token = current_call.set(call)
        try:
            with _standing_in(self._namespace, self._replaced) if self._replaced else contextlib.nullcontext():
                result = gathered(self._of_one(Stacked(states.T.copy()), **keywords))
        finally:
            current_call.reset(token)
        if call.has_failed or result.shape != states.shape[1:]:
            raise NotStackable
        return result.values.T.copy() if type(result) is Stacked else np.tile(result, (len(states), 1))


def _restarted(keywords: dict[str, Any]) -> dict[str, Any]:
    return keywords | {"rng": np.random.default_rng(0)} if "rng" in keywords else keywords


class _StackedGenerator:
    """Gives each member its own draws."""

    def __init__(self, rng: np.random.Generator, members: int) -> None:
        self._rng, self._members = rng, members

    def __getattr__(self, name: str) -> Callable[..., Stacked]:
        if name not in _DISTRIBUTIONS:
            give_up()
        return lambda *arguments, **keywords: self._draw(name, arguments, keywords)

    def _draw(self, name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Stacked:
        given = dict(zip((*_DISTRIBUTIONS[name], "size", "dtype"), arguments, strict=False)) | keywords
        size = given.pop("size", None)
        if size is None:
            size = np.broadcast_shapes(*map(np.shape, given.values()))
        shape = (*size, self._members) if isinstance(size, tuple | list) else (size, self._members)
        return Stacked(getattr(self._rng, name)(**{key: spread_out(one) for key, one in given.items()}, size=shape))


# np.zeros(n) and np.array([dx, dy]) do not ask their arguments what to do, and a plain array cannot hold stacked
# values. So for code that needs it, the user's own module sees these in their place, for the length of one call.


def _making(function: Callable[..., Array]) -> Callable[..., Any]:
    def make(*arguments: Any, **keywords: Any) -> Any:
        array, call = function(*arguments, **keywords), current_call.get()
        if call is None or array.dtype.kind not in "fc":  # Whole numbers are likely to be indices.
            return array
        caller = sys._getframe(1)
        if call.is_trial:
            call.makers.add((caller.f_code, caller.f_lineno))
        elif (caller.f_code, caller.f_lineno) not in call.makers:
            return array
        if array.size * call.members > _MOST_NUMBERS_MADE:
            give_up()
        return Stacked(array[..., None].repeat(call.members, axis=-1), True)

    return make


def _converting(function: Callable[..., Array]) -> Callable[..., Any]:
    def convert(items: Any, dtype: Any = None, **keywords: Any) -> Any:
        if current_call.get() is None or keywords or type(found := gathered(items)) is not Stacked:
            return function(items, dtype, **keywords)
        return Stacked(function(found.values, dtype), True)

    return convert


class _NumPy(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        value = getattr(np, name)
        setattr(self, name, value := _STAND_INS.get(id(value), value))
        return value


_STAND_INS: dict[int, Any] = {
    id(np): _NumPy("numpy"),
    **{id(function): _making(function) for function in (np.zeros, np.empty, np.ones, np.full)},
    **{id(function): _converting(function) for function in (np.array, np.asarray, np.asanyarray)},
}


@contextlib.contextmanager
def _standing_in(namespace: dict[str, Any], names: list[str]) -> Iterator[None]:
    originals = {name: namespace[name] for name in names if id(namespace.get(name)) in _STAND_INS}
    namespace.update({name: _STAND_INS[id(value)] for name, value in originals.items()})
    try:
        yield
    finally:
        namespace.update(originals)
