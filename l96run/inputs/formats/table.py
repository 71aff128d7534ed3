"""The labelled table that every format is read into. What its numbers mean is decided later, by the config."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, excerpt, suggestion

MAX_NUMBERS = 2**25
"""In one file, so 256 MB as doubles."""


@dataclass
class Field:
    """A column or an array. It is read at first use, so that a fault in one that is not used does no harm."""

    shape: tuple[int, ...]
    source: Array | Callable[[], Array] | str
    """The values, how to get them, or why they cannot be had."""
    dims: tuple[str, ...] = ()
    units: str = ""
    is_text: bool = False
    cells: tuple[str, ...] = ()
    """Of a column of text, such as the names of stations."""

    @cached_property
    def values(self) -> Array:
        """Doubles, with NaN for what the file declares missing."""
        if isinstance(self.source, str):
            raise InputError(self.source)
        return self.source() if callable(self.source) else self.source

    @property
    def extent(self) -> tuple[int, ...]:
        """The shape without its axes of length 1, which MATLAB and netCDF add."""
        return tuple(length for length in self.shape if length != 1)


def field_of(values: Array, dims: tuple[str, ...] = (), units: str = "") -> Field:
    with np.errstate(invalid="ignore", over="ignore"):
        return Field(values.shape, np.asarray(values, float), dims, units)


@dataclass
class Table:
    name: str
    format: str
    fields: dict[str, Field]
    has_columns: bool = False
    """Whether the fields are the columns of one table, in order. One with no name is called by its number: '#0'."""
    lines: Array | None = None
    """The line of each row, in a text file."""
    empty_lines: list[int] = field(default_factory=list)
    """Rows of empty cells, which the fields leave out."""

    def where(self, row: int) -> str:
        return f"row {row} (from 0)" if self.lines is None else f"line {self.lines[row]}"

    def fault(self, problem: str, row: int | None = None) -> InputError:
        return InputError(f"{self.name}: {problem}" if row is None else f"{self.name}, {self.where(row)}: {problem}")

    def find(self, wanted: str | int, key: str) -> str:
        """The field that a user means by a name, in any case, or by a column's number."""
        names = list(self.fields)
        if isinstance(wanted, int):
            if str(wanted) in names and not self.has_columns:
                return str(wanted)
            if not self.has_columns or wanted >= len(names):
                raise self.fault(f"has no column {wanted} for '{key}'; it has {self.listing()}, counted from 0")
            return names[wanted]
        for spelt in (
            str,
            str.lower,
            lambda name: name.lower().partition("(")[0].partition("[")[0].strip("/ ").replace("/", "."),
        ):
            if matches := [name for name in names if spelt(name) == spelt(wanted)]:
                return matches[0]
        raise self.fault(f"has no {excerpt(wanted)} for '{key}'; {suggestion(wanted, names[:40])}")

    def listing(self, names: list[str] | None = None) -> str:
        names = list(self.fields) if names is None else names
        shown = [
            f"column {name[1:]}" if is_unnamed(name) and self.has_columns else excerpt(name, 30) for name in names[:12]
        ]
        if not self.has_columns:
            shapes = (" x ".join(map(str, self.fields[name].shape)) or "1" for name in names)
            shown = [f"{name} ({shape})" for name, shape in zip(shown, shapes, strict=False)]
        return (", ".join(shown) or "no numbers") + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def is_unnamed(name: str) -> bool:
    return name.startswith("#")


class Budget:
    """Keeps a file that claims huge arrays from filling the memory. The arrays that the user names come first."""

    def __init__(self, name: str, wanted: frozenset[str]) -> None:
        self._name, self._wanted = name, wanted

    def wants_part_of(self, group: str) -> bool:
        return any(name.startswith((f"{group}.", f"{group}/")) for name in self._wanted)

    def read(self, shapes: Mapping[str, tuple[int, ...]], read: Callable[[str], Field]) -> dict[str, Field]:
        fields, left = {}, MAX_NUMBERS
        for key in sorted(shapes, key=lambda key: (key not in self._wanted, math.prod(shapes[key]))):
            count = math.prod(shapes[key])
            if count <= left:
                fields[key], left = read(key), left - count
            else:
                fields[key] = Field(
                    shapes[key],
                    f"{self._name}: {excerpt(key)} has {count:,} numbers, which takes the file over the limit of "
                    f"{MAX_NUMBERS:,}; name it with 'variable', or save a shorter period",
                )
        return {key: fields[key] for key in shapes}


def decoded(raw: Array, attributes: Mapping[str, Any], dims: tuple[str, ...]) -> Field:
    """With the conventions of netCDF applied: fill values, valid ranges, packing and units."""

    def numbers(key: str) -> Array:
        value = np.ravel(attributes.get(key, ()))
        return value if value.dtype.kind in "fiu" else np.empty(0)

    with np.errstate(all="ignore"):
        values = np.array(raw, float)
        for fill in (*numbers("_FillValue"), *numbers("missing_value")):
            values[(values == fill) | (values == np.asarray(fill).astype(raw.dtype)) & (raw.dtype.kind == "f")] = np.nan
        for low in (*numbers("valid_min"), *numbers("valid_range")[:1]):
            values[values < low] = np.nan
        for high in (*numbers("valid_max"), *numbers("valid_range")[1:]):
            values[values > high] = np.nan
        values = values * numbers("scale_factor")[:1].prod() + numbers("add_offset")[:1].sum()
    units = next(iter(np.ravel(attributes.get("units", attributes.get("unit", "")))), "")
    return field_of(values, dims, units.decode(errors="replace") if isinstance(units, bytes) else str(units))
