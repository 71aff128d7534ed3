"""When each observation was made, and to which cycle it belongs."""

import numpy as np

from l96run.inputs.layouts.innovations.sheet import Sheet
from l96run.runtime.arrays import Array

_LONGEST_WINDOW, _USUAL_WINDOW = 24.0, 6.0
"""In hours."""


def hours_of(day: Array, hhmmss: Array | float = 0.0) -> Array:
    """Since 1970 began, from YYYYMMDD. What is no such date gives NaN."""
    with np.errstate(invalid="ignore"):
        is_date = (day >= 1e7) & (day < 1e8) & (day // 100 % 100 >= 1) & (day // 100 % 100 <= 12)
        is_date &= (day % 100 >= 1) & (day % 100 <= 31)
        day = np.where(is_date, day, 19700101).astype(np.int64)
        months = (12 * (day // 10000 - 1970) + day // 100 % 100 - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]").astype(np.int64) + day % 100 - 1
        return np.where(is_date, 24 * days + hhmmss // 10000 + hhmmss // 100 % 100 / 60 + hhmmss % 100 / 3600, np.nan)


def _dates_in(sheet: Sheet, name: str) -> Array | None:
    """Of a field of dates, or of numbers such as 20240131, 2024013106 or 202401310600."""
    if (dates := sheet.table.fields[name].dates) is not None:
        return sheet.spread(name, dates)
    values = sheet.numbers(name)
    for digits in (0, 2, 4, 6):
        if 10 ** (7 + digits) <= np.fmin.reduce(values) < 10 ** (8 + digits):
            day, rest = np.divmod(values, 10**digits)
            hours = hours_of(day, rest * 10 ** (6 - digits))
            return hours if (np.isnan(hours) == np.isnan(values)).all() else None
    return None


def _time_of_day(sheet: Sheet, name: str) -> Array:
    """In hours, from 06:00, or from numbers that are hours, HHMM or HHMMSS."""
    if not sheet.has_words(name):
        values = sheet.numbers(name)
        latest = np.fmax.reduce(values)
        return values if latest <= 24 else hours_of(np.array(19700101), values * (100 if latest <= 2400 else 1))
    labels, index = sheet.categories(name)
    hours = np.full(len(labels), np.nan)
    for number, label in enumerate(labels):
        try:
            parts = map(float, label.rstrip("Zz").split(":") if label else ["nan"])
            hours[number] = sum(part / 60**place for place, part in enumerate(parts))
        except (ValueError, OverflowError):
            raise sheet.table.fault("its time of day is not like 06:00", int((index == number).argmax())) from None
    return hours[index]


def times_of(sheet: Sheet) -> tuple[Array | None, bool]:
    """The time of each row, and whether it is a date, in hours since 1970 began."""
    date, time = sheet.roles.get("date"), sheet.roles.get("time")
    if time and (not date or sheet.table.fields[time].is_date):
        date, time = time, None
    if not date:
        return None, False
    dates = _dates_in(sheet, date)
    if not time:
        return (sheet.numbers(date), False) if dates is None else (dates, True)
    if dates is not None and not (dates % 24 > 0).any():
        return dates + _time_of_day(sheet, time), True
    return (24 * sheet.numbers(date) + _time_of_day(sheet, time), False) if dates is None else (dates, True)


def cycles_of(sheet: Sheet, time: Array | None, is_date: bool, stations_repeat: bool, is_joined: bool) -> Array:
    """For each row, a number that grows from cycle to cycle."""
    if name := sheet.roles.get("cycle"):
        dates = sheet.table.fields[name].dates
        return sheet.numbers(name) if dates is None else sheet.spread(name, dates)
    distinct = np.empty(0) if time is None else np.unique(time[np.isfinite(time)])
    if time is None or distinct.size < 2:
        return np.zeros(sheet.size)
    has_window = sheet.has_window and is_date
    if stations_repeat and not has_window:
        return time
    if is_date and distinct[-1] - distinct[0] <= _LONGEST_WINDOW or (is_joined and not stations_repeat):
        return np.zeros(sheet.size)
    if is_date and np.median(np.diff(distinct)) < 0.999:
        return _USUAL_WINDOW * np.floor(time / _USUAL_WINDOW + 0.5)
    return time if sheet.size >= 2 * distinct.size or stations_repeat else np.zeros(sheet.size)
