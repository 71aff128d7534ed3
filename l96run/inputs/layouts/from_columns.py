"""The matrix in a table of columns."""

import re

import numpy as np

from l96run.inputs.formats.cells import is_number
from l96run.inputs.formats.table import Table, is_unnamed
from l96run.inputs.layouts.clock import Times, times_in
from l96run.inputs.layouts.matrix import Matrix, Wanted, axis_by_size, counts, increases, positions
from l96run.inputs.layouts.names import ERRORS, FLAGS, WHEN, plain, roles_of
from l96run.inputs.layouts.reading import Reading


def from_columns(reading: Reading, wanted: Wanted) -> Matrix:
    table, variable = reading.table, reading.options.variable
    vectors = [name for name, one in table.fields.items() if len(one.extent) <= 1]
    roles = roles_of(table, vectors, {**WHEN, **ERRORS}, reading.options.columns)
    if not roles.keys() & WHEN.keys() and vectors and table.fields[vectors[0]].units == "date":
        roles["time"] = vectors[0]
    flags = [table.find(key, "keep") for key in reading.options.keep or ()]
    others = [name for name in vectors if name not in (*roles.values(), *flags)]
    prefix = re.compile(re.escape(variable if isinstance(variable, str) else wanted.own_name) + r"_([0-9.]+)( #.*)?$")
    grouped = {name: float(match[1]) for name in others if (match := prefix.match(name)) and is_number(match[1])}
    if isinstance(variable, tuple):
        names = [table.find(name, "variable") for name in variable]
    elif grouped or variable is not None or "value" in roles:
        names = list(grouped) or [roles.get("value") or table.find(variable or "", "variable")]
    else:
        names = _data_columns(table, others, wanted.width)
    if not names:
        raise table.fault("holds no rows of numbers")
    if len({table.fields[name].extent for name in names}) > 1 or not set(names) <= set(vectors):
        raise table.fault(f"needs columns of numbers, all of one length; it has {table.listing()}")
    matrix = Matrix(np.column_stack([table.fields[name].values.ravel() for name in names]))
    extent = table.fields[names[0]].extent
    roles = {role: name for role, name in roles.items() if table.fields[name].extent == extent and name not in names}
    matrix.times = times_in(reading, roles)
    matrix.errors = {role: table.fields[roles[role]].values.reshape(-1, 1) for role in roles.keys() & ERRORS.keys()}
    unused = [name for name in others if name not in names and table.fields[name].extent == extent]
    first = next(iter(table.fields))
    if not matrix.times and first in unused and not table.fields[first].is_text and len(matrix.values) > 1:
        leading = table.fields[first].values.ravel()
        is_label = is_unnamed(first) and not all(map(is_unnamed, table.fields)) and counts(leading)
        if increases(leading):
            unused.remove(first)
            matrix.times = [] if is_label else [Times(leading, "", first)]
    unused = [name for name in unused if not is_unnamed(name) or variable is not None]
    if variable is None and not grouped:
        reading.name_unused(unused, "'variable' under 'file' lists the columns to use")
    elif unused:
        reading.note(f"not used: {table.listing(unused)}")
    if grouped and wanted.own_name in prefix.pattern:
        matrix.labels = np.array([grouped[name] for name in names]) if set(names) <= grouped.keys() else None
    elif all(map(is_number, names)):
        matrix.labels = positions(np.array([float(name.replace(",", ".").lower().replace("d", "e")) for name in names]))
    if not isinstance(variable, tuple) and not (wanted.takes_labels and matrix.labels is not None):
        _doubt_order(reading, names)
    if _is_transposed(reading, matrix, wanted):
        return Matrix(matrix.values.T)
    return matrix


def _doubt_order(reading: Reading, names: list[str]) -> None:
    """Sorted as text, x10 comes before x2."""
    parts = [re.fullmatch(r"([^#0-9]*)([0-9]{1,9})", name) for name in names]
    numbers = [int(part[2]) for part in parts if part]
    is_series = len(numbers) == len(names) and len({part[1] for part in parts if part}) == 1
    if is_series and numbers != sorted(numbers) and counts(np.sort(numbers)):
        reading.warn(
            f"its columns ({reading.table.listing(names[:4])}, ...) are taken in the file's order, not by the numbers "
            "in their names; 'variable' under 'file' lists them in the order to use"
        )


def _data_columns(table: Table, names: list[str], width: int) -> list[str]:
    """Without labels, flags, and the empty columns at the edges of a spreadsheet."""
    names = [name for name in names if not table.fields[name].is_text or len(names) == width]
    names = [name for name in names if plain(name) not in FLAGS]
    for edge in (-1, 0):
        while len(names) > width and is_unnamed(names[edge]) and np.isnan(table.fields[names[edge]].values).all():
            del names[edge]
    if names[:1] == ["#0"] and not all(map(is_unnamed, names)) and increases(table.fields["#0"].values):
        del names[0]
    return names


def _is_transposed(reading: Reading, matrix: Matrix, wanted: Wanted) -> bool:
    """A text table with a column for each time."""
    if reading.options.time_axis is not None:
        if reading.options.time_axis == 1 and (matrix.times or matrix.errors):
            raise reading.table.fault("has a column of times, so time is not along axis 1; remove 'time_axis'")
        return reading.options.time_axis == 1
    if (
        matrix.times
        or matrix.errors
        or reading.options.variable is not None
        or (wanted.takes_labels and matrix.labels is not None)
    ):
        return False
    return axis_by_size(reading, matrix.values, wanted, is_text=True) == 1
