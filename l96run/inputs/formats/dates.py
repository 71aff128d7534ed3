"""Dates in their several forms. Each gives a field whose clock has an epoch, so that two files can be lined up."""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from l96run.inputs.formats.cells import is_missing
from l96run.inputs.formats.table import Clock, FileArray, field_of
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, excerpt

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_FORMS = (
    (r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", "ymd"),
    (r"(\d{4})(\d\d)(\d\d)(?=[T_ ]\d\d)", "ymd"),
    (r"(\d\d?)\.(\d\d?)\.(\d{4})", "dmy"),
    (rf"(\d\d?)[-. ]{{0,2}}({_MONTH})[- ]?(\d{{4}})", "dmy"),
    (rf"({_MONTH}) (\d\d?),? (\d{{4}})", "mdy"),
    (r"(\d\d?)[-/](\d\d?)[-/](\d{4})", ""),
)
"""The written forms of a date, each with the order of its year, month and day if the form fixes it."""
WRITTEN_DATE = re.compile("|".join(form for form, _ in _FORMS), re.IGNORECASE | re.ASCII)
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])m|z|utc)?", re.IGNORECASE | re.ASCII)
DATE = "date"
"""The unit of dates that come with no reference time. Their values count from the first, usually in hours."""
_SINCE_1970 = "hours since 1970-01-01"
_LAST_PLACES = {8: 24.0, 10: 1.0, 12: 1 / 60, 14: 1 / 3600}
"""By the number of digits in a date such as 2024013106, the hours that the last one counts."""
_SAME_CALENDARS = {
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
    "366_day": "all_leap",
}


class UnclearDates(InputError):
    """Every date of a column could have its day first, or its month. The layouts add how to say which."""


def from_text(
    cells: Sequence[str], fault: Callable[[int, str], InputError], day_first: bool | None = None
) -> FileArray | None:
    """The dates in a column, if its first entry is one. `fault` makes an error from a row and a problem."""
    first = next((cell for cell in cells if not is_missing(cell)), "")
    if not (date := WRITTEN_DATE.match(first)):
        return None
    orders = ["dmy" if day_first else "mdy"]
    if day_first is None and not _parts(date)[0]:
        orders = _possible_orders(cells)
    epoch = 0.0
    with contextlib.suppress(ValueError):  # Said when the values are wanted.
        epoch = _moment(first, orders[0]).timestamp() / 3600
    hours = functools.partial(_hours_from, first, cells, orders, fault)
    return FileArray((len(cells),), hours, units=DATE, text=cells, clock=Clock(epoch=epoch))


def _parts(date: re.Match[str]) -> tuple[str, list[int]]:
    """The order of the form that matched, and its three numbers."""
    form = ((date.lastindex or 0) - 1) // 3
    parts = date.groups()[3 * form : 3 * form + 3]
    return _FORMS[form][1], [int(part) if part.isdecimal() else _MONTHS.index(part[:3].lower()) + 1 for part in parts]


def _possible_orders(cells: Sequence[str]) -> list[str]:
    """The orders of day and month that fit the dates. A number above 12 must be a day."""
    pairs = [_parts(date)[1][:2] for date in map(WRITTEN_DATE.match, dict.fromkeys(cells)) if date]
    for a, b in pairs:
        if max(a, b) > 12:
            return ["dmy" if a > 12 else "mdy"]
    return ["dmy", "mdy"] if any(a != b for a, b in pairs) else ["dmy"]


def _moment(cell: str, usual_order: str) -> datetime:
    if date := WRITTEN_DATE.match(cell):
        order, numbers = _parts(date)
        year, month, number = (numbers[(order or usual_order).index(part)] for part in "ymd")
        day = datetime(year, month, number, tzinfo=UTC)
        rest = cell[date.end() :].lstrip("Tt_, ")
        if not math.isnan(hours := time_of_day(rest or "0:00")):
            return day + timedelta(hours=hours)
        cell = f"{day.date()}T{re.sub('^(?=[0-9]:)', '0', rest)}"
    moment = datetime.fromisoformat(cell)
    return moment.replace(tzinfo=moment.tzinfo or UTC)


def time_of_day(cell: str) -> float:
    """The hours of 06:00, 6:00:30 or 6:00 PM, and NaN for anything else."""
    if not (time := _TIME_OF_DAY.fullmatch(cell)) or int(time[1]) > 24 or int(time[2]) > 59:
        return math.nan
    hour = int(time[1]) % 12 + 12 * (time[4] in "pP") if time[4] else int(time[1])
    return hour + int(time[2]) / 60 + float(time[3] or 0) / 3600


