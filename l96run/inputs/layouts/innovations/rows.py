"""From a sheet to the rows that count, group by group, with the reason for each one that does not."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from l96run.diagnostics.running_sums import switched_off
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.dates import cycles_of, times_of
from l96run.inputs.layouts.innovations.departures import departures_of
from l96run.inputs.layouts.innovations.roles import PLACES
from l96run.inputs.layouts.innovations.sheet import Sheet, mixed, occurrences
from l96run.inputs.layouts.innovations.splitting import Key, Splitter
from l96run.inputs.layouts.innovations.stations import Stations, stations_of, with_levels
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import excerpt, named

_WEIGHTLESS = 1e12
"""An R this many times the square of the innovations takes an observation's weight away."""


@dataclass
class Group:
    """The observations of one type in one file."""

    key: Key
    in_file: int
    is_wanted: bool
    """Whether `keep` lets any of them through."""
    used: Block
    evaluated: Block
    """Rows have `cycle`, `station`, and what is known of the departures, variances, places and `date`."""
    station_names: Callable[[], dict[float, str]]
    are_numbered: bool


def groups_of(sheet: Sheet, choices: Choices, splitter: Splitter, left_out: Counter[str]) -> Iterator[Group]:
    remaining = np.ones(sheet.size, bool)

    def leave_out(rows: Array, reason: str) -> None:
        """Each row is counted once, under the first reason."""
        left_out[reason] += int(np.count_nonzero(remaining[rows]))
        remaining[rows] = False

    overruled = {sheet.find(name, "keep"): allowed for name, allowed in choices.keep.items()}
    for name, allowed in overruled.items():
        leave_out(~_is_among(sheet, name, allowed), f"not listed by {named('keep')}")
    is_wanted = remaining.copy()
    for name, rows, reason in sheet.rejections:
        if name not in overruled:
            leave_out(rows, reason)
    if sheet.absent:
        left_out[sheet.absent[1]] += sheet.absent[0]

    columns = departures_of(sheet, remaining)
    leave_out(np.isnan(columns["omb" if "omb" in columns else "oma"]), f"no {'OMB' if 'omb' in columns else 'OMA'}")
    places = {role: _finite(sheet.numbers(sheet.roles[role])) for role in PLACES if role in sheet.roles}
    stations = stations_of(sheet, places)
    time, is_date = times_of(sheet)
    cycle = cycles_of(sheet, time, is_date, _repeat(stations.code, time), choices.join)
    leave_out(~np.isfinite(cycle), "no time")
    columns |= places | {"cycle": cycle} | ({"date" if is_date else "time": _finite(time)} if time is not None else {})

    is_evaluated = np.broadcast_to(sheet.is_evaluated, sheet.size)
    for key, rows in splitter.groups(sheet):
        if "r" in columns:
            _screen_variances(sheet, columns, rows[remaining[rows] & ~is_evaluated[rows]], leave_out)
        kept = rows[remaining[rows]]
        ours = with_levels(stations, places, cycle, kept) or stations._replace(code=stations.code[kept])
        block = {role: values[kept] for role, values in columns.items()} | {"station": ours.code}
        if sheet.is_guessed and not sheet.has_window:
            _refuse_repeats(sheet, block, kept)
        used, evaluated = (_part(block, part) for part in (~is_evaluated[kept], is_evaluated[kept]))
        yield Group(key, rows.size, bool(is_wanted[rows].any()), used, evaluated, _namer(ours, kept), ours.are_numbers)


def _finite(values: Array) -> Array:
    is_wild = np.abs(values) > 1e15
    return np.where(is_wild, np.nan, values) if is_wild.any() else values


def _part(block: Block, rows: Array) -> Block:
    return block if rows.all() else {role: values[rows] for role, values in block.items()}


def _namer(stations: Stations, rows: Array) -> Callable[[], dict[float, str]]:
    def names() -> dict[float, str]:
        codes, first = np.unique(stations.code, return_index=True)
        return {code: stations.name(row) for code, row in zip(codes.tolist(), rows[first].tolist(), strict=True)}

    return names


def _is_among(sheet: Sheet, name: str, allowed: tuple[float | str, ...]) -> Array:
    if sheet.has_words(name):
        labels, index = sheet.categories(name)
        words = {one if isinstance(one, str) else f"{one:.16g}" for one in allowed}
        return np.array([label in words for label in labels], bool)[index]
    try:
        numbers = np.array([float(one) for one in allowed])
    except ValueError:
        raise sheet.table.fault(f"{excerpt(name)} holds numbers, so {named('keep')} needs numbers for it") from None
    return np.isin(sheet.numbers(name), np.append(numbers, numbers.astype(np.float32)))


def _repeat(station: Array, time: Array | None) -> bool:
    """Whether most stations observe at more than one time."""
    if time is None or np.isnan(station).all():
        return False
    return 1.5 * np.unique(station).size <= np.unique(mixed(station, time)).size


def _screen_variances(sheet: Sheet, columns: Block, rows: Array, leave_out: Callable[[Array, str], None]) -> None:
    """A type that has no R at all is still diagnosed, as far as that goes."""
    r = columns["r"][rows]
    if not (r > 0).any():
        sheet.notes += ["an R of 0 is taken to be unknown"] * bool((r == 0).any())
        return
    leave_out(rows[~(r > 0)], "no R")
    if "omb" not in columns:
        return
    is_off = r > _WEIGHTLESS * (np.mean(columns["omb"][rows] ** 2) or np.inf)
    if sheet.system not in ("DART", "GSI", "JEDI", "ODB"):  # These have a flag for it, and may inflate an R on purpose.
        unknown = np.full(rows.size, np.nan)
        block = {role: columns[role][rows] if role in columns else unknown for role in ("omb", "hbh", "observation")}
        is_off |= np.ravel(
            switched_off({role: one[None] for role, one in (block | {"r": np.where(r > 0, r, np.nan)}).items()})
        )
    leave_out(rows[is_off], "no weight, as R is so large")


def _refuse_repeats(sheet: Sheet, block: Block, rows: Array) -> None:
    """A table that was pasted twice would seem to hold twice the evidence."""
    if not rows.size or np.isnan(block["station"]).any() or not block.keys() >= {"omb", "oma"}:
        return
    whole = mixed(*block.values())
    if (again := occurrences(whole) > 0).any():
        first = int(rows[(whole == whole[again.argmax()]).argmax()])
        raise sheet.table.fault(f"repeats {sheet.table.where(first)}; remove one", int(rows[again.argmax()]))
