"""From a file's times, or the order of its rows, to cycles."""

import math
import re
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from l96run.inputs.formats.dates import DATE, UnclearDates, from_digits
from l96run.inputs.formats.table import Clock, FileArray, field_of, is_unnamed
from l96run.inputs.layouts.dating import as_times
from l96run.inputs.layouts.names import DAYS, STEP_NAMES, plain, unit_in
from l96run.inputs.layouts.reading import Reading
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError

LAST_CYCLE = 10**12
_MODEL_UNITS = re.compile(r"(|1|-|none|mtu|tu|dimensionless|non-?dim.*|.*model.*|time.units?|unitless|a\.?u\.?)$")
_COARSE = 0.1
"""A share of a cycle. A time further than this from its cycle counts as rounded only on further evidence."""
_LATE_START = 1000
_CALENDAR_START = 20_000
"""So many empty cycles before a shorter record suggest day numbers; Excel's passed this in 1954."""
_DATE_UNITS = ("days", "hours", "minutes", "seconds")
_MOST_SUBSTEPS = 128
"""The most additions that a program is assumed to make to its time between two rows."""


@dataclass(frozen=True)
class Times:
    values: Array
    role: str
    """'cycle', 'time', or '' for a first column that only looks like one of them."""
    name: str
    units: str = ""
    clock: Clock = Clock()
    digits: Array | None = None
    """The numbers as they were written, if they are dates such as 202401310600."""


def _times(field: FileArray, role: str, name: str, written: FileArray) -> Times:
    digits = written.values.ravel() if field.is_date and not (written.is_date or written.has_words) else None
    return Times(field.values.ravel(), role, name, field.units or unit_in(name), field.clock or Clock(), digits)


def leading_times(values: Array, name: str) -> Times:
    """The times in a first column that has no usual name."""
    return _times(from_digits(values) or field_of(values), "", name, field_of(values))


def times_in(reading: Reading, roles: dict[str, str]) -> list[Times]:
    """The table's columns of times. 'cycle' and 'time' must agree, and any other second one is used only if it does."""

    def times(role: str) -> Times:
        try:
            of_day = roles.get("of_day") if role == "time" else None
            field = as_times(reading.table, roles[role], reading.options.day_first, of_day)
            return _times(field, role, roles[role], reading.table.fields[roles[role]])
        except UnclearDates as error:
            raise InputError(f"{error}; add 'day_first: true' or 'day_first: false' under 'file'") from None

    present = [role for role in ("cycle", "time") if role in roles]
    is_sure = {role: roles[role].lower() == role or role in reading.options.roles for role in present}
    if len(present) == 2 and not all(is_sure.values()):
        main, other = present[::-1] if is_sure["time"] else present
        try:
            both = list(map(times, present))
            cycles_by_time(replace(reading, remarks=[], understood=[]), both, ~np.isnan(times(other).values))
        except InputError:
            reading.warn(f"'{roles[other]}' is not used, since it does not give the same cycles as '{roles[main]}'")
            return [times(main)]
    return list(map(times, present))


def cycles_by_order(reading: Reading, count: int, first: float = 1) -> Array:
    """The cycle of each row of a file without times, or NaN for a row between cycles."""
    options = reading.options
    first = first if options.first_cycle is None else options.first_cycle
    cycles = first + np.arange(count) / (options.time_step or 1)
    if reading.table.doubt_of_order and options.first_cycle is None:
        reading.warn(reading.table.doubt_of_order)
    reading.understood.append(f"no times, so the first row is cycle {first:g}")
    return np.where(np.abs(cycles - np.rint(cycles)) < 1e-6, np.rint(cycles), np.nan)


def cycles_by_time(reading: Reading, columns: list[Times], needed: Array) -> Array:
    """The cycle of each row from its time, or NaN between cycles. That is an error for a row that is `needed`."""
    table, cycles = reading.table, np.full(needed.size, np.nan)
    if reading.frame.is_uneven:
        columns = [times for times in columns if times.role != "cycle"] or columns
    for times in columns:
        if reading.frame.is_uneven and times.role != "cycle" and np.isfinite(times.values).any():
            found = _uneven_cycles(reading, times)
        else:
            found = _cycles(reading, times, needed, is_alone=times is columns[-1])
        if len(columns) > 1 and (differs := np.abs(found - cycles) > 0).any():
            problem = f"does not match its cycle, at {reading.frame.interval:g} a cycle; remove one column"
            raise table.fault(f"time {times.values[differs.argmax()]:.12g} {problem}", int(differs.argmax()))
        cycles = np.where(np.isnan(cycles), found, cycles)
    if (undated := needed & np.isnan(cycles)).any():
        raise table.fault("gives no cycle or time; fill it in on every row", int(undated.argmax()))
    return cycles