def _hours_from(first: str, cells: Sequence[str], orders: list[str], fault: Callable[[int, str], InputError]) -> Array:
    if len(orders) > 1:
        raise UnclearDates(str(fault(cells.index(first), f"{excerpt(first)} could have the day or the month first")))
    hours, start = dict.fromkeys(cells, np.nan), None
    for cell in hours:
        try:
            if not is_missing(cell):
                moment = _moment(cell, orders[0])
                start = start or moment
                hours[cell] = (moment - start).total_seconds() / 3600
        except (ValueError, OverflowError):
            problem = f"{excerpt(cell)} is not a date{' like the first' * (cell != first)}; write 2024-01-31 06:00"
            raise fault(cells.index(cell), problem) from None
    return np.array([hours[cell] for cell in cells])


def hours_of(day: Array, hhmmss: Array | float = 0.0) -> Array:
    """The hours since 1970 began, from numbers YYYYMMDD and HHMMSS. What is no such date gives NaN."""
    with np.errstate(invalid="ignore"):
        hour, minute, second = hhmmss // 10000, hhmmss // 100 % 100, hhmmss % 100
        is_date = (day >= 1e7) & (day < 1e8) & (day % 1 == 0) & (day // 100 % 100 >= 1) & (day // 100 % 100 <= 12)
        is_date = is_date & (day % 100 >= 1) & (day % 100 <= 31) & (hour <= 24) & (minute < 60) & (second <= 60)
        day = np.where(is_date, day, 19700101).astype(np.int64)
        months = (12 * (day // 10000 - 1970) + day // 100 % 100 - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]").astype(np.int64) + day % 100 - 1
        return np.where(is_date, 24 * days + hour + minute / 60 + second / 3600, np.nan)


def from_digits(values: Array, dims: tuple[str, ...] = ()) -> FileArray | None:
    """The dates, if every number is one such as 20240131 or 202401310600. They count in the unit of the last digit."""
    least = np.fmin.reduce(values, None, initial=np.inf)
    for digits, unit in _LAST_PLACES.items():
        if 10 ** (digits - 1) <= least < 10**digits:
            with np.errstate(invalid="ignore"):
                day, rest = np.divmod(values, 10 ** (digits - 8))
            hours = hours_of(day, rest * 10 ** (14 - digits))
            if (np.isnan(hours) == np.isnan(values)).all():
                epoch = float(np.nanmin(hours))
                return field_of(np.rint((hours - epoch) / unit), dims, DATE, Clock(epoch=epoch, hours=unit))
    return None


def from_datetime64(values: Array, dims: tuple[str, ...]) -> FileArray:
    known, hour = values[~np.isnat(values)], np.timedelta64(1, "h")
    first = known.min() if known.size else np.datetime64(0, "s")
    return field_of((values - first) / hour, dims, DATE, Clock(epoch=float((first - np.datetime64(0, "s")) / hour)))


def from_cftime(values: Array, dims: tuple[str, ...]) -> FileArray:
    """A field of dates from the cftime objects that xarray makes for a calendar such as noleap."""
    import cftime

    calendar = values.flat[0].calendar
    hours = np.asarray(cftime.date2num(values, _SINCE_1970, calendar), float)
    clock = Clock(epoch=float(hours.min()), calendar=_SAME_CALENDARS.get(calendar, calendar))
    return field_of(hours - hours.min(), dims, DATE, clock)


def clock_of(units: str, calendar: Any) -> Clock | None:
    """The Clock for units such as 'hours since 2024-01-01', or None for units without a reference time."""
    if " since " not in units:
        return None
    import cftime

    calendar = str(calendar or "standard").lower()
    units, is_nano = re.subn("^(nanoseconds?|ns) ", "seconds ", units.strip())  # cftime stops at microseconds.
    try:
        zero, one = cftime.num2date([0, 1], re.sub(r"(\.[0-9]{6})[0-9]+", r"\1", units), calendar)
        epoch = float(cftime.date2num(zero, _SINCE_1970, calendar))
    except (ValueError, TypeError, OverflowError):  # Such as 'hours since the start'.
        return None
    hours = (one - zero).total_seconds() / 3600 / (1e9 if is_nano else 1)
    return Clock(None, epoch, hours, _SAME_CALENDARS.get(calendar, calendar))
