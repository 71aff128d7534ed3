"""What a model's `step`, `tangent` and `adjoint` take from a caller, and how a user's own are called.

Every model's three functions are wrapped, so that they take lists, any type of number and stacks of states, and refuse
a wrong shape. A cycle has arrays that need none of that, and calls what is under the wrapper.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Protocol, Self

import numpy as np

from l96run.extension.derivatives import on_rows
from l96run.models.moment import (
    NAMES,
    Inputs,
    InputSeries,
    Moment,
    Signature,
    current,
    during,
    stream_outside_runs,
    trial_moment,
)
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError
from l96run.runtime.lazy import LazyModule

many_states, stacked = LazyModule("l96run.extension.many_states"), LazyModule("l96run.extension.stacked")

ARGUMENTS = {"step": ("x",), "tangent": ("x", "dx"), "adjoint": ("x", "dy")}
_DOUBLE = np.dtype(float)
_WHOLE = int, np.integer


class Stepper(Protocol):
    """What this module needs of a Model."""

    @property
    def name(self) -> str: ...

    @property
    def state_size(self) -> int: ...

    @property
    def dt(self) -> float: ...

    @property
    def unchecked(self) -> "Unchecked": ...

    @property
    def defining_name(self) -> str: ...

    @property
    def asks_for(self) -> frozenset[str]: ...

    @property
    def input_series(self) -> Mapping[str, InputSeries]: ...

    def shortened(self, share: float) -> Self: ...

    def writes(self, function: str) -> bool: ...

    def sample_states(self) -> Array: ...


def as_states(model: Stepper, given: Any, name: str = "x") -> Array:
    """An array [..., variable] of doubles. A user's model also gets the kinds that find its derivatives."""
    if type(given) is np.ndarray and given.dtype is _DOUBLE and given.shape[-1:] == (model.state_size,):
        return given
    try:
        states = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; give states of {model.state_size} numbers") from None
    if states.dtype.kind in "biuf":
        states = states.astype(float, copy=False)
    elif states.dtype.kind not in "cO" or states is not given or type(model).__module__.startswith("l96run."):
        raise InputError(f"{name} must hold real numbers, not {states.dtype.name}")
    if states.shape[-1:] != (n := model.state_size,):
        advice = "transpose it, so that each row is a state" if states.shape[:1] == (n,) else "check the model's size"
        raise InputError(
            f"{name} has the shape {states.shape}, but a state of '{model.name}' has {n} variables; {advice}"
        )
    return states


def checked_steps(steps: int) -> int:
    if not isinstance(steps, _WHOLE) or steps < 0:
        raise InputError(f"steps must be a whole number, 0 or more (got {steps!r})")
    return steps


def checked(name: str, function: Callable[..., Array]) -> Callable[..., Array]:
    """The wrapper of one of the three functions."""
    names = ARGUMENTS[name]

    @functools.wraps(function)
    def call(model: Stepper, *given: Any, **keywords: Any) -> Array:
        if getattr(type(model), name) is not call:  # It was called through super().
            return function(model, *given, **keywords)
        context = {key: keywords.pop(key) for key in NAMES if key in keywords}
        arrays = inspect.signature(function).bind_partial(model, *given, **keywords).args[1:] if keywords else given
        if model.writes(name) and (len(arrays) != len(names) or any(map(_is_foreign, arrays))):
            return function(model, *given, **keywords, **context)
        if len(arrays) != len(names):
            raise TypeError(f"{name}({', '.join(names)}) was given {len(arrays)} arguments")
        x, *others = (as_states(model, *pair) for pair in zip(arrays, names, strict=True))
        with during((current.get() or Moment())._replace(**context) if context else current.get()):
            if not others:
                return model.unchecked.step(x) if x.ndim == 1 else on_rows(model.unchecked.step, x)
            return _linear_map(model, name, x, others[0])

    call.unchecked = function  # type: ignore[attr-defined]
    return call


def _is_foreign(value: Any) -> bool:
    """Whether it is a tensor or a stacked array, with which a user's code may call the same user's step."""
    return type(value).__module__.startswith(("torch", "jax", "l96run.extension.stacked"))


def _linear_map(model: Stepper, name: str, x: Array, vectors: Array) -> Array:
    """At one state, or at a state for each vector."""
    function = getattr(model.unchecked, name)
    if x.ndim == 1 and not model.writes(name):
        return on_rows(functools.partial(function, x), vectors)
    try:
        x, vectors = np.broadcast_arrays(x, vectors)
    except ValueError:
        shapes = f"x has the shape {x.shape} and {ARGUMENTS[name][1]} {vectors.shape}"
        raise InputError(f"{shapes}; give one state, or as many as there are vectors") from None
    cases = np.ndindex(x.shape[:-1])
    return np.array([function(x[case].copy(), vectors[case].copy()) for case in cases]).reshape(x.shape)


