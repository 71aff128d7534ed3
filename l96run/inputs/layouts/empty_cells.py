"""Empty rows and columns of a text table: missing values, or the padding that a spreadsheet adds?"""

import numpy as np

from l96run.inputs.formats.table import Table, is_unnamed
from l96run.inputs.layouts.matrix import fits, has_times
from l96run.inputs.layouts.reading import Reading
from l96run.runtime.arrays import Array

_SURELY_RISING = 10
"""So many values rarely rise by chance."""


def without_padding(reading: Reading, names: list[str], width: int) -> list[str]:
    """The columns' names, less empty ones at the edges until `width` fits. So an unobserved last site stays."""
    table, names = reading.table, list(names)
    for edge in (-1, 0):
        while len(names) > width and is_unnamed(names[edge]) and np.isnan(table.fields[names[edge]].values).all():
            is_blank = _is_blank(table, names[edge]).all()
            if all(map(is_unnamed, names)) and _belongs(reading, names, edge, width, bool(is_blank)):
                break
            if not is_blank:
                reading.warn(f"{table.listing([names[edge]])} holds only missing values, and is taken for no site")
            del names[edge]
    return names


def _belongs(reading: Reading, names: list[str], edge: int, width: int, is_blank: bool) -> bool:
    table = reading.table
    values = np.column_stack([table.fields[name].values for name in names])
    if has_times(values, width):
        first = values[~np.isnan(values[:, 0]), 0]
        steps = first / (reading.options.time_step or reading.frame.interval)
        is_regular = any(np.allclose(one, np.rint(one), rtol=0, atol=1e-3) for one in (first, steps))
        return not is_blank or first.size >= _SURELY_RISING or is_regular
    rest = np.delete(values, edge, axis=1)
    if not fits(with_empty_rows(table, values).T, width) or (fits(rest, width) and is_blank):
        return False
    # It has a column for each time, and this is a time with no observation.
    return not is_blank or leaves_cells_blank(table)


def _is_blank(table: Table, name: str) -> Array:
    return table.fields[name].labels == ""


def leaves_cells_blank(table: Table) -> bool:
    """Whether a blank is this file's mark for a missing value, among the numbers of a column."""
    blanks = (_is_blank(table, name) for name, field in table.fields.items() if not field.is_text)
    return any(blank.any() and not blank.all() for blank in blanks)


def row_places(table: Table, count: int) -> tuple[Array, int]:
    """Where each of the `count` rows stands among all, the empty included, and how many there are in all."""
    if not table.empty_lines or table.lines is None or table.lines.size != count:
        return np.arange(count), count
    return np.arange(count) + np.searchsorted(table.empty_lines, table.lines), count + len(table.empty_lines)


def with_empty_rows(table: Table, values: Array) -> Array:
    places, total = row_places(table, len(values))
    if total == len(values):
        return values
    whole = np.full((total, values.shape[1]), np.nan)
    whole[places] = values
    return whole
