"""The column of a long table that names each observation's type."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from l96run.geometry import Grid
from l96run.inputs.layouts.names import plain
from l96run.inputs.layouts.reading import Reading
from l96run.runtime.arrays import Array
from l96run.runtime.errors import excerpt, suggestion

_NAMES = ("type", "obstype", "observationtype", "kind")


@dataclass(frozen=True)
class WantedType:
    """One of the config's types of observation."""

    name: str
    grid: Grid
    """On which its sites lie."""
    count: int
    """Its columns in a matrix."""


def type_column(reading: Reading, types: Sequence[WantedType], roles: Mapping[str, str]) -> str | None:
    """The name of the column of types. It is None if the table has none, and the config only one type."""
    table, named = reading.table, reading.options.roles.get("type")
    if named is not None:
        return table.find(named, "columns.type")
    extent = table.fields[roles["value"]].extent
    free = {plain(name).replace("_", ""): name for name in table.fields if table.fields[name].extent == extent}
    found = next((free[word] for word in _NAMES if word in free), None)
    if found is None and len(types) > 1:
        raise table.fault(
            f"has no column 'type' to say which rows are {' and which '.join(one.name for one in types)}; it has "
            f"{table.listing()}. Add one, or name it, as in 'columns: {{type: NAME}}' under 'file'"
        )
    return found


def type_numbers(reading: Reading, column: str, types: Sequence[WantedType], present: Array) -> Array:
    """The number of each row's type, by its name in any case. A row that is not `present` may get -1, for none."""
    names = [one.name for one in types]
    words, word_of_row = np.unique(reading.table.fields[column].labels.ravel(), return_inverse=True)
    known = {name.lower(): k for k, name in enumerate(names)}
    numbers = np.array([known.get(word.strip().lower(), -1) for word in words.tolist()])[word_of_row]
    if (unknown := present & (numbers < 0)).any():
        word = str(words[word_of_row[unknown.argmax()]])
        raise reading.table.fault(
            f"the type {excerpt(word)} is not under observations.types; {suggestion(word, names)}. To leave other "
            f"types out, add 'keep: {{{column}: [{', '.join(names)}]}}' under 'file'",
            int(unknown.argmax()),
        )
    return numbers
