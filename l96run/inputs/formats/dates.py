"""Dates in their several forms. Each gives a field whose clock has an epoch, so that two files can be lined up."""

import contextlib
import functools
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from l96run.inputs.formats.cells import is_missing
from l96run.inputs.formats.table import Clock, Field, field_of
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, excerpt

WRITTEN_DATE = re.compile(r"([0-9]{4})[-/]([0-9]{1,2})[-/]([0-9]{1,2})|([0-9]{1,2})\.([0-9]{1,2})\.([0-9]{4})")
"""The forms in which day and month cannot be confused: 2024-01-31, 2024/1/31 and 31.01.2024."""
DATE = "date"
"""The unit of dates that come with no reference time. Their values are hours from the first."""
_SINCE_1970 = "hours since 1970-01-01"
_SAME_CALENDARS = {
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
    "366_day": "all_leap",
}


def from_text(cells: Sequence[str], fault: Callable[[int, str], InputError]) -> Field | None:
    """If the first cell that is not missing is a date. `fault` takes a row and a problem."""
    first = next((cell for cell in cells if not is_missing(cell)), "")
    if not WRITTEN_DATE.match(first):
        return None
    epoch = 0.0
    with contextlib.suppress(ValueError):  # Said when the values are wanted.
        moment = _moment(first)
        epoch = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 3600
    hours = functools.partial(_hours_from, first, cells, fault)
    return Field((len(cells),), hours, units=DATE, text=cells, clock=Clock(epoch=epoch))


def _moment(cell: str) -> datetime:
    if date := WRITTEN_DATE.match(cell):
        year, month, day = date.group(1, 2, 3) if date[1] else date.group(6, 5, 4)
        cell = f"{year}-{month:0>2}-{day:0>2}" + re.sub("^ +([0-9]:)", r" 0\1", cell[date.end() :])
    return datetime.fromisoformat(cell)


def _hours_from(first: str, cells: Sequence[str], fault: Callable[[int, str], InputError]) -> Array:
    hours = dict.fromkeys(cells, np.nan)
    for cell in hours:
        try:
            if not is_missing(cell):
                hours[cell] = (_moment(cell) - _moment(first)).total_seconds() / 3600
        except (ValueError, TypeError):
            problem = f"{excerpt(cell)} is not a date like the first; write 2024-01-31 06:00"
            raise fault(cells.index(cell), problem) from None
    return np.array([hours[cell] for cell in cells])


def from_datetime64(values: Array, dims: tuple[str, ...]) -> Field:
    known, hour = values[~np.isnat(values)], np.timedelta64(1, "h")
    first = known.min() if known.size else np.datetime64(0, "s")
    return field_of((values - first) / hour, dims, DATE, Clock(epoch=float((first - np.datetime64(0, "s")) / hour)))


def from_cftime(values: Array, dims: tuple[str, ...]) -> Field:
    """The objects that xarray makes for a calendar such as noleap."""
    import cftime

    calendar = values.flat[0].calendar
    hours = np.asarray(cftime.date2num(values, _SINCE_1970, calendar), float)
    clock = Clock(epoch=float(hours.min()), calendar=_SAME_CALENDARS.get(calendar, calendar))
    return field_of(hours - hours.min(), dims, DATE, clock)


def clock_of(units: str, calendar: Any) -> Clock | None:
    """For units such as 'hours since 2024-01-01'."""
    if " since " not in units:
        return None
    import cftime

    calendar = str(calendar or "standard").lower()
    try:
        zero, one = cftime.num2date([0, 1], units, calendar)
        epoch = float(cftime.date2num(zero, _SINCE_1970, calendar))
    except (ValueError, TypeError, OverflowError):  # Such as 'hours since the start'.
        return None
    return Clock(None, epoch, (one - zero).total_seconds() / 3600, _SAME_CALENDARS.get(calendar, calendar))
