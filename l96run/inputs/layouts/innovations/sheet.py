"""One quantity of a file, seen as a row for each observation. Each system's module makes these from its table."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from l96run.inputs.formats.table import Clock, FileArray, Table, field_of, text_field
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.labels import Labelling, categories
from l96run.inputs.layouts.names import with_named
from l96run.runtime.arrays import Array
from l96run.runtime.errors import named


class Rejection(NamedTuple):
    field: str
    """The column that holds the flag. If `keep` names it, the rejection is lifted."""
    rows: Array
    reason: str
    """Follows 'N observations are left out:'."""


@dataclass
class Sheet:
    table: Table
    system: str
    roles: dict[str, str]
    """The field for each role."""
    main: str
    """A field with an entry for each observation."""
    usual_axis: int = 0
    """If `main` has two axes: the one along which a field of one axis runs, unless its name says otherwise."""
    suffix: str = ""
    """What to append to a group's name to get this quantity's field in it."""
    rejections: list[Rejection] = field(default_factory=list)
    absent: tuple[int, str] | None = None
    """How many observations have no row at all, and why."""
    is_evaluated: Array | bool = False
    """The rows that were compared with the model, but not assimilated."""
    has_window: bool = True
    """Whether times are those of the observations within a cycle's window."""
    is_guessed: bool = False
    """Whether the roles come from the usual names of columns, and not from a format's definition."""
    counts_cycles: bool = False
    """Whether its cycles are only the rows of an array, which go on from those of the file before."""
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.table = replace(self.table, fields=dict(self.table.fields))
        main = self.table.fields[self.main]
        self.shape = main.extent or (1,)
        self.dims = _long_axes(main)
        self.size = math.prod(self.shape)
        if len(self.shape) > 2:
            raise self.table.fault(f"has arrays of {len(self.shape)} dimensions; give them time and station only")

    def find(self, name: str | int, argument: str) -> str:
        """The field that a user means by a name. Roles come before columns, so `pressure` works for every system."""
        if argument != "columns" and name in self.roles:
            return self.roles[str(name)]
        grouped = [key for key in self.table.fields if self.suffix and key.lower() == f"{name}{self.suffix}".lower()]
        leaves = [key for key in self.table.fields if key.lower() == f"metadata/{name}".lower()]
        return next(iter(grouped + leaves), None) or self.table.find(name, named(argument))

    def apply(self, choices: Choices) -> None:
        given = {role: None if name is None else self.find(name, "columns") for role, name in choices.columns.items()}
        self.roles = with_named(self.roles, given)

    def derive(self, role: str, values: Array | float | str, is_date: bool = False) -> None:
        """Fill a role with values that were worked out: one for each row, or one for all. Dates are in hours."""
        self.roles[role] = key = f"{role} as derived"
        if isinstance(values, str):
            self.table.fields[key] = text_field(np.array(values), f"{self.table.name}: '{role}' is a name")
        else:
            array = np.asarray(values, float)
            self.table.fields[key] = field_of(
                array.reshape(() if array.size == 1 else self.shape), clock=Clock(epoch=0) if is_date else None
            )

    def numbers(self, name: str) -> Array:
        return self.spread(name, self.table.fields[name].values)

    def role(self, role: str) -> Array | None:
        return self.numbers(self.roles[role]) if role in self.roles else None

    def categories(self, name: str) -> Labelling:
        labels, index = categories(self.table.fields[name])
        return labels, self.spread(name, index)

    def has_words(self, name: str) -> bool:
        return self.table.fields[name].has_words

    def spread(self, name: str, values: Array) -> Array:
        """A field's values, repeated along the axes that it lacks."""
        values, dims = values.squeeze(), _long_axes(self.table.fields[name])
        if len(self.shape) == 2 and values.ndim == 1:
            is_time = name in (self.roles.get(role) for role in ("time", "date", "cycle"))
            axis = self.usual_axis ^ (is_time and self.is_guessed)
            if dims and dims[0] in self.dims:
                axis = self.dims.index(dims[0])
            elif values.size != self.shape[axis]:
                axis = 1 - axis
            values = np.expand_dims(values, 1 - axis)
        elif values.ndim == 2 and dims and dims == self.dims[::-1]:
            values = values.T
        try:
            return np.broadcast_to(values, self.shape).reshape(-1)
        except ValueError:
            problem = f"{self.table.listing([name])} does not fit the innovations; give it their shape"
            raise self.table.fault(problem) from None

    def reject(self, name: str, rows: Array, reason: str) -> None:
        self.rejections.append(Rejection(name, rows, reason))


def _long_axes(item: FileArray) -> tuple[str, ...]:
    return tuple(dim for dim, length in zip(item.dims, item.shape, strict=False) if length != 1)
