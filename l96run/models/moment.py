"""What a model's functions may ask for by name: the time `t`, the random stream `rng`, and the `inputs`.

Whoever takes a step says here which one it is. So derivatives, stacked calls and `super().step(x)` need not pass it on.
"""

import contextlib
import contextvars
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError

NAMES = ("t", "rng", "inputs")


class Moment(NamedTuple):
    t: float = 0.0
    """At the start of the step."""
    share: float = 1.0
    """The part of `dt` that the step covers."""
    rng: Any = None
    repeats: bool = False
    """Whether the input series start again after their end, as in a training run."""
    inputs: Mapping[str, Any] | None = None
    """Values that a caller gave in place of the model's series."""


current: contextvars.ContextVar[Moment | None] = contextvars.ContextVar("moment", default=None)


@contextlib.contextmanager
def during(moment: Moment | None) -> Iterator[None]:
    token = current.set(moment)
    try:
        yield
    finally:
        current.reset(token)


def trial_moment() -> Moment:
    """A fixed moment for trying out a model's code, so that the outcome does not depend on the run's time."""
    return Moment(rng=np.random.default_rng(0), repeats=True)


@functools.cache
def stream_outside_runs() -> np.random.Generator:
    return np.random.default_rng(0)


class Signature:
    """Where a user's function takes its arrays, and which of NAMES it asks for."""

    def __init__(self, function: Callable[..., Any], arrays: int, what: str) -> None:
        """`function` is bound to its model, and takes so many `arrays`: the state, and perhaps a vector."""
        kinds = inspect.Parameter
        given = list(inspect.signature(function).parameters.values())
        positional = [one for one in given if one.kind in (kinds.POSITIONAL_ONLY, kinds.POSITIONAL_OR_KEYWORD)]
        plain = [one for one in positional if one.name not in NAMES]
        # As SciPy has it, tendency(self, t, x). But a lone argument is the state, whatever its name.
        leading = positional.index(plain[0]) if sum(one.default is one.empty for one in plain) >= arrays else 0
        self.before = tuple(one.name for one in given[:leading])
        rest = [one for one in given[leading + arrays :] if one.kind not in (kinds.VAR_POSITIONAL, kinds.VAR_KEYWORD)]
        self.after = tuple(one.name for one in rest if one.name in NAMES)
        self.optional = {one.name for one in rest if one.default is not one.empty}
        self.names = frozenset(self.before + self.after)
        self._what, self._unknown = what, [one.name for one in rest if one.name not in (*NAMES, *self.optional)]
        self.is_plain = not (self.names or self._unknown)

    def call(self, function: Callable[..., Any], arrays: tuple[Array, ...], values: dict[str, Any]) -> Any:
        if self._unknown:
            raise InputError(
                f"{self._what} has the argument '{self._unknown[0]}', which nothing supplies; after the state it may "
                "take t (the time), rng (a random stream) and inputs (the series of model.inputs)"
            )
        keywords = {name: values[name] for name in self.after}
        if "inputs" in self.optional and not values["inputs"]:
            del keywords["inputs"]
        return function(*(values[name] for name in self.before), *arrays, **keywords)


@dataclass(frozen=True, eq=False)
class InputSeries:
    """Values [row] or [row, column] that drive a model. Before the first row, as in a spin-up, that row holds.

    With `times` they are interpolated linearly. Without, row k holds throughout step k + 1, which is `dt` long.
    """

    values: Array
    times: Array | None
    dt: float

    @property
    def end(self) -> float:
        """The latest time to which it can drive a model. A step that starts at the last row may still be taken."""
        return len(self.values) * self.dt if self.times is None else float(self.times[-1]) + self.dt

    def covers(self, t: float) -> bool:
        return t <= self.end + 1e-6 * self.dt

    def at(self, t: float, start: float) -> Any:
        """At the time t of a step that began at `start`."""
        if self.times is None:
            return self.values[min(max(0, int(start / self.dt + 1e-9)), len(self.values) - 1)]
        row = int(np.searchsorted(self.times, t, side="right"))
        if row in (0, len(self.times)):
            return self.values[max(0, row - 1)]
        share = (t - self.times[row - 1]) / (self.times[row] - self.times[row - 1])
        return self.values[row - 1] + share * (self.values[row] - self.values[row - 1])


class Inputs(dict[str, Any]):
    """Each series' value at one time: a number, or an array if it has several columns."""

    def __init__(self, series: Mapping[str, InputSeries], moment: Moment, elapsed: float = 0.0) -> None:
        super().__init__(moment.inputs or ())
        for name, one in series.items() if moment.inputs is None else ():
            start = moment.t
            if not one.covers(start + 2e-6 * one.dt):
                if not moment.repeats:
                    raise InputError(f"model.inputs.{name}: ends at time {one.end:g}; give a longer series")
                start -= one.end * ((start + 2e-6 * one.dt) // one.end)
            self[name] = one.at(start + elapsed, start).copy()

    def __missing__(self, name: str) -> Any:
        known = f"it has only {', '.join(self)}" if self else "it has none"
        raise InputError(f"the model asks for the input {name!r}, but {known}; add 'inputs: {{{name}: FILE}}' under it")
