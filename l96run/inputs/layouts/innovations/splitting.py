"""The groups that observations are judged in: a type, and a value or bin of each column that the user splits by."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from l96run.inputs.layouts.innovations.sheet import Sheet
from l96run.runtime.arrays import Array
from l96run.runtime.errors import named

MOST_GROUPS = 20_000
_LAYERS = (0, 1, 10, 50, 100, 200, 300, 400, 500, 700, 850, 925, 1100)
"""In hPa."""
_MOST_VALUES, _MOST_WHOLE_VALUES, _BINS = 20, 200, 8

Labelling = tuple[list[str], Array]
"""Some labels, and the index of each row's among them."""


class Key(NamedTuple):
    type: str
    variable: str
    """Tells apart what has the same type, such as the two components of a wind."""
    parts: tuple[str, ...]

    def order(self) -> list[tuple[float, str]]:
        """With numbers and bins by their size."""
        return [(_leading_number(label), label) for label in (self.type, self.variable, *self.parts)]


def _leading_number(label: str) -> float:
    try:
        number = float(label.partition("..")[0])
    except ValueError:
        return math.inf
    return math.inf if math.isnan(number) else number


class Splitter:
    """The first file decides whether a column is binned, and how, so that all the files of a series are split alike."""

    def __init__(self, by: dict[str, tuple[float, ...]]) -> None:
        self._by, self._binners = by, dict[str, Callable[[Array], Labelling] | None]()

    def groups(self, sheet: Sheet) -> Iterator[tuple[Key, Array]]:
        """Each with the numbers of its rows."""
        nothing: Labelling = [""], np.zeros(sheet.size, int)
        kinds = [
            sheet.categories(sheet.roles[role]) if role in sheet.roles else nothing for role in ("type", "variable")
        ]
        if "type" not in sheet.roles:
            kinds.reverse()
        labellings = [*kinds, *(self._split(sheet, column) for column in self._by)]
        code = np.zeros(sheet.size, np.int64)
        for labels, index in labellings:
            if len(labels) > 1:
                code = np.unique(code * len(labels) + index, return_inverse=True)[1]
        if code.max(initial=0) >= MOST_GROUPS:
            advice = f"give {named('by')} bins, or {named('columns')} another column for the type"
            raise sheet.table.fault(f"would be split into more than {MOST_GROUPS:,} groups; {advice}")
        order = np.argsort(code, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(code[order])) + 1):
            kind, variable, *parts = (labels[index[rows[0]]] for labels, index in labellings)
            unnamed = "none" if sheet.roles.keys() & {"type", "variable"} else "all"
            yield Key(kind or unnamed, variable, tuple(part or "none" for part in parts)), rows

    def _split(self, sheet: Sheet, column: str) -> Labelling:
        if column in ("channel", "pressure", "height", "level") and column not in sheet.roles and not sheet.is_guessed:
            return [""], np.zeros(sheet.size, int)  # Another quantity or file may have it.
        name = sheet.find(column, "by")
        if column not in self._binners:
            self._binners[column] = _binner(sheet, name, self._by[column])
        binner = self._binners[column]
        return sheet.categories(name) if binner is None else binner(sheet.numbers(name))

    @property
    def unseen(self) -> list[str]:
        return [column for column in self._by if column not in self._binners]


def _binner(sheet: Sheet, name: str, edges: tuple[float, ...]) -> Callable[[Array], Labelling] | None:
    """None if each value is a group of its own."""
    if edges:
        return lambda values: _between(values, np.array(edges))
    roles = {role for role, other in sheet.roles.items() if other == name}
    if sheet.has_words(name) or roles & {"channel", "station", "type", "variable"}:
        return None
    values = sheet.numbers(name)
    distinct = np.unique(values[np.isfinite(values)])
    if "pressure" in roles:
        layers = np.array(_LAYERS) * (100 if sheet.is_guessed and distinct.size and distinct[-1] > 2000 else 1)
        return lambda values: _between(values, layers)
    if distinct.size <= (_MOST_WHOLE_VALUES if (distinct % 1 == 0).all() else _MOST_VALUES):
        return None
    rough = float(np.ptp(np.quantile(distinct, [0.01, 0.99]))) / _BINS
    power = 10.0 ** math.floor(math.log10(rough))
    width = power * next(factor for factor in (1, 2, 5, 10) if factor * power >= rough)
    return lambda values: _of_width(values, width)


def _between(values: Array, edges: Array) -> Labelling:
    """A bin holds its lower edge, and the last one its upper edge too."""
    index = np.searchsorted(edges, values, "right") - (values == edges[-1])
    bounds = [-math.inf, *edges.tolist(), math.inf]
    labels = [f"{low:g}..{high:g}" for low, high in zip(bounds, bounds[1:], strict=False)]
    return [*labels, ""], np.where(np.isnan(values), len(labels), index)


def _of_width(values: Array, width: float) -> Labelling:
    steps, index = np.unique(np.floor(values / width) + 0.0, return_inverse=True)
    return [f"{step * width:.10g}..{(step + 1) * width:.10g}" if np.isfinite(step) else "" for step in steps], index