def model_times(reading: Reading, times: Times, first_cycle: int = 1) -> Array:
    """The rows' times as model time. Dates begin at the time of `first_cycle`, unless a key says otherwise."""
    known, frame = np.unique(times.values[np.isfinite(times.values)]), reading.frame
    is_plain = not (times.role or times.units or times.clock.epoch is not None)
    step, meaning = step_of(reading, replace(times, role="time") if is_plain else times, known)
    origin = origin_of(reading, times, known, step, first_cycle) or 0.0
    column = "the first column" if is_unnamed(times.name) else f"'{times.name}'"
    reading.understood.append(f"{column} runs from {known[0]:g} to {known[-1]:g} in {meaning}")
    return (times.values - origin) * (frame.interval / step)


def _uneven_cycles(reading: Reading, times: Times) -> Array:
    """The cycle of each row under `every: any`. If the cycles' times are already settled, any other time gives NaN."""
    table, frame, found = reading.table, reading.frame, model_times(reading, times)
    if frame.times is not None:
        return cycles_at(found, np.append(0.0, frame.times), frame.dt)
    if (outside := (found < 0) | (found > LAST_CYCLE * frame.dt)).any():
        advice = "a run starts at 0, and 'first_cycle: 0' under 'file' puts the earliest time there"
        raise table.fault(
            f"time {times.values[outside.argmax()]:.12g} is out of range; {advice}", int(outside.argmax())
        )
    distinct = np.unique(np.append(0.0, found[np.isfinite(found)]))
    distinct = distinct[np.append(True, np.diff(distinct) > 1e-9 * frame.dt + 1e-14 * distinct[1:])]
    if distinct.size > 2 and distinct[1] > max(_LATE_START * frame.dt, distinct[-1] - distinct[1]):
        reading.warn(
            f"its earliest time is {distinct[1] / frame.dt:,.0f} steps after the start, and nothing is observed before "
            "that; 'first_cycle: 1' under 'file' puts it one step after the start"
        )
    reading.times = distinct[1:]
    return np.where(np.isnan(found), np.nan, np.searchsorted(distinct, found, side="right") - 1)


def cycles_at(found: Array, times: Array, dt: float) -> Array:
    """For each time, its place among the sorted `times`, or NaN. Single precision may have moved either."""
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, found)
    distance = np.abs(found - times[nearest])
    least = np.full(times.size, np.inf)
    np.fmin.at(least, nearest, distance)
    is_near = distance <= 1e-6 * dt + np.minimum(2e-7 * np.abs(found), _COARSE * dt)
    return np.where(is_near & (distance == least[nearest]), nearest, np.nan)


def _cycles(reading: Reading, times: Times, needed: Array, is_alone: bool) -> Array:
    table = reading.table
    values, index = np.unique(times.values, return_inverse=True)  # A long table repeats each time.
    known = values[np.isfinite(values)]
    if not known.size:
        return np.full(needed.size, np.nan)
    is_needed = np.bincount(index, needed, values.size) > 0
    step, meaning = step_of(reading, times, known, is_alone)
    moved = origin_of(reading, times, known, step)
    origin, is_counted = moved or 0.0, moved is None
    if times.role != "cycle":
        values = _without_drift(reading, values, origin, step)
    with np.errstate(all="ignore"):
        nearest = np.rint(np.clip((values - origin) / step, -2 * LAST_CYCLE, 2 * LAST_CYCLE))
        offset = np.abs(values - origin - nearest * step)
        slack = _rounding(values, step) * (1 if is_counted else 2) if times.role != "cycle" else 1e-9
    between = offset > slack
    if (~between & (offset > _COARSE * step)).any():
        between = _doubt_rounding(reading, known, between | (offset > _COARSE * step), between, bool(is_needed.any()))
    label = times.role or "time"
    if (between & is_needed).any():
        row = int((between[index] & needed).argmax())
        advice = _advice(reading, values[is_needed] - origin, step, times)
        raise table.fault(
            f"{label} {times.values[row]:.12g} is between cycles, which are {step:g} apart; {advice}", row
        )
    lowest = 0 if is_counted else -LAST_CYCLE
    if (outside := (nearest < lowest) | (nearest > LAST_CYCLE)).any():
        row = int(outside[index].argmax())
        advice = "a run starts at 0, and 'first_cycle' under 'file' gives the cycle of the earliest"
        raise table.fault(f"{label} {times.values[row]:.12g} is out of range; {advice}", row)
    if is_counted and nearest[0] > max(_LATE_START, known.size):
        problem = f"its earliest {label}, {known[0]:g}, is cycle {nearest[0]:,.0f}"
        advice = "if it is the first cycle, add 'first_cycle: 1' under 'file'"
        if plain(times.name) in ("date", "datetime") and not times.units:
            raise table.fault(f"{problem}; write dates as 2024-01-31 06:00, or give 'first_cycle' and 'time_step'")
        if "since" in times.units:
            raise table.fault(f"{problem} after the date in its units; {advice}")
        if times.role != "cycle" and nearest[0] > max(_CALENDAR_START, np.nanmax(nearest) - nearest[0]):
            raise table.fault(
                f"{problem}, as day numbers from Excel or the Julian calendar would be; {advice}, and give the file's "
                f"time between cycles, perhaps {common_step(known - known[0]) or step:.6g}, as 'time_step'"
            )
        reading.warn(f"{problem}, and nothing is observed before that; {advice}")
    column = "the first column" if is_unnamed(times.name) else f"'{times.name}'"
    reading.understood.append(f"{column} runs from {known[0]:g} to {known[-1]:g} in {meaning}, {step:g} a cycle")
    return np.where(between, np.nan, nearest)[index]


