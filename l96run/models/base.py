"""What a model must supply, and the runs over many steps that follow from it."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Protocol, Self

import numpy as np
from pydantic import ConfigDict, Discriminator, Tag, ValidationError, model_validator

from l96run.extension.derivatives import variations
from l96run.extension.options import (
    BLOCK,
    MANY,
    ONE,
    ArrayInFile,
    Count,
    FileOrMatrix,
    Matrix,
    NonNegative,
    Positive,
    option,
)
from l96run.extension.registry import Component
from l96run.geometry import Grid
from l96run.geometry.fields import IMPLIED_NAMES, Field, StateLayout
from l96run.models import fields as by_field
from l96run.models.arguments import ARGUMENTS, OwnFunction, Unchecked, as_states, checked, checked_steps, signature_of
from l96run.models.moment import InputSeries, Moment, current, during, trial_moment
from l96run.models.noise import CorrelatedNoise
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, SettingError

if TYPE_CHECKING:
    from l96run.models.linearisation import Lineariser

_ring = lru_cache(Grid.ring)
_BLOWN_UP = 1e8
"""A variable that has grown by this factor in a few steps is no fair sample."""
_NEWER_KEYS = ("noise_rate", "inputs")
"""A plug-in whose class gives one of these names a meaning of its own keeps it."""
NOISE_KEYS = ("noise_variance", "noise_covariance", "noise_rate")


def _form_of_rate(value: Any) -> str:
    if isinstance(value, list | tuple):
        return MANY
    return BLOCK if isinstance(value, str | dict | ArrayInFile) else ONE


NumberOrMatrix = Annotated[
    Annotated[NonNegative, Tag(ONE)] | Annotated[FileOrMatrix, Tag(BLOCK)] | Annotated[Matrix, Tag(MANY)],
    Discriminator(_form_of_rate),
]


class Linearisation(Protocol):
    """A run over some cycles, with its derivatives.

    Its inputs are rows: the state at the start, then, optionally, a kick added at the end of each cycle.
    """

    states: Array

    def tangent(self, changes: Array) -> Array:
        """Changes of the inputs [..., row, site] to changes of the states [..., cycle, site]."""

    def adjoint(self, forcing: Array) -> Array:
        """A gradient at the states [cycle, site] to the gradient at the inputs [row, site]."""


class Model(Component):
    """A model needs `step`. Its `tangent` and `adjoint` follow from that, unless it has its own.

    Each is written for one state. Callers may give a stack of states, with the variables along the last axis.
    """

    # So that a plain `size = 3` sets a default, and `F = 8` a constant.
    model_config = ConfigDict(ignored_types=(int, float, list, tuple, dict, np.ndarray, Grid, by_field.OnlyOnInstances))
    family = "model"
    default_name = "lorenz96"
    is_linear: ClassVar[bool] = False
    is_flow: ClassVar[bool] = False
    """Whether it integrates a differential equation, so that one Lyapunov exponent is zero."""
    is_homogeneous: ClassVar[bool] = False
    """Whether its statistics are the same at every site."""
    days_per_time_unit: ClassVar[float | None] = None
    how_to_resize: ClassVar[str] = "remove this key, since the size follows from the grid"
    unseen_options: ClassVar[tuple[str, ...]] = NOISE_KEYS
    """Real-valued options on which a forecast does not depend smoothly, so that they cannot be estimated."""
    implied_fields: ClassVar[tuple[str, str]] = IMPLIED_NAMES
    """Without `fields`: the names of the sites and of any hidden variables."""

    if TYPE_CHECKING:

        @property
        def fields(self) -> Mapping[str, Field]: ...

        def split(self, x: Array) -> tuple[Array, ...]: ...

        def join(self, *given: Any, **by_name: Any) -> Array: ...

    else:  # These are for users. Our code reads `layout_of(model)`, since a plug-in may have options of these names.
        fields = by_field.OnlyOnInstances(by_field.implied_fields)
        split = by_field.OnlyOnInstances(lambda model: partial(by_field.split, model))
        join = by_field.OnlyOnInstances(lambda model: partial(by_field.join, model))

    size: Count = option(40, "sites on the ring")
    dt: Positive = option(1.0, "time units per step")
    noise_variance: NonNegative = option(0.0, "Q = this x I, once per cycle; a field's scale² multiplies it")
    noise_covariance: FileOrMatrix | None = option(None, "the whole of Q instead: a file, or a list of rows")
    noise_rate: NumberOrMatrix | None = option(None, "Q per unit of time instead: a number x I, or a whole matrix")
    inputs: dict[str, Any] | None = option(None, "series that drive the model, as {name: file}")

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if isinstance(vars(cls).get("grid"), Grid):  # It is no key of a config, even as `grid: Grid = ...`.
            cls.__annotations__.pop("grid", None)
        fields = vars(cls).get("fields")
        if by_field.declares_fields(fields) or (isinstance(fields, dict) and "fields" not in cls.__annotations__):
            by_field.checked_fields(fields, cls.__name__)
            cls.__annotations__.pop("fields", None)
        for name in _NEWER_KEYS:
            if any(name in vars(base) for base in cls.__mro__) and name not in cls.__annotations__:
                cls.__annotations__[name] = ClassVar
        if not cls.has_usual_key("noise_rate"):
            cls.unseen_options = tuple(name for name in cls.unseen_options if name != "noise_rate")
        for name in ARGUMENTS:
            function = inspect.getattr_static(cls, name)
            if inspect.isfunction(function) and not hasattr(function, "unchecked"):
                setattr(cls, name, checked(name, function))

    @classmethod
    @cache
    def has_usual_key(cls, key: str) -> bool:
        """Whether this key means what it does for our models, and is not a plug-in's own."""
        owners = [base for base in cls.__mro__ if key in inspect.get_annotations(base)]
        return bool(owners) and owners[0].__module__.startswith("l96run.")

    def usual_value(self, key: str) -> Any:
        """The value of one of our keys. It is None if unset, or if a plug-in uses that name for its own option."""
        return getattr(self, key) if self.has_usual_key(key) else None

    def __getstate__(self) -> dict[Any, Any]:
        return super().__getstate__() | {"__dict__": self._without_caches()}

    def __copy__(self) -> Self:
        other = super().__copy__()
        object.__setattr__(other, "__dict__", self._without_caches())
        return other

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return Component.__deepcopy__(self.__copy__(), memo)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            getattr(self, key) == getattr(other, key) for key in type(self).model_fields
        )

    def _without_caches(self) -> dict[str, Any]:
        """The attributes without cached properties, which depend on the options and may not be picklable."""
        cached = {name for name in self.__dict__ if isinstance(getattr(type(self), name, None), cached_property)}
        return {name: value for name, value in self.__dict__.items() if name not in cached - {"from_files"}}

    @model_validator(mode="after")
    def _size_follows_grid(self) -> Self:
        if not isinstance(grid := self.grid, Grid):
            raise SettingError(
                "",
                f"the attribute 'grid' of '{self.name}' is a {type(grid).__name__}; make it an l96run.Grid, as in "
                "Grid(shape=(7, 10), periodic=(False, True)), or give it another name",
            )
        if grid.size != self.size:
            is_fixed = isinstance(type(self).grid, Grid) and self.size != Model.model_fields["size"].default
            if "size" in self.model_fields_set or is_fixed:
                raise SettingError("size", f"is {self.size}, but '{self.name}' has a {grid}; {self.how_to_resize}")
            self.__dict__["size"] = grid.size
        return self

    @model_validator(mode="after")
    def _one_noise(self) -> Self:
        keys = [key for key in NOISE_KEYS if self.usual_value(key)]
        if len(keys) > 1:
            raise SettingError(keys[0], f"{keys[1]} already gives the whole of Q; remove one of them")
        return self

    @property
    def grid(self) -> Grid:
        """Where the `size` sites lie. A model that names another grid need not repeat its size."""
        return _ring(self.size)

    @property
    def group_velocity(self) -> float:
        """Sites per unit of time at which errors travel along the first axis. A local smoother's taper follows them."""
        return 0.0

    @property
    def state_size(self) -> int:
        """Each field has `size` variables. Hidden ones may follow the last."""
        return self.size * self._field_count

    @cached_property
    def _field_count(self) -> int:
        return len(by_field.declared_fields(self)) or 1

    @cached_property
    def _layout(self) -> StateLayout:
        return by_field.worked_out_layout(self)

    @property
    def substeps(self) -> int:
        """Integration steps within one `step`."""
        return 1

    def positions(self) -> Array:
        """Where on the grid each variable of the state sits."""
        return np.concatenate([self.grid.points()] * self._field_count)

    def scales(self) -> Array:
        """The size of each variable's error at the start, in units of the root of `initial.variance`."""
        return np.full(self.state_size, self._layout.scales)

    @cached_property
    def noise_key(self) -> str | None:
        """The key that gives Q, if any does."""
        return next((key for key in NOISE_KEYS if self.usual_value(key)), None)

    @property
    def has_noise(self) -> bool:
        return self.noise_key is not None

    @property
    def has_noise_rate(self) -> bool:
        return self.noise_key == "noise_rate"

    @property
    def scalar_noise(self) -> float | None:
        """The q of Q = q diag(scale²), or None if Q is a whole matrix."""
        given = getattr(self, self.noise_key or "noise_variance")
        return given * (self.dt if self.has_noise_rate else 1) if isinstance(given, float | int) else None

    @property
    def Q(self) -> Array:
        """The covariance of one cycle's noise. With `noise_rate`, outside a run, a cycle is one step."""
        if (q := self.scalar_noise) is None:
            return self._correlated.Q * self.dt if self.has_noise_rate else self._correlated.Q
        return q * self._layout.scales**2 * self._admissible(np.eye(self.state_size))

    def noise(self, white: Array) -> Array:
        """That noise, from independent draws of variance 1."""
        if (q := self.scalar_noise) is None:
            return self._correlated(white) * math.sqrt(self.dt if self.has_noise_rate else 1)
        return math.sqrt(q) * self._layout.scales * self._admissible(white)

    def admissible(self, changes: Array) -> Array:
        """Changes of the state, projected on those that the equations allow. `noise_variance` acts only on these."""
        return changes

    @cached_property
    def _admissible(self) -> Callable[[Array], Array]:
        return OwnFunction(self, "admissible") if self.writes("admissible") else self.admissible

    @cached_property
    def from_files(self) -> dict[str, Any]:
        """By key, what the files that it names hold, once a plan has read and checked them."""
        return {}

    def take_noise_covariance(self, Q: Array) -> None:
        """Store the matrix of `noise_covariance` or `noise_rate`, once a plan has read and checked it."""
        self.from_files[str(self.noise_key)] = CorrelatedNoise(Q)

    @property
    def _correlated(self) -> CorrelatedNoise:
        assert self.noise_key is not None
        if self.noise_key not in self.from_files:
            rows = getattr(self, self.noise_key)
            assert isinstance(rows, tuple), f"the file of {self.noise_key} has not been read"
            self.take_noise_covariance(np.array(rows))
        return self.from_files[self.noise_key]

    @property
    def input_series(self) -> Mapping[str, InputSeries]:
        return self.from_files.get("inputs", {})

    @property
    def input_widths(self) -> Mapping[str, int]:
        """The inputs that a built-in model takes, with the length of a row of each."""
        return {}

    @cached_property
    def asks_for(self) -> frozenset[str]:
        """Which of `t`, `rng` and `inputs` its functions take."""
        written = [name for name in (*ARGUMENTS, "tendency") if self._writes_if_any(name)]
        named = frozenset().union(*(signature_of(self, name).names for name in written))
        return named | {"inputs"} if self.input_widths and self.usual_value("inputs") else named

    def _writes_if_any(self, function: str) -> bool:
        """Whether the class writes this function. A `tendency` counts only in an ODEModel, which calls it."""
        is_called = any(base.__module__.startswith("l96run.") and function in vars(base) for base in type(self).__mro__)
        return is_called and self.writes(function)

    @property
    def is_own(self) -> bool:
        """Whether a plug-in's code takes its steps."""
        return self.writes(self.defining_name)

    def with_physics(self, change: Callable[["Model"], Any]) -> Any:
        """The model that `change` makes of this one. A wrapper stays, and has its inner model changed."""
        return change(self)

    def shortened(self, share: float) -> Self:
        """The same model with a step of `share` times `dt`."""
        return self.model_copy(update={"dt": share * self.dt})

    def initial_state(self, rng: np.random.Generator) -> Array:
        """A random state from which the spin-up starts."""
        return self._layout.clip(self._layout.scales * rng.standard_normal(self.state_size))

    @partial(checked, "step")
    def step(self, x: Array) -> Array:
        """The state one `dt` later, or each of a stack of states."""
        raise InputError(f"the model '{self.name}' has no step(self, x); write one")

    @partial(checked, "tangent")
    def tangent(self, x: Array, dx: Array) -> Array:
        """M dx, where M is the derivative of `step` at the state x."""
        return dx @ self.lineariser.jacobian(x).T

    @partial(checked, "adjoint")
    def adjoint(self, x: Array, dy: Array) -> Array:
        """Mᵀ dy."""
        return dy @ self.lineariser.jacobian(x)

    def advance(self, x: Array, steps: int, t: float | None = None) -> Array:
        """The state after `steps` steps from the time t, which is 0 unless given."""
        x, step, first = as_states(self, x), self.unchecked.step, current.get()
        if self.asks_for:
            first = first or Moment()
            for k in range(checked_steps(steps)):
                with during(first._replace(t=(first.t if t is None else t) + k * self.dt)):
                    x = step(x)
            return x
        for _ in range(checked_steps(steps)):
            x = step(x)
        return x

    def with_options(self, options: Mapping[str, Any]) -> Self:
        """The same model with other values for some options."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        try:
            other = type(self).model_validate(given | dict(options))
        except ValidationError as error:
            raise InputError(
                f"the model '{self.name}' refuses {dict(options)}: {error.errors()[0]['msg']}; declare the option's "
                "limits, as in option(1.0, 'what it is', gt=0), and an estimate will stay within them"
            ) from None
        other.from_files.update({key: value for key, value in self.from_files.items() if key not in options})
        return other

    def advance_each(self, members: Array, steps: int, options: Mapping[str, Array]) -> Array:
        """Advance each member with its own values of some options, which are arrays [member, ...]."""
        return np.array([model.advance(x, steps) for model, x in zip(self.for_each(options), members, strict=True)])

    def for_each(self, options: Mapping[str, Array]) -> Iterator[Self]:
        """The model with each member's values of these options."""
        rows = zip(*(values.tolist() for values in options.values()), strict=True)
        return (self.with_options(dict(zip(options, row, strict=True))) for row in rows)

    def trajectory(self, inputs: Array, cycles: int, steps: int) -> Array:
        """The state after each of `cycles` cycles of `steps` steps. For `inputs`, see Linearisation."""
        states = np.empty((cycles, self.state_size))
        x = inputs[0]
        for cycle in range(cycles):
            x = self.advance(x, steps, cycle * steps * self.dt) if self.asks_for else self.advance(x, steps)
            states[cycle] = x = x + (inputs[cycle + 1] if len(inputs) > 1 else 0)
        return states

    def linearise(self, inputs: Array, cycles: int, steps: int) -> Linearisation:
        return self.lineariser.run(inputs, cycles, steps)

    @cached_property
    def lineariser(self) -> "Lineariser":
        from l96run.models.linearisation import Lineariser

        shape = self.grid.shape if self.state_size == self.size else (self.state_size,)
        has_tangent, has_adjoint = (
            getattr(type(self), name) is not getattr(Model, name) for name in ("tangent", "adjoint")
        )
        return Lineariser(self, self.defining_function, shape, (has_tangent, has_adjoint))

    @cached_property
    def unchecked(self) -> Unchecked:
        return Unchecked(self)

    @property
    def defining_name(self) -> str:
        """The name of the simplest function that holds all the model's physics, such as `tendency` or `step`."""
        return "step"

    def defining_function(self, x: Array) -> Array:
        """That function's value at one state."""
        return self.unchecked.step(x)

    def writes(self, function: str) -> bool:
        """Whether a plug-in supplies this function itself."""
        return not getattr(type(self), function).__module__.startswith("l96run.")

    def sample_states(self) -> Array:
        """Four unlike states from short runs, on which to try out the model's code."""
        rng = np.random.default_rng(0)
        states = np.array([self.initial_state(rng) for _ in range(4)], float)
        with np.errstate(all="ignore"), during(trial_moment()):
            for index in range(1, 4):
                early = self.advance(states[index], 1)
                later, known = self.advance(early, 5 * index), np.abs(states).max(axis=0) + np.abs(early)
                if np.isfinite(later).all() and np.all(np.abs(later) <= _BLOWN_UP * known, where=known > 0):
                    states[index] = later
        scales = self.scales()
        changes = 0.05 * variations(states, np.where(scales > 0, scales, 1.0)) * rng.standard_normal(states.shape)
        return self._layout.reflect(states + changes)
