"""A series that drives a model: a value, or a row of them, for each step or for each of its own times."""

import numpy as np

from l96run.inputs.formats.table import is_unnamed
from l96run.inputs.layouts.clock import Times, leading_times, model_times, times_in
from l96run.inputs.layouts.long_layout import kept_rows
from l96run.inputs.layouts.matrix import counts, increases
from l96run.inputs.layouts.names import STEP_NAMES, WHEN, plain, roles_of, with_time_of_day
from l96run.inputs.layouts.reading import Reading
from l96run.inputs.layouts.states import require_every_value
from l96run.runtime.arrays import Array


def read_series(reading: Reading, name: str, width: int | None) -> tuple[Array, Array | None]:
    """The values [row, column] of the input of this name, and any model times. `width` is None if any will do."""
    table, options = reading.table, reading.options
    for key in ("first_site", "site_step"):
        reading.refuse(key, "is a series, which has no sites")
    vectors = [one for one, field in table.fields.items() if len(field.extent) <= 1]
    given = {role: one for role, one in options.roles.items() if role in WHEN}
    roles = with_time_of_day(table, roles_of(table, vectors, WHEN, given), given)
    if not roles and vectors and table.fields[vectors[0]].is_date:
        roles["time"] = vectors[0]
    flags = [table.find(key, "keep") for key in options.keep or ()]
    names = _chosen(reading, name, [one for one in table.fields if one not in (*roles.values(), *flags)])
    times = next(iter(times_in(reading, roles)[::-1]), None)
    values = _rows(reading, names, width, times)
    if times is not None and times.values.size != len(values):
        reading.note(f"'{times.name}' has {times.values.size:,} values for {len(values):,} rows, so it is not used")
        times = None
    if times is None and options.variable is None and all(map(is_unnamed, names[:1] * table.has_columns)):
        times, values = _leading_times(reading, values, width, is_label=not all(map(is_unnamed, names)))
    if times is not None and plain(times.name) in STEP_NAMES and counts(times.values):
        times = None  # It only numbers the rows, each of which drives its step.
    if width not in (None, 1) and values.shape[1] not in (1, width):
        raise table.fault(f"has rows of {values.shape[1]} values, but '{name}' needs {width}, or one for all")
    kept = kept_rows(reading, values.shape)[0]
    values = reading.without_fills(np.where(kept, values, np.nan), np.arange(values.shape[1]))
    if times is None:
        for key in ("first_cycle", "time_step"):
            reading.refuse(key, "has no times, so that row k drives step k + 1")
        require_every_value(table, values)
        reading.understood.append(f"no times, so its {len(values):,} rows of {values.shape[1]} drive a step each")
        return values, None
    return _in_order(reading, values, times)


def _chosen(reading: Reading, name: str, others: list[str]) -> list[str]:
    """The fields that hold the values: those that `variable` lists, the one named like the input, or else all."""
    table, variable = reading.table, reading.options.variable or reading.options.roles.get("value")
    if variable is not None:
        return [table.find(one, "variable") for one in (variable if isinstance(variable, tuple) else [variable])]
    numbers = [one for one in others if not table.fields[one].is_text]
    if named := [one for one in numbers if one.casefold().partition(" (")[0] == name.casefold()]:
        return named[:1]
    if not numbers or (len(numbers) > 1 and not table.has_columns):
        raise table.fault(f"holds {table.listing()}; choose the series, as in {{path: ..., variable: NAME}}")
    return numbers


def _rows(reading: Reading, names: list[str], width: int | None, times: Times | None) -> Array:
    table, axis = reading.table, reading.options.time_axis
    fields = [table.fields[name] for name in names]
    if len(fields) > 1 and (len({one.extent for one in fields}) > 1 or len(fields[0].extent) > 1):
        raise table.fault(f"needs columns of numbers, all of one length; it has {table.listing(names)}")
    values = np.column_stack([one.values.ravel() for one in fields]) if len(fields) > 1 else fields[0].values
    if axis is None:
        lengths = [length if length > 1 else 0 for length in values.shape] or [0]
        if times is not None and times.values.size in lengths:
            axis = lengths.index(times.values.size)
        elif values.ndim == 2 and width is not None and width in values.shape:
            axis = int(values.shape[1] not in (width, width + 1))
        else:
            axis = int(np.argmax(np.array(lengths) > 0))
    if axis >= max(1, values.ndim) or not values.size:
        raise table.fault(f"{table.listing(names)} has no rows along axis {axis}; correct 'time_axis'")
    if axis:
        reading.understood.append(f"time along axis {axis}")
    values = np.moveaxis(np.atleast_1d(values), axis, 0)
    return values.reshape(len(values), -1)


def _leading_times(reading: Reading, values: Array, width: int | None, is_label: bool) -> tuple[Times | None, Array]:
    """A first column without a name, which rises: the times, or in a table with a header the rows' numbers."""
    first = values[:, 0]
    if values.shape[1] in (1, width) or len(values) < 2 or not increases(first):
        return None, values
    if is_label and counts(first):
        return None, values[:, 1:]
    if width is None:
        reading.warn(
            "its first column rises, and is taken for the time; beside its path, 'columns: {time: 0}' confirms that, "
            "and listing all the columns, as in 'variable: [0, 1]', takes it for a value"
        )
    return leading_times(first, "#0"), values[:, 1:]


def _in_order(reading: Reading, values: Array, times: Times) -> tuple[Array, Array]:
    table, is_whole = reading.table, ~np.isnan(values).any(axis=1)
    if (undated := is_whole & np.isnan(times.values)).any():
        raise table.fault("gives no time; fill it in on every row", int(undated.argmax()))
    if not is_whole.any():
        raise table.fault("has no row with every value; check 'missing' and 'keep'")
    if not is_whole.all():
        reading.warn(f"{np.count_nonzero(~is_whole):,} rows lack a value, so they are interpolated from the others")
    rows = np.flatnonzero(is_whole)
    found = model_times(reading, times, first_cycle=0)
    rows = rows[np.argsort(found[rows], kind="stable")]
    if (again := np.diff(found[rows]) == 0).any():
        raise table.fault("repeats a time; a series has one row for each", int(rows[again.argmax() + 1]))
    reading.understood.append(
        f"{rows.size:,} rows of {values.shape[1]}, at model times {found[rows[0]]:g} to {found[rows[-1]]:g}"
    )
    return values[rows], found[rows]