def origin_of(reading: Reading, times: Times, known: Array, step: float, usual: int = 1) -> float | None:
    """The file's time at cycle 0, unless its times simply count from there."""
    clock, first = times.clock, reading.options.first_cycle
    if first is None and clock.epoch is not None and reading.frame.time_0 is not None:
        return (reading.frame.time_0 - clock.epoch) / clock.hours
    is_remote = clock.epoch is not None and not 0 <= known[0] / step <= max(_LATE_START, known.size)
    if first is None and (times.units == DATE or is_remote):  # A date such as 1970 is not the start of the run.
        first = usual
    return None if first is None else float(known[0] - first * step)


def _without_drift(reading: Reading, values: Array, origin: float, step: float) -> Array:
    """The times, corrected for the drift that summing them in single precision causes."""
    times = values[np.isfinite(values)]
    if times.size < 3 or not 1e-3 < (times[1] - times[0]) / step < LAST_CYCLE:
        return values
    spacing = step / Fraction((times[1] - times[0]) / step).limit_denominator(1000).denominator
    with np.errstate(all="ignore"):
        gaps = np.diff(times, prepend=origin) / spacing
        exact, printed = origin + spacing * np.rint(gaps).cumsum(), _rounding(times, spacing)
        worst = (np.abs(np.rint(gaps)) * np.abs(times)).cumsum() * _MOST_SUBSTEPS * 2.0**-24
        drift = np.abs(times - exact)
        is_drift = (drift <= printed + worst).all() and (np.abs(gaps - np.rint(gaps)) < _COARSE).all()
        if not is_drift or (drift <= 2 * printed).all() or drift[:3].max() > 1e-3 * spacing + printed[:3].max():
            return values
    reading.note(f"its times drift by up to {drift.max():.2g}, as a sum in single precision does; their gaps are used")
    corrected = values.copy()
    corrected[np.isfinite(values)] = exact
    return corrected


