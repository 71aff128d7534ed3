"""What a model's `step`, `tangent` and `adjoint` take from a caller, and how a user's own are called.

Every model's three functions are wrapped, so that they take lists, any type of number and stacks of states, and refuse
a wrong shape. A cycle has arrays that need none of that, and calls what is under the wrapper.
"""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from l96run.extension.derivatives import Function, mismatch, rounding_error
from l96run.extension.registry import is_built_in
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError

if TYPE_CHECKING:
    from l96run.models.base import Model

ARGUMENTS = {"step": ("x",), "tangent": ("x", "dx"), "adjoint": ("x", "dy")}
_SAME = 1e-13
_DOUBLE = np.dtype(float)
_WHOLE = int, np.integer


def as_states(model: "Model", given: Any, name: str = "x") -> Array:
    """An array [..., variable] of doubles. A user's model also gets the kinds that find its derivatives."""
    if type(given) is np.ndarray and given.dtype is _DOUBLE and given.shape[-1:] == (model.state_size,):
        return given
    try:
        states = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; give states of {model.state_size} numbers") from None
    if states.dtype.kind in "biuf":
        states = states.astype(float, copy=False)
    elif states.dtype.kind not in "cO" or states is not given or is_built_in(type(model)):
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
    def call(model: "Model", *given: Any, **keywords: Any) -> Array:
        arrays = inspect.signature(function).bind(model, *given, **keywords).args[1:] if keywords else given
        is_by_super = getattr(type(model), name) is not call
        if is_by_super or (model.writes(name) and (len(arrays) != len(names) or any(map(_is_tensor, arrays)))):
            return function(model, *given, **keywords)
        if len(arrays) != len(names):
            raise TypeError(f"{name}({', '.join(names)}) was given {len(arrays)} arguments")
        x, *others = (as_states(model, *pair) for pair in zip(arrays, names, strict=True))
        if not others:
            return model.unchecked.step(x) if x.ndim == 1 else _on_rows(model.unchecked.step_many, x)
        return _linear_map(model, name, x, others[0])

    call.unchecked = function  # type: ignore[attr-defined]
    return call


def _is_tensor(value: Any) -> bool:
    """Of PyTorch or JAX, with which a user's tangent may call the same user's step."""
    return type(value).__module__.startswith(("torch", "jax"))


def _on_rows(function: Function, states: Array) -> Array:
    return function(states.reshape(-1, states.shape[-1])).reshape(states.shape) if states.size else states.copy()


def _linear_map(model: "Model", name: str, x: Array, vectors: Array) -> Array:
    """At one state, or at a state for each vector."""
    function = getattr(model.unchecked, name)
    if x.ndim == 1 and not model.writes(name):
        return _on_rows(functools.partial(function, x), vectors)
    try:
        x, vectors = np.broadcast_arrays(x, vectors)
    except ValueError:
        shapes = f"x has the shape {x.shape} and {ARGUMENTS[name][1]} {vectors.shape}"
        raise InputError(f"{shapes}; give one state, or as many as there are vectors") from None
    cases = np.ndindex(x.shape[:-1])
    return np.array([function(x[case].copy(), vectors[case].copy()) for case in cases]).reshape(x.shape)


def as_written(model: "Model", name: str) -> Callable[..., Array]:
    method = getattr(model, name)
    return functools.partial(method.unchecked, model) if hasattr(method, "unchecked") else method


class Unchecked:
    """A model's functions, for arrays of doubles of the right shape."""

    def __init__(self, model: "Model") -> None:
        self._model = model
        self.step, self.tangent, self.adjoint = (
            functools.partial(self._guarded, name) if model.writes(name) else as_written(model, name)
            for name in ARGUMENTS
        )

    def _guarded(self, name: str, *arrays: Array) -> Array:
        """A user's code may write into what it is given, reuse what it returns, or work in single precision."""
        found = np.array(as_written(self._model, name)(*(array.copy() for array in arrays)))
        if found.shape != arrays[-1].shape:
            raise InputError(
                f"{name} of '{self._model.name}' returned the shape {found.shape}; "
                f"it must return a NumPy array of shape {arrays[-1].shape}"
            )
        return found if found.dtype.kind in "cO" else found.astype(float, copy=False)

    @functools.cached_property
    def step_many(self) -> Function:
        """For states [case, variable], even if the step was written for one."""
        model = self._model
        return for_many(self.step, self.step, model.sample_states()) if model.writes("step") else self.step


def for_many(of_one: Function, as_given: Function, samples: Array) -> Function:
    """The quickest way of calling a user's function on states [case, variable] that gives what one by one gives.

    np.roll without an axis, or x.mean(), would mix the members of an ensemble and raise no error.
    """

    def one_by_one(states: Array) -> Array:
        return np.array([of_one(x).copy() for x in states])

    def as_rows(states: Array) -> Array:
        return np.asarray(as_given(states))

    def as_columns(states: Array) -> Array:  # For code such as: x, y, z = state.
        return np.asarray(as_given(states.T)).T

    samples = samples[:3] if samples.shape == (4, 4) else samples  # A square could pass the wrong way round.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        expected = one_by_one(samples.copy())
        for form in as_rows, as_columns:
            try:
                found = form(samples.copy())
            except Exception:  # Code for one state can fail on many in any way.
                continue
            error = mismatch(found, expected) if found.shape == samples.shape else np.inf
            # In single precision, a product with many rows rounds differently from one with a single row.
            if error < _SAME or (error < 1e-4 and error < 30 * rounding_error(one_by_one, samples)):
                return form
    return one_by_one
