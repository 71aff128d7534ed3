"""The dates of a table's rows, however they are written. Assimilation and diagnosis both read them here."""

from dataclasses import replace

import numpy as np

from l96run.inputs.formats import dates
from l96run.inputs.formats.table import Clock, FileArray, Table, field_of
from l96run.inputs.layouts.labels import categories, mixed
from l96run.runtime.arrays import Array


def as_times(table: Table, name: str, day_first: bool | None = None, of_day: str | None = None) -> FileArray:
    """A field of times, with numbers such as 20240131 as dates, and with the time of day in `of_day` added."""
    field = table.fields[name]
    if day_first is not None and field.units == dates.DATE and field.text is not None:
        written = dates.from_text(field.labels.tolist(), lambda row, problem: table.fault(problem, row), day_first)
        field = replace(written or field, dims=field.dims)
    field = _with_digits_as_dates(field)
    if of_day is None or (days := field.dates) is None or (days % 24 > 0).any():
        return field
    hours = days + time_of_day(table, of_day)
    epoch = float(np.fmin.reduce(hours, None))
    return field_of(hours - epoch, field.dims, dates.DATE, Clock(epoch=epoch))


def _with_digits_as_dates(field: FileArray) -> FileArray:
    if field.clock is not None or field.units not in ("", "UTC") and "yyyy" not in field.units.lower():
        return field
    try:
        return dates.from_digits(field.labels.astype(float) if field.is_text else field.values, field.dims) or field
    except ValueError:
        return field


def time_of_day(table: Table, name: str) -> Array:
    """The hours of each entry, from 06:00, or from numbers that are hours, HHMM or HHMMSS."""
    field = table.fields[name]
    if not field.has_words:
        latest = np.fmax.reduce(field.values, None)
        hhmmss = field.values * (100 if latest <= 2400 else 1)
        return field.values if latest <= 24 else dates.hours_of(np.array(19700101), hhmmss)
    labels, index = np.unique(field.labels, return_inverse=True)
    hours = np.array([dates.time_of_day(label + ":00" * label.isdecimal()) for label in labels.tolist()])[index]
    if (wrong := np.isnan(hours) & (field.labels != "")).any():
        raise table.fault("its time of day is not like 06:00", int(wrong.argmax()))
    return hours.reshape(field.shape)


def are_date_and_time(table: Table, date: str, time: str) -> bool:
    """Whether one field holds dates and the other times of day: written as 06:00, or starting anew each day."""
    days, times = _with_digits_as_dates(table.fields[date]), table.fields[time]
    if not days.is_date or times.is_date or days.shape != times.shape or not all(days.shape):
        return False
    if times.has_words:
        return times.text is not None and not np.isnan(dates.time_of_day(str(times.labels.flat[0])))
    if not ((times.values % 1 == 0).all() or 12 < times.values.max() <= 24) or np.isnan(time_of_day(table, time)).any():
        return False
    try:
        pairs = np.unique(np.column_stack([days.values.ravel(), times.values.ravel()]), axis=0)
    except ValueError:  # The dates need a key. It is asked for only if they matter.
        return np.unique(times.values).size < np.unique(mixed(categories(days)[1] + 0.0, times.values)).size
    return bool((np.diff(pairs[:, 1]) <= 0).any())
