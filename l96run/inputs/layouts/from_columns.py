"""The matrix in a table of columns."""

import re
from collections.abc import Sequence

import numpy as np

from l96run.inputs.formats.cells import is_number
from l96run.inputs.formats.table import is_unnamed
from l96run.inputs.layouts.clock import leading_times, times_in
from l96run.inputs.layouts.empty_cells import with_empty_rows, without_padding
from l96run.inputs.layouts.labels import order_by_number
from l96run.inputs.layouts.matrix import Matrix, Wanted, axis_by_size, counts, fits, increases, positions
from l96run.inputs.layouts.names import ERRORS, FLAGS, WHEN, plain, roles_of, with_time_of_day
from l96run.inputs.layouts.on_grid import as_one_state
from l96run.inputs.layouts.reading import Reading
from l96run.runtime.arrays import Array
from l96run.runtime.errors import excerpt


def from_columns(reading: Reading, wanted: Wanted) -> Matrix:
    table, variable = reading.table, reading.options.variable
    vectors = [name for name, one in table.fields.items() if len(one.extent) <= 1]
    given = reading.options.roles
    roles = with_time_of_day(table, roles_of(table, vectors, {**WHEN, **ERRORS}, given), given)
    if (reading.options.time_axis or 0) > 1:
        raise table.fault("is a table, so 'time_axis' is 0 or 1")
    if not roles.keys() & WHEN.keys() and vectors and table.fields[vectors[0]].is_date:
        roles["time"] = vectors[0]
    flags = [table.find(key, "keep") for key in reading.options.keep or ()]
    others = [name for name in vectors if name not in (*roles.values(), *flags)]
    prefix = re.compile(  # As in 'truth_3', or with a field or a type 'truth.salt_3 (g/kg)'.
        re.escape(variable if isinstance(variable, str) else wanted.own_name)
        + rf"(?:\.[\w-]+)?((?:_[0-9.]+){{{reading.frame.grid.ndim}}})( \(.*\))?( #.*)?$"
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
            matrix.times = [] if is_label else [leading_times(leading, first)]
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
        matrix.values = matrix.values[:, in_order(reading, names, "columns")]
    return _turned(reading, matrix, wanted)


def in_order(reading: Reading, names: Sequence[str], axis: str) -> Array:
    """The order in which to take columns or rows. Names that were sorted as text, with x10 before x2, go by number."""
    order, shown = order_by_number(names), f"its {axis} ({', '.join(map(excerpt, names[:4]))}, ...)"
    if order is not None and list(names) == sorted(names):
        reading.note(f"{shown} were sorted as text, and are put in the order of the numbers in their names")
        return order
    if order is not None:
        advice = "; 'variable' under 'file' lists them in the order to use" * (axis == "columns")
        reading.warn(f"{shown} are taken in the file's order, not by the numbers in their names{advice}")
    return np.arange(len(names))


def rows_in_order(reading: Reading, values: Array) -> Array:
    """The rows of a table that has one for each site, ordered by the names in its first column if it has any."""
    first = next(iter(reading.table.fields.values()))
    is_named = first.is_text and first.shape == values.shape[:1]
    return values[in_order(reading, first.labels.tolist(), "rows")] if is_named else values


def _data_columns(reading: Reading, names: list[str], width: int) -> list[str]:
    """The names of the columns of data, without labels, flags and the empty columns at a spreadsheet's edges."""
    table = reading.table
    fields = {name: table.fields[name] for name in names}
    names = [name for name, one in fields.items() if not (one.is_text or one.is_date) or len(names) == width]
    names = [name for name in names if plain(name) not in FLAGS]
    names = without_padding(reading, [name for name in names if not fields[name].is_boolean] or names, width)
    if names[:1] == ["#0"] and not all(map(is_unnamed, names)) and increases(table.fields["#0"].values):
        del names[0]
    return names


def _turned(reading: Reading, matrix: Matrix, wanted: Wanted) -> Matrix:
    """The matrix with a row for each time, from a table that has a column for each time or the grid's shape."""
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
        return Matrix(rows_in_order(reading, turned).T, is_turned=True)
    return matrix
