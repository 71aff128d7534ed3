"""A plain matrix, such as B, R, Q or H, as it stands in a file. Its shape is for the caller to check."""

import math

import numpy as np

from l96run.inputs.formats.table import FileArray
from l96run.inputs.layouts.from_columns import in_order, rows_in_order
from l96run.inputs.layouts.reading import Reading
from l96run.inputs.layouts.states import require_every_value
from l96run.runtime.arrays import Array


def read_numbers(reading: Reading, width: int, is_square: bool = False) -> Array:
    table = reading.table
    values = _from_columns(reading, width) if table.has_columns else _from_arrays(reading, width, is_square)
    if not values.size:
        raise table.fault("holds no numbers")
    require_every_value(table, np.where(np.abs(values) <= 1e100, values, np.nan))
    return np.ascontiguousarray(values)


def _from_columns(reading: Reading, width: int) -> Array:
    fields = reading.table.fields
    reading.refuse("variable", "holds one table")
    names = [name for name, field in fields.items() if not field.is_text or len(fields) <= width]
    columns = [fields[names[index]].values for index in in_order(reading, names, "columns")]
    for edge in (-1, 0):
        while len(columns) > width and np.isnan(columns[edge]).all():
            del columns[edge]
    count = columns[0].size if columns else 0
    if len(columns) == width + 1 and count > 1 and any((columns[0] == k + np.arange(count)).all() for k in (0, 1)):
        del columns[0]
    return rows_in_order(reading, np.column_stack(columns)) if columns else np.empty((0, 0))


def _from_arrays(reading: Reading, width: int, is_square: bool) -> Array:
    table, named = reading.table, reading.options.variable
    shapes = {name: _as_matrix(field, reading) for name, field in table.fields.items() if not field.is_text}
    if isinstance(named, str):
        names = [table.find(named, "variable")]
    else:
        reals = [name for name in shapes if not table.fields[name].is_boolean] or list(shapes)
        names = [name for name in reals if len(shapes[name]) == 2 and 1 not in shapes[name]] or reals
        fitting = [name for name in names if shapes[name] == (width, width)]
        if len(names) > 1 and is_square and len(fitting) == 1:
            names = fitting
            reading.note(f"'{names[0]}' is taken, as its only {width} x {width} array")
    if len(names) != 1:
        raise table.fault(f"holds {table.listing(names)}; choose one, as in {{path: ..., variable: NAME}}")
    values, shape = table.fields[names[0]].values, shapes[names[0]]
    if len(shape) > 2:
        raise table.fault(f"{table.listing(names)} has {len(shape)} axes; save one matrix of it")
    return np.atleast_2d(values.reshape(shape))


def _as_matrix(field: FileArray, reading: Reading) -> tuple[int, ...]:
    """The shape, with the axes of the model's grid made flat."""
    if len(field.shape) <= 2:
        return field.shape
    extent, sites = field.extent, tuple(length for length in reading.frame.grid.shape if length != 1)
    if len(extent) > 2 and len(sites) > 1 and extent[-len(sites) :] == sites:
        rows = extent[: -len(sites)]
        return (math.prod(rows), math.prod(sites)) if len(rows) == 1 or rows == sites else extent
    return extent
