"""The labelled table that every format is read into. What its numbers mean is decided later, by the config."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, excerpt, suggestion

CIRCLE = "circle"
"""The unit of places that are shares of the ring, from 0 to 1."""


class NoObservations(InputError):
    """A file is valid but empty. A series goes on without it."""


@dataclass(frozen=True)
class Clock:
    """What a format knows of a field of times."""

    per_step: float | None = None
    """The field's time in one model step, where the format fixes it."""
    epoch: float | None = None
    """For dates: the date of the value 0, in hours since 1970 began."""
    hours: float = 1.0
    """The hours in one of the field's units."""
    calendar: str = "standard"


@dataclass
class FileArray:
    """A column or an array. It is read at first use, so that a fault in one that is not used does no harm."""

    shape: tuple[int, ...]
    source: Array | Callable[[], Array] | str
    """The values, how to get them, or why they cannot be had."""
    dims: tuple[str, ...] = ()
    units: str = ""
    is_text: bool = False
    text: Sequence[str] | Array | Callable[[], Sequence[str]] | None = None
    """The entries as they were written, where the file holds text."""
    clock: Clock | None = None
    is_boolean: bool = False
    """Whether it holds true and false, as 1 and 0."""

    @cached_property
    def values(self) -> Array:
        """Doubles, with NaN for what the file declares missing."""
        if isinstance(self.source, str):
            raise InputError(self.source)
        return self.source() if callable(self.source) else self.source

    @cached_property
    def labels(self) -> Array:
        """Every entry as text, so that 70001 and KXYZ can name stations in one column."""
        if self.text is not None:
            return np.asarray(self.text() if callable(self.text) else self.text, str)
        numbers, index = np.unique(self.values, return_inverse=True)
        return np.array(["" if np.isnan(number) else f"{number:.16g}" for number in numbers], str)[index]

    @cached_property
    def has_words(self) -> bool:
        """Whether any entry is neither a number nor a date."""
        try:
            return self.is_text or self.values is None
        except ValueError:
            return True

    @property
    def is_date(self) -> bool:
        return self.clock is not None and self.clock.epoch is not None

    @property
    def dates(self) -> Array | None:
        """The values in hours since 1970 began, or None if they are not dates."""
        clock = self.clock
        return None if clock is None or clock.epoch is None else clock.epoch + clock.hours * self.values

    @property
    def extent(self) -> tuple[int, ...]:
        """The shape without its axes of length 1, which MATLAB and netCDF add."""
        return tuple(length for length in self.shape if length != 1)


def field_of(values: Array, dims: tuple[str, ...] = (), units: str = "", clock: Clock | None = None) -> FileArray:
    with np.errstate(invalid="ignore", over="ignore"):
        return FileArray(
            values.shape, np.asarray(values, float), dims, units, clock=clock, is_boolean=values.dtype == bool
        )


def text_field(labels: Array, problem: str, dims: tuple[str, ...] = ()) -> FileArray:
    """A FileArray of text. `problem` is the error message for a caller that asks it for numbers."""
    return FileArray(labels.shape, problem, dims, is_text=True, text=labels)


@dataclass(frozen=True)
class Screen:
    """Rows that the format's own QC keeps from being assimilated, unless `keep` names the field."""

    field: str
    failed: Array
    reason: str
    """The words that follow 'N observations' in a note; or, for an error, the whole message."""
    is_error: bool = False


@dataclass
class Table:
    name: str
    format: str
    """The format's name, for messages only. What a layout must know of a format is declared in the fields below."""
    fields: dict[str, FileArray]
    """The columns or arrays by name. One in a group is named by its path, as in 'run/y'."""
    has_columns: bool = False
    """Whether the fields are the columns of one table, in order. One with no name is called by its number: '#0'."""
    lines: Array | None = None
    """The line of each row, in a text file."""
    empty_lines: list[int] = field(default_factory=list)
    """Rows of empty cells, which the fields leave out."""
    attributes: dict[str, Any] = field(default_factory=dict)
    remarks: list[tuple[int, str]] = field(default_factory=list)
    """What the reader has to say, each with its level of logging."""
    digest: str = ""
    sheet: str | None = None
    """Of a workbook, the one that was read."""
    system: str = ""
    """The assimilation system that writes this format."""
    roles: dict[str, str] = field(default_factory=dict)
    """The field for each role, where the format fixes it. 'variable' is the state variable observed, from 1, or 0."""
    screens: list[Screen] = field(default_factory=list)
    keeps_order: bool = False
    """Whether the order of the rows is that in which a serial filter should take the stations."""
    has_shapes: bool = True
    """False if the file gives only runs of numbers, and not the shape of the array that was written."""
    doubt_of_order: str = ""
    """Why its rows may not be cycles 1, 2, 3 and so on. It is a warning if nothing else gives their times."""
    unfit: str = ""
    """Why it can only be diagnosed, and not assimilated."""

    def group_of(self, name: str) -> "Table":
        """The fields that belong with this one: those of its group, then those above that they do not hide."""
        fields: dict[str, str] = {}
        groups = [] if self.has_columns else name.split("/")[:-1]
        for depth in range(len(groups), -1, -1):
            for key in self.fields:
                *path, last = [key] if self.has_columns else key.split("/")
                if path == groups[:depth]:
                    fields.setdefault(last, key)
        return replace(self, fields={key: self.fields[key] for key in fields.values()})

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
        for spelt in (str, str.lower, _bare, lambda name: _bare(name).partition("@")[0]):
            if matches := [name for name in names if spelt(name) == spelt(wanted)]:
                return matches[0]
        if len(matches := [name for name in names if name.lower().endswith(f"/{wanted.lower()}")]) == 1:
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


def _bare(name: str) -> str:
    return name.lower().partition("(")[0].partition("[")[0].strip("/ ").replace("/", ".")
