"""The fields of a model, and where each lies in its flat state."""

import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, suggestion

IMPLIED_NAMES = ("state", "hidden")
"""The field names of a model that declares none: one for its sites, and one for any variables after them."""


@dataclass(frozen=True)
class Field:
    """A quantity with a value at every site of a model's grid.

    `scale` is the typical size of its errors: each variance that a config gives for the whole state is multiplied by
    its square. No analysis goes below `lower` or above `upper`.
    """

    units: str = ""
    scale: float = 1.0
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.units, str):
            raise InputError(f"a field's units are text, as in Field(units='m') (got {self.units!r})")
        for name, unbounded in ("scale", 1.0), ("lower", -math.inf), ("upper", math.inf):
            value = getattr(self, name)
            if value is None or (name != "scale" and isinstance(value, float) and value == unbounded):
                object.__setattr__(self, name, 1.0 if name == "scale" else None)
            elif isinstance(value, numbers.Real) and not isinstance(value, bool) and abs(float(value)) <= 1e100:
                object.__setattr__(self, name, float(value))
            else:
                raise InputError(f"a field's {name} is one finite number (got {value!r})")
        if self.scale < 0:
            raise InputError(f"a field's scale is the size of its errors, so 0 or more (got {self.scale:g})")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise InputError(f"a field's lower bound, {self.lower:g}, must be below its upper one, {self.upper:g}")


@dataclass(frozen=True, kw_only=True)
class PlacedField(Field):
    """A field with its name, and its variables `start` to `stop` of the state."""

    name: str
    start: int
    stop: int
    on_grid: bool = True
    """Whether it has one variable at each site. Hidden variables need not."""

    @property
    def part(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def bounds(self) -> tuple[float, float]:
        """(lower, upper), infinite where there is none."""
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper

    @property
    def label(self) -> str:
        """The field's name with its units, such as 'level (m)'."""
        return f"{self.name} ({self.units})" if self.units else self.name


@dataclass(frozen=True)
class StateLayout:
    """The fields of a state, one after another. Iterate over it, or index it by a field's name or number."""

    fields: tuple[PlacedField, ...]
    is_declared: bool = False
    """Whether the model names its fields. If not, they follow from its `size` and `state_size`."""

    @classmethod
    def declared(cls, fields: Mapping[str, Field], sites: int) -> Self:
        placed = (
            PlacedField(one.units, one.scale, one.lower, one.upper, name=name, start=k * sites, stop=(k + 1) * sites)
            for k, (name, one) in enumerate(fields.items())
        )
        return cls(tuple(placed), True)

    @classmethod
    def implied(cls, sites: int, state_size: int, names: tuple[str, str] = IMPLIED_NAMES) -> Self:
        return cls((PlacedField(name=names[0], start=0, stop=sites),)).extended(state_size, names[1])

    def extended(self, state_size: int, name: str = IMPLIED_NAMES[1], scale: float = 1.0) -> Self:
        """The layout of a longer state, whose further variables make one more field, off the grid."""
        if state_size <= self.size:
            return self
        while name in self.names:
            name += "_"
        rest = PlacedField(name=name, start=self.size, stop=state_size, on_grid=False, scale=scale)
        return type(self)((*self.fields, rest), self.is_declared)

    def with_extras(self, state_size: int) -> Self:
        """The layout with the variables that a method appends to the state.

        Their scale is 0, so they get no added noise.
        """
        return self.extended(state_size, "extras", scale=0.0)

    def as_json(self) -> list[dict[str, Any]]:
        return [dict(vars(one)) for one in self.fields]

    @classmethod
    def from_json(cls, fields: list[dict[str, Any]]) -> Self:
        return cls(tuple(PlacedField(**one) for one in fields), True)

    def __iter__(self) -> Iterator[PlacedField]:
        return iter(self.fields)

    def __len__(self) -> int:
        return len(self.fields)

    def __getitem__(self, key: str | int) -> PlacedField:
        return self.fields[self.number(key) if isinstance(key, str) else key]

    def number(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"the model has no field '{name}'; {suggestion(name, self.names)}")
        return self.names.index(name)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.fields)

    @property
    def size(self) -> int:
        """The number of variables in the whole state."""
        return self.fields[-1].stop

    def per_variable(self, values: Any) -> Array:
        """Repeat one value for each field into one for each variable of the state."""
        return np.repeat(values, [one.size for one in self.fields], axis=-1)

    @cached_property
    def field_numbers(self) -> Array:
        """For each variable, the number of its field."""
        return self.per_variable(np.arange(len(self)))

    @cached_property
    def scales(self) -> float | Array:
        """The scale of each variable, or one number if all have the same."""
        scales = [one.scale for one in self.fields]
        return scales[0] if len(set(scales)) == 1 else self.per_variable(scales)

    @cached_property
    def is_bounded(self) -> bool:
        return any(one.lower is not None or one.upper is not None for one in self.fields)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """(lower, upper) of each variable, infinite where there is none."""
        lower, upper = self.per_variable(np.transpose([one.bounds for one in self.fields]))
        return lower, upper

    def clip(self, states: Array) -> Array:
        """The nearest states [..., variable] within the bounds. Variables after the last field have none."""
        if not self.is_bounded:
            return states
        within = np.array(states, np.result_type(states, float))
        for one in self.fields:
            if one.lower is not None or one.upper is not None:
                np.clip(within[..., one.part], one.lower, one.upper, out=within[..., one.part])
        return within

    def reflect(self, states: Array) -> Array:
        """The states mirrored in any bound that they passed. Unlike clipping, this keeps different values different."""
        return self.clip(2 * self.clip(states) - states) if self.is_bounded else states

    def split(self, states: Array) -> list[Array]:
        """Each field of states [..., variable], as a view."""
        return [states[..., one.part] for one in self.fields]