def as_written(model: Stepper, name: str) -> Callable[..., Array]:
    method = getattr(model, name)
    return functools.partial(method.unchecked, model) if hasattr(method, "unchecked") else method


class Unchecked:
    """A model's functions, for arrays of doubles of the right shape. `step` and `tangent` take one row or many."""

    def __init__(self, model: Stepper) -> None:
        self.step, self.tangent, self.adjoint = (
            OwnFunction(model, name, source) if model.writes(source) else as_written(model, name)
            for name, source in zip(ARGUMENTS, (model.defining_name, "tangent", "adjoint"), strict=True)
        )


class OwnFunction:
    """A user's function, written for one state. Its last argument may be a stack, whose rows are kept apart.

    The code may write into what it is given, reuse what it returns, or work in single precision.
    """

    def __init__(self, model: Stepper, name: str, source: str | None = None) -> None:
        self._model, self._name, self._function = model, name, as_written(model, name)
        self._source = source or name
        """The function that the user wrote, if that is one which this one calls."""
        self._signature = signature_of(model, name)
        self._shortened = functools.lru_cache(2)(lambda share: as_written(model.shortened(share), name))
        self._reads_dt = name in ARGUMENTS and model.writes(name)

    def __call__(self, *arrays: Array, elapsed: float = 0.0) -> Array:
        """`elapsed` is the time since the start of the step."""
        last, keywords = arrays[-1], {"at": arrays[0]} if len(arrays) > 1 else {}
        if last.ndim == 1:
            found = self._of_one(last.copy(), elapsed=elapsed, **keywords).copy()
        else:
            draws = {"rng": _moment().rng} if "rng" in self._model.asks_for else {}
            found = on_rows(functools.partial(self._of_many, elapsed=elapsed, **keywords, **draws), last)
        return found if found.dtype.kind in "cO" else found.astype(float, copy=False)

    def _in_time(self, arrays: tuple[Array, ...], elapsed: float, rng: Any) -> Any:
        moment, function = _moment() if rng is None else _moment()._replace(rng=rng), self._function
        if moment.share != 1 and self._reads_dt:
            moment, function = moment._replace(share=1.0), self._shortened(moment.share)
        values = {"t": moment.t + elapsed, "rng": moment.rng, "inputs": None}
        if "inputs" in self._signature.names:
            values["inputs"] = Inputs(self._model.input_series, moment, elapsed)
        with during(moment):
            return self._signature.call(function, arrays, values)

    def _of_one(self, last: Array, at: Array | None = None, elapsed: float = 0.0, rng: Any = None) -> Array:
        arrays = (last,) if at is None else (at.copy(), last)
        is_timeless = rng is None and self._signature.is_plain and current.get() is None
        result = self._function(*arrays) if is_timeless else self._in_time(arrays, elapsed, rng)
        found = result if type(result) is np.ndarray else stacked.gathered(result)
        if found.shape != last.shape:
            what = "nothing" if result is None else f"the shape {found.shape}"
            raise InputError(
                f"the {self._name} of '{self._model.name}' returned {what} for a state of {last.shape[-1]} variables; "
                "return a value for each, or set the model's size, as in: size: int = 3"
            )
        return found

    @functools.cached_property
    def _of_many(self) -> Callable[..., Array]:
        samples, source = self._model.sample_states(), getattr(self._model, self._source)
        keywords: dict[str, Any] = {"rng": None} if "rng" in self._model.asks_for else {}
        if self._name in ("tangent", "adjoint"):
            samples, keywords["at"] = samples - samples.mean(axis=0), samples[0]
        with during(trial_moment()):
            return many_states.ForMany(self._of_one, source, samples, **keywords)


def signature_of(model: Stepper, name: str) -> Signature:
    return _signature(type(model), name, model.name)


@functools.lru_cache
def _signature(kind: type, name: str, owner: str) -> Signature:
    """It is worked out once, since a model is made anew for each member when its options are estimated."""
    function = getattr(kind, name)
    is_method = inspect.isfunction(inspect.getattr_static(kind, name))
    return Signature(
        functools.partial(function, None) if is_method else function,
        len(ARGUMENTS.get(name, "x")),
        f"{name} of '{owner}'",
    )


def _moment() -> Moment:
    moment = current.get() or Moment()
    return moment if moment.rng is not None else moment._replace(rng=stream_outside_runs())
