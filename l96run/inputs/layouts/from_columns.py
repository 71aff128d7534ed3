"""The matrix in a table of columns."""

import re

import numpy as np

from l96run.inputs.formats.cells import is_number
from l96run.inputs.formats.table import is_unnamed
from l96run.inputs.layouts.clock import Times, times_in
from l96run.inputs.layouts.empty_cells import with_empty_rows, without_padding
from l96run.inputs.layouts.matrix import Matrix, Wanted, axis_by_size, counts, fits, increases, positions
from l96run.inputs.layouts.names import ERRORS, FLAGS, WHEN, plain, roles_of
from l96run.inputs.layouts.on_grid import as_one_state
from l96run.inputs.layouts.reading import Reading


def from_columns(reading: Reading, wanted: Wanted) -> Matrix:
    table, variable = reading.table, reading.options.variable
    vectors = [name for name, one in table.fields.items() if len(one.extent) <= 1]
    roles = roles_of(table, vectors, {**WHEN, **ERRORS}, reading.options.roles)
    if (reading.options.time_axis or 0) > 1:
        raise table.fault("is a table, so 'time_axis' is 0 or 1")
    if not roles.keys() & WHEN.keys() and vectors and table.fields[vectors[0]].is_date:
        roles["time"] = vectors[0]
    flags = [table.find(key, "keep") for key in reading.options.keep or ()]
    others = [name for name in vectors if name not in (*roles.values(), *flags)]
    prefix = re.compile(
        re.escape(variable if isinstance(variable, str) else wanted.own_name) + r"((?:_[0-9.]+)+)( #.*)?$"
    )
    places = {name: match[1].split("_")[1:] for name in others if (match := prefix.match(name))}
    grouped = {
        name: at for name, at in places.items() if len(at) == reading.frame.grid.ndim and all(map(is_number, at))
    }
    if isinstance(variable, tuple):
        names = [table.find(name, "variable") for name in variable]
    elif grouped or variable is not None or "value" in roles:
        names = list(grouped) or [roles.get("value") or table.find(variable or "", "variable")]
    else:
        names = _data_columns(reading, others, wanted.width)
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
        if set(names) <= grouped.keys():
            matrix.labels = reading.frame.grid.join(list(np.array([grouped[name] for name in names], float).T))
    elif all(map(is_number, names)) and reading.frame.grid.ndim == 1:
        matrix.labels = positions(np.array([float(name.replace(",", ".").lower().replace("d", "e")) for name in names]))
    if not isinstance(variable, tuple) and not (wanted.takes_labels and matrix.labels is not None):
        _doubt_order(reading, names)
    return _turned(reading, matrix, wanted)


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


def _data_columns(reading: Reading, names: list[str], width: int) -> list[str]:
    """Without labels, flags, and the empty columns at the edges of a spreadsheet."""
    table = reading.table
    names = [name for name in names if not table.fields[name].is_text or len(names) == width]
    names = without_padding(reading, [name for name in names if plain(name) not in FLAGS], width)
    if names[:1] == ["#0"] and not all(map(is_unnamed, names)) and increases(table.fields["#0"].values):
        del names[0]
    return names


def _turned(reading: Reading, matrix: Matrix, wanted: Wanted) -> Matrix:
    """A table may have a column for each time, or the shape of the grid."""
    options, grid = reading.options, reading.frame.grid
    if options.time_axis == 1 and (matrix.times or matrix.errors):
        raise reading.table.fault("has a column of times, so time is not along axis 1; remove 'time_axis'")
    is_labelled = matrix.times or matrix.errors or (wanted.takes_labels and matrix.labels is not None)
    if options.time_axis == 0 or (options.time_axis is None and (is_labelled or options.variable is not None)):
        return matrix
    if wanted.width == grid.size and (state := as_one_state(matrix.values, grid)) is not None:
        return Matrix(state)
    whole = with_empty_rows(reading.table, matrix.values)
    turned = whole if fits(whole.T, wanted.width) else matrix.values
    if options.time_axis == 1 or axis_by_size(reading, turned, wanted, is_text=True) == 1:
        return Matrix(turned.T, is_turned=True)
    return matrix
