"""The groups that observations are judged in: a type, and a value or bin of each column that the user splits by."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from l96run.inputs.layouts.innovations.sheet import Sheet
from l96run.inputs.layouts.innovations.spool import Distinct
from l96run.inputs.layouts.labels import Labelling, label_of, number_of
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError, named

MOST_GROUPS = 20_000
_LAYERS = (0, 1, 10, 50, 100, 200, 300, 400, 500, 700, 850, 925, 1100)
"""In hPa."""
_MOST_VALUES, _MOST_WHOLE_VALUES, _BINS = 20, 200, 8
_VERTICAL = ("channel", "pressure", "height", "level")
_PADDED = re.compile("0[0-9]")


class Key(NamedTuple):
    type: str
    variable: str
    """Tells apart what has the same type, such as the two components of a wind."""
    parts: tuple[str, ...]

    def order(self) -> list[tuple[float, str]]:
        """A key that sorts groups by name, with numbers and bins by their size."""
        return [(_leading_number(label), label) for label in (self.type, self.variable, *self.parts)]


def _leading_number(label: str) -> float:
    try:
        number = float(label.partition("..")[0])
    except ValueError:
        return math.inf
    return math.inf if math.isnan(number) else number


class _Numbering:
    """It numbers labels in the order in which they come, the same in every file."""

    def __init__(self) -> None:
        self.numbers: dict[Any, int] = {}

    def of(self, labels: Iterable[Any]) -> Array:
        return np.array([self.numbers.setdefault(label, len(self.numbers)) for label in labels])


class _Split:
    """One column to split by. Whether it is binned, and how, is decided once all the files have been seen."""

    def __init__(self, column: str, edges: tuple[float, ...]) -> None:
        self.column, self._edges, self._labels, self._distinct = column, edges, _Numbering(), Distinct()
        self.is_seen = self._has_names = self._has_too_many = self._is_pressure = self._may_be_pascals = False
        self._labels.of([""])

    def columns(self, sheet: Sheet) -> tuple[Array, Array]:
        """The number of each row's label, and its value."""
        label, value = np.zeros(sheet.size), np.full(sheet.size, np.nan)
        if self.column in _VERTICAL and self.column not in sheet.roles and not sheet.is_guessed:
            return label, value  # Another quantity or file may have it.
        name = sheet.find(self.column, "by")
        roles = {role for role, other in sheet.roles.items() if other == name}
        if self._edges or not sheet.has_words(name):
            self._distinct.add(value := sheet.numbers(name))
        self.is_seen, self._is_pressure, self._may_be_pascals = True, "pressure" in roles, sheet.is_guessed
        self._has_names |= sheet.has_words(name) or bool(roles & {"channel", "station", "type", "variable"})
        self._has_too_many |= max(self._distinct.count, len(self._labels.numbers)) > MOST_GROUPS
        if not self._has_too_many and not self._edges:
            labels, index = sheet.categories(name)
            label = self._labels.of(labels)[index]
        return label, value

    def labelling(self, label: Array, value: Array) -> Labelling:
        distinct = self._distinct.values
        if self._edges:
            return _between(value, np.array(self._edges))
        if self._has_names and self._has_too_many:
            raise too_many_groups()
        if self._is_pressure and not self._has_names:
            in_pascals = self._may_be_pascals and distinct.size and distinct[-1] > 2000
            return _between(value, np.array(_LAYERS) * (100 if in_pascals else 1))
        if self._has_names or distinct.size <= (_MOST_WHOLE_VALUES if (distinct % 1 == 0).all() else _MOST_VALUES):
            labels = list(self._labels.numbers)
            plain = [label_of(number_of(one)) for one in labels]  # 0.500 is 0.5, unless it is a name like 007.
            are_numbers = not self._has_names and len(set(plain)) == len(plain)
            return plain if are_numbers and not any(map(_PADDED.match, labels)) else labels, label.astype(int)
        rough = float(np.ptp(np.quantile(distinct, [0.01, 0.99]))) / _BINS
        power = 10.0 ** math.floor(math.log10(rough))
        return _of_width(value, power * next(factor for factor in (1, 2, 5, 10) if factor * power >= rough))


def too_many_groups() -> InputError:
    advice = f"give {named('by')} bins, or {named('columns')} another column for the type"
    return InputError(f"the observations would be split into more than {MOST_GROUPS:,} groups; {advice}")


class Splitter:
    """It notes each row's type and values while the files are read, and gives the groups afterwards."""

    def __init__(self, by: dict[str, tuple[float, ...]]) -> None:
        self.splits, self._kinds = [_Split(column, edges) for column, edges in by.items()], _Numbering()

    @property
    def kinds(self) -> list[tuple[str, str]]:
        """The type and the variable that each number in the column `kind` stands for."""
        return list(self._kinds.numbers)

    def columns(self, sheet: Sheet) -> Block:
        given = [sheet.categories(sheet.roles[role]) for role in ("type", "variable") if role in sheet.roles]
        pairs, index = _combined([*given, *[([""], np.zeros(sheet.size, int))] * (2 - len(given))])
        kinds = ((kind or ("none" if given else "all"), variable) for kind, variable in pairs)
        block = {"kind": self._kinds.of(kinds)[index]}
        for number, split in enumerate(self.splits):
            block[f"label {number}"], block[f"value {number}"] = split.columns(sheet)
        return block

    def groups(self, rows: Block, types: list[str]) -> tuple[list[Key], Array]:
        """The keys in these rows, and the index of each row's among them. `types` names the type of each kind."""
        kinds = [(name, variable) for name, (_, variable) in zip(types, self.kinds, strict=True)]
        parts = (one.labelling(rows.pop(f"label {at}"), rows.pop(f"value {at}")) for at, one in enumerate(self.splits))
        found, index = _combined([(kinds, rows.pop("kind").astype(int)), *parts])
        return [Key(*kind, tuple(part or "none" for part in rest)) for kind, *rest in found], index  # type: ignore[call-arg]


def _combined(labellings: Sequence[tuple[Sequence[Any], Array]]) -> tuple[list[tuple[Any, ...]], Array]:
    """The combinations of labels that occur, and the index of each row's among them."""
    code, first = np.zeros(labellings[0][1].size, np.int64), np.zeros(1, int)
    for labels, index in labellings:
        if len(labels) > 1:
            _, first, code = np.unique(code * len(labels) + index, return_index=True, return_inverse=True)
    if first.size > MOST_GROUPS:
        raise too_many_groups()
    return [tuple(labels[index[row]] for labels, index in labellings) for row in first], code


def _between(values: Array, edges: Array) -> Labelling:
    """A bin holds its lower edge, and the last one its upper edge too."""
    index = np.searchsorted(edges, values, "right") - (values == edges[-1])
    bounds = [-math.inf, *edges.tolist(), math.inf]
    labels = [f"{low:g}..{high:g}" for low, high in zip(bounds, bounds[1:], strict=False)]
    return [*labels, ""], np.where(np.isnan(values), len(labels), index)


def _of_width(values: Array, width: float) -> Labelling:
    steps, index = np.unique(np.floor(values / width) + 0.0, return_inverse=True)
    return [f"{step * width:.10g}..{(step + 1) * width:.10g}" if np.isfinite(step) else "" for step in steps], index
