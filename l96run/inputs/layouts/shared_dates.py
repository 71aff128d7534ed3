"""Where the observations and the truth both have dates, one date is time 0 for both."""

import math
from typing import NamedTuple

import numpy as np

from l96run.inputs.layouts.clock import leading_times, origin_of, step_of, times_in
from l96run.inputs.layouts.dating import as_times
from l96run.inputs.layouts.names import WHEN, holding_numbers, roles_of, with_time_of_day
from l96run.inputs.layouts.reading import Reading


class _Dated(NamedTuple):
    """The dates of one file, in hours, before the two files are aligned."""

    first: float
    time_0: float
    step: float
    calendar: str


def shared_time_0(observations: Reading, truth: Reading) -> float | None:
    """The date of time 0, in hours since 1970 began. A `first_cycle` settles it; otherwise the truth's start does."""
    is_placed = [one.options.first_cycle is not None for one in (observations, truth)]
    seen, true = (None, None) if all(is_placed) else (dated(observations), dated(truth))
    if seen is None or true is None:
        return None
    if seen.calendar != true.calendar:
        raise truth.table.fault(
            f"has dates in the {true.calendar} calendar, and {observations.table.name} in the {seen.calendar}; "
            "give 'first_cycle' under both files"
        )
    if math.isclose(seen.time_0, true.time_0, rel_tol=0, abs_tol=1e-6 * seen.step):
        return None
    if any(is_placed):
        return seen.time_0 if is_placed[0] else true.time_0
    lead = math.floor((seen.first - true.first) / seen.step + 1e-6)
    return seen.first - lead * seen.step if lead >= 1 else max(seen.time_0, seen.first - seen.step)


def dated(reading: Reading) -> _Dated | None:
    table = reading.table
    vectors = holding_numbers(table, (name for name, field in table.fields.items() if len(field.extent) <= 1))
    given = {role: name for role, name in reading.options.roles.items() if role in WHEN}
    roles, first = with_time_of_day(table, roles_of(table, vectors, WHEN, given), given), next(iter(table.fields), "")
    name = roles.get("time") or (vectors[0] if vectors and table.has_columns else None)
    if "cycle" in roles or not first:
        return None
    if name is not None and as_times(table, name).is_date:
        (times,) = times_in(reading, roles | {"time": name})
    elif len(table.fields) == 1 and len(table.fields[first].shape) == 2:
        times = leading_times(table.fields[first].values[:, :1].ravel(), first)
    else:
        return None
    clock, known = times.clock, np.unique(times.values[np.isfinite(times.values)])
    if clock.epoch is None or not known.size:
        return None
    step = step_of(reading, times, known)[0]
    origin = origin_of(reading, times, known, step) or 0.0
    earliest, time_0 = (clock.epoch + clock.hours * float(time) for time in (known[0], origin))
    return _Dated(earliest, time_0, clock.hours * step, clock.calendar)
