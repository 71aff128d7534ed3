"""The matrix layout: a row for each time or member, and a column for each station or site."""

import numpy as np

from l96run.inputs.formats.table import is_unnamed
from l96run.inputs.layouts.by_field import is_by_field
from l96run.inputs.layouts.clock import leading_times
from l96run.inputs.layouts.from_array import from_array
from l96run.inputs.layouts.from_columns import from_columns
from l96run.inputs.layouts.long_layout import kept_rows
from l96run.inputs.layouts.matrix import Matrix, Wanted, has_times, increases
from l96run.inputs.layouts.reading import Reading

_WIDEST_LONG = 6
"""Columns that a table with a row for each observation commonly has."""


def read_matrix(reading: Reading, wanted: Wanted) -> Matrix:
    table = reading.table
    for key in ("first_site", "site_step"):
        reading.refuse(key, "is a matrix, whose columns are in the order of the " + wanted.noun)
    if "site" in (reading.options.columns or {}):
        raise table.fault("'columns.site' needs a row for each observation, with its time and value; name those too")
    is_tabular = table.has_columns or (isinstance(reading.options.variable, tuple) and not is_by_field(reading, wanted))
    matrix = from_columns(reading, wanted) if is_tabular else from_array(reading, wanted)
    if not matrix.times and has_times(matrix.values, wanted.width):
        name = next(iter(table.fields)) if table.has_columns else "#0"
        matrix.times, matrix.values = [leading_times(matrix.values[:, 0], name)], matrix.values[:, 1:]
        matrix.labels = None
    _check_width(reading, matrix, wanted)
    kept, _ = kept_rows(reading, matrix.values.shape)
    values = matrix.values if kept.all() else np.where(kept, matrix.values, np.nan)
    matrix.values = reading.without_fills(values, np.arange(values.shape[1]))
    return matrix


def _check_width(reading: Reading, matrix: Matrix, wanted: Wanted) -> None:
    table, values = reading.table, matrix.values
    rows, columns = values.shape
    if not values.size:
        raise table.fault("holds no numbers")
    if columns in (3, 4) and rows > 5 and not matrix.times and reading.options.variable is None:
        steps, few_sites = np.diff(values[:, 0]), np.unique(values[:, 1]).size <= rows / 2
        if (steps >= 0).all() and (steps == 0).mean() > 0.4 and steps.any() and few_sites:
            raise table.fault(
                "has no header that is known, but looks like a row for each observation; start with the line "
                "'cycle,site,value', or add 'columns: {cycle: 0, site: 1, value: 2}' under 'file'"
            )
    if columns != wanted.width and not (wanted.takes_labels and matrix.labels is not None):
        is_named = table.has_columns and not all(map(is_unnamed, table.fields))
        names = f" ({table.listing()})" if is_named and reading.options.variable is None else ""
        if not matrix.times and rows > 3 and increases(values[:, 0]):
            names += f" (or a time and {columns - 1})"
        advice = wanted.advice
        if not is_named and 3 <= columns <= _WIDEST_LONG and wanted.noun == "stations":
            advice += (
                ". If each row is one observation, give it a header such as 'cycle,site,value', or number its columns "
                "from 0, as in 'columns: {time: 0, site: 1, value: 2}' under 'file'"
            )
        raise table.fault(
            f"has {rows:,} rows of {columns} values{names}, but there are {wanted.width} {wanted.noun}; {advice}"
        )
    if columns > 1 and rows > 9 and not matrix.times and reading.options.variable is None:
        gaps = np.diff(values[:, 0])
        if gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=1e-3):
            reading.warn(
                f"its first column rises evenly like a time, but is taken for one of the {columns} {wanted.noun}; "
                f"if it is a time, there are {columns - 1}: {wanted.advice}"
            )