def step_of(reading: Reading, times: Times, values: Array, is_alone: bool = True) -> tuple[float, str]:
    """The file's time between cycles, and its unit in words."""
    frame, table, clock = reading.frame, reading.table, times.clock
    unit = times.units.lower().partition(" since")[0].strip()
    are_whole = bool((values == np.rint(values)).all())
    counted = next((word for word in _DATE_UNITS if math.isclose(24 * DAYS[word], clock.hours)), "hours")
    gap = np.diff(values).min() if values.size > 1 else values[0]
    if (given := reading.options.time_step) is not None and is_alone:
        if times.digits is None:
            return given, "the file's own units"
        if given == np.nanmin(np.diff(np.unique(times.digits)), initial=np.inf):  # From 0000 to 0600 is 600.
            return gap, counted
        if values.size > 1 and gap >= 2 * given:
            reading.warn(f"its dates are {gap:g} {counted} apart or more, and 'time_step: {given:g}' is in {counted}")
        return given, counted
    if times.role == "cycle" and unit == DATE:
        return gap or 1, counted
    if clock.per_step is not None:
        return clock.per_step * frame.every, f"{unit}, with {clock.per_step:g} for each model step"
    if times.role == "cycle" or unit in ("cycle", "cycles"):
        return 1, "cycles"
    if unit in DAYS or unit == DATE or clock.epoch is not None:
        if frame.days_per_time_unit is None:
            unit = f"dates, read as {counted}" if unit == DATE else unit
            raise table.fault(
                f"'{times.name}' is in {unit}, but this model's time has "
                "no length in days; give the file's time between cycles as 'time_step' under 'file'"
            )
        days = DAYS.get(unit, clock.hours / 24)
        return float(f"{frame.interval * frame.days_per_time_unit / days:.13g}"), counted if unit == DATE else unit
    if unit in STEP_NAMES or (plain(times.name) in STEP_NAMES and are_whole):
        return frame.every, "model steps"
    if not _MODEL_UNITS.match(unit):
        reading.warn(
            f"the unit '{times.units}' is unknown, and taken for model time; 'time_step' under 'file' settles it"
        )
    if times.role or not are_whole or math.isclose(gap, frame.interval):
        return frame.interval, "model time"
    if gap != 1:
        raise table.fault(
            f"its first column goes up by {gap:g}, which could be cycles, model steps, hours or model time; "
            f"if each row is a cycle, add 'time_step: {gap:g}' under 'file'"
        )
    return 1, "cycles"


def _rounding(values: Array, step: float) -> Array:
    """How far printing, or single precision, may have moved each time."""
    digits = np.zeros(values.size)
    for decimals in range(9 - math.ceil(math.log10(min(step, 1))), -1, -1):
        digits[np.abs(np.round(values, decimals) - values) <= 1e-14 * np.abs(values)] = 10.0**-decimals
    # Printing drops trailing zeros, so a coarse-looking time may be as fine as the column's finest.
    digits = np.where(digits < step, digits, digits[np.isfinite(values)].min())
    return np.where(digits < step, digits / 2, 0) + np.minimum(2e-7 * np.abs(values), step / 4) + 1e-12 * step


def _doubt_rounding(reading: Reading, values: Array, doubtful: Array, between: Array, says: bool) -> Array:
    """Which rows lie between cycles. Times on a grid of their own are not rounded: 0.2, 0.4 are not 0.15, 0.45."""
    gaps = np.diff(values, prepend=0)
    gaps = gaps[gaps > 0]
    digit = 2 * _rounding(values, np.inf if gaps.size < 2 else 1.01 * gaps.min()).clip(0, gaps.min()).min()
    if between.any() or gaps.size < 3 or np.allclose(gaps[1:], gaps[1]) or common_step(values) > 1.5 * digit:
        return doubtful
    if says:
        reading.warn("its times have few digits, and were moved to the nearest cycle; print more digits to be sure")
    return between


def common_step(values: Array) -> float:
    """The longest step of which all are multiples, to about six digits of their smallest gap."""
    values = np.unique(np.abs(values[np.isfinite(values)]))[:200]
    gaps = np.diff(values, prepend=0)
    step = float(gaps.max())
    tolerance = 1e-4 * float(gaps[gaps > 0].min(initial=step or 1))
    for gap in gaps.tolist():
        while gap > tolerance:
            step, gap = gap, abs(math.remainder(step, gap))
    return step


def _advice(reading: Reading, elapsed: Array, step: float, times: Times) -> str:
    if times.role == "cycle":
        return "cycles are whole numbers"
    frame, gaps = reading.frame, np.diff(elapsed[np.isfinite(elapsed)])
    spacing = common_step(elapsed)
    if reading.options.time_step is not None:
        return f"correct it, or 'time_step', which could be {spacing:.6g}"
    if gaps.size and np.allclose(gaps / step, np.rint(gaps / step), atol=1e-4) and gaps.size > 1:
        return "the times are a whole number of cycles apart, so give the earliest one's as 'first_cycle' under 'file'"
    steps = spacing / step * frame.every
    if round(steps) >= 1 and math.isclose(steps, round(steps), rel_tol=1e-3):
        return f"the file's are {spacing:.6g} apart, so set observations.every: {round(steps)}"
    if gaps.size and spacing > gaps.min() / 2:
        return (
            f"the file's are {spacing:.6g} apart, so set model.dt: {steps * frame.dt:.6g} and observations.every: 1, "
            f"or, if they are in other units, 'time_step: {spacing:.6g}' under 'file'"
        )
    return "correct it, model.dt or observations.every; 'every: any' makes each time a cycle"
