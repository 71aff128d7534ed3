"""From a sheet to columns of numbers, with the reason for each row that does not count."""

from collections import Counter

import numpy as np

from l96run.inputs.formats.dates import UnclearDates
from l96run.inputs.layouts.dating import as_times, time_of_day
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.departures import departures_of
from l96run.inputs.layouts.innovations.roles import PLACES
from l96run.inputs.layouts.innovations.sheet import Sheet
from l96run.inputs.layouts.labels import is_among
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError, as_called, named

UNWANTED, LEFT_OUT, EVALUATED, USED = range(4)
"""The values of a row's `status`. The unwanted are those that `keep` does not list."""
_MARK = 1e30


def rows_of(sheet: Sheet, choices: Choices, types: Array, left_out: Counter[str]) -> tuple[Block, str]:
    """The columns `status`, `when`, `line` and what is known of the departures, variances, places and times.

    With them comes what `when` holds: 'cycle', 'dated cycle', 'date' or 'time'; or 'none', if it is only an order.
    """
    status = np.where(np.broadcast_to(sheet.is_evaluated, sheet.size), EVALUATED, USED)

    def leave_out(rows: Array, reason: str, new_status: int = LEFT_OUT) -> None:
        """Give these rows a new status and count them under the reason, unless an earlier reason has them."""
        rows = rows & (status > LEFT_OUT)
        left_out[reason] += int(np.count_nonzero(rows))
        status[rows] = new_status

    overruled = {sheet.find(name, "keep"): allowed for name, allowed in choices.keep.items()}
    for name, allowed in overruled.items():
        is_listed = is_among(sheet.table, name, allowed, named("keep"), sheet.notes.append)
        leave_out(~sheet.spread(name, is_listed), f"not listed by {named('keep')}", UNWANTED)
    for name, rows, reason in sheet.rejections:
        if name not in overruled:
            leave_out(rows, reason)
    if sheet.absent:
        left_out[sheet.absent[1]] += sheet.absent[0]

    columns = departures_of(sheet, status > LEFT_OUT, types)
    leave_out(np.isnan(columns["omb" if "omb" in columns else "oma"]), f"no {'OMB' if 'omb' in columns else 'OMA'}")
    columns |= {
        role: _unmarked(sheet.numbers(sheet.roles[role])) for role in (*PLACES, "window_end") if role in sheet.roles
    }
    try:
        times, timing = _times(sheet, choices.day_first)
    except UnclearDates as error:
        flags = as_called("--day-first or --month-first", "day_first=True or day_first=False")
        raise InputError(f"{error}; add {flags}") from None
    if timing == "none" or np.isnan(times["when"]).all() and "cycle" not in timing:
        times["when"], timing = np.nan_to_num(times["when"]), "none"
    leave_out(np.isnan(times["when"]), "no time")
    lines = sheet.table.lines
    line = lines if lines is not None and lines.size == sheet.size else -np.arange(sheet.size)
    return columns | times | {"status": status, "line": line}, timing


def _unmarked(values: Array) -> Array:
    return np.where(np.abs(values) < _MARK, values, np.nan)


def _times(sheet: Sheet, day_first: bool | None) -> tuple[Block, str]:
    """The column `when` with its timing, and `date`, in hours since 1970 began, or `time` if the file has one."""

    def column(name: str) -> tuple[Array, bool]:
        field = as_times(sheet.table, name, day_first)
        return _unmarked(sheet.spread(name, field.values if field.dates is None else field.dates)), field.is_date

    date, time, times = sheet.roles.get("date"), sheet.roles.get("time"), dict[str, Array]()
    if time and (not date or sheet.table.fields[time].is_date):
        date, time = time, None
    if date:
        values, is_date = column(date)
        if time and not (is_date and (values % 24 > 0).any()):
            values = values * (1 if is_date else 24) + sheet.spread(time, time_of_day(sheet.table, time))
        # To the millisecond, so that one moment is one number in every file.
        times = {"date": np.round(3600 * values, 3) / 3600} if is_date else {"time": values}
    if name := sheet.roles.get("cycle"):
        values, is_date = column(name)
        timing = "none" if sheet.counts_cycles else "dated cycle" if is_date else "cycle"
        return times | {"when": np.round(3600 * values, 3) / 3600 if is_date else values}, timing
    return times | {"when": next(iter(times.values()), np.zeros(sheet.size))}, next(iter(times), "none")
