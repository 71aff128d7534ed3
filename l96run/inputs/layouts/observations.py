"""The user's own observations, from either layout."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from l96run.inputs.layouts.clock import cycles_by_order, cycles_by_time
from l96run.inputs.layouts.empty_cells import leaves_cells_blank, row_places
from l96run.inputs.layouts.long_layout import Entries, long_roles, read_long
from l96run.inputs.layouts.matrix import Matrix, Wanted
from l96run.inputs.layouts.matrix_layout import read_matrix
from l96run.inputs.layouts.names import OBSERVED
from l96run.inputs.layouts.reading import Reading
from l96run.inputs.layouts.row_types import WantedType
from l96run.inputs.layouts.unrolling import unroll_moving_stations
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError


@dataclass(frozen=True)
class ObservationTable:
    """One entry for each observation, in order of cycle. Those of cycle 0 update the start."""

    stations: Array | None
    """The positions that the file gives. A matrix may leave them to the network."""
    count: int
    is_matrix: bool
    last_cycle: int
    cycle: Array
    station: Array
    value: Array
    variance: Array
    """NaN where the file gives none."""
    undated_rows: int | None
    """How many cycles its rows span, if they have no times."""
    sites_by_type: tuple[Array, ...] | None = field(default=None, kw_only=True)
    """Of a long table beside `observations.types`: the sites of each type's stations."""
    times: Array | None = field(default=None, kw_only=True)
    """Of uneven cycles, from cycle 1."""

    def entries_of(self, stations: slice) -> Array:
        """Which entries are of these stations."""
        return (self.station >= stations.start) & (self.station < stations.stop)

    @cached_property
    def most_in_a_cycle(self) -> int:
        return int(np.unique(self.cycle, return_counts=True)[1].max())

    def rows(self, first: int, count: int) -> tuple[Array, Array]:
        """Values and variances [row, station] for the cycles after `first`, with NaN for the absent."""
        part = slice(*np.searchsorted(self.cycle, [first + 1, first + count + 1]))
        dense = np.full((2, count, self.count), np.nan)
        dense[:, self.cycle[part] - first - 1, self.station[part]] = self.value[part], self.variance[part]
        return dense[0], dense[1]

    def block(self, first: int, count: int) -> dict[str, Array]:
        """`rows`, under the names that the time loop uses."""
        return dict(zip(("observation", "variance"), self.rows(first, count), strict=True))


def read_observations(
    reading: Reading, stations: int | None, rows_of_h: bool, types: tuple[WantedType, ...] = ()
) -> ObservationTable:
    """Read either layout, for a config with so many `stations`. With `rows_of_h`, a site is a row of the matrix H."""
    if "observation_matrix" in reading.table.fields and not (rows_of_h or types):
        raise reading.table.fault("was observed through a matrix H; give that as observations.matrix too")
    if "type" in reading.options.roles and not types:
        raise SettingError("columns.type", "would be ignored, since the config has no observations.types; remove it")
    undated = None
    unroll_moving_stations(reading)
    if roles := long_roles(reading, OBSERVED):
        reading.understood.append("a row for each observation")
        entries = read_long(reading, roles, stations if rows_of_h else None, types)
        positions: Array | None = entries.stations
    else:
        reading.understood.append("a matrix of times by stations")
        advice = (
            "set model.size or observations.network to match, or list the columns to use as 'variable' under 'file'"
        )
        if types:
            counts = ", then ".join(f"{one.count} of {one.name}" for one in types)
            reading.understood.append(f"its columns are {counts}")
            advice = f"its columns must be {counts}; give each type its network, or list the columns as 'variable'"
        if "type" in reading.options.roles:
            raise SettingError("columns.type", "needs a row for each observation, with its time, site and value")
        wanted = Wanted(
            stations or reading.frame.grid.size, "stations", advice, "observation", takes_labels=stations is None
        )
        matrix = read_matrix(reading, wanted)
        entries, positions = observations_in(reading, matrix), matrix.labels
        undated = None if matrix.times else entries.last_cycle + 1 - int(min(1, entries.cycle[0]))
    value, variance = entries.columns["value"], _variance(reading, entries)
    table = ObservationTable(
        positions, len(entries.stations), not roles, entries.last_cycle, entries.cycle, entries.station, value,
        variance, undated, sites_by_type=entries.sites_by_type,
    )  # fmt: skip
    if reading.frame.is_uneven:
        table = replace(table, times=settled_times(reading)[: table.last_cycle])
    _describe(reading, table)
    return table


def settled_times(reading: Reading) -> Array:
    if reading.times is None:
        raise reading.table.fault(
            "has no times, which 'observations.every: any' needs; give it a column 'time', or give 'every' in steps"
        )
    return reading.times


def observations_in(reading: Reading, matrix: Matrix) -> Entries:
    table, present = reading.table, ~np.isnan(matrix.values)
    if matrix.times:
        cycles = cycles_by_time(reading, matrix.times, present.sum(axis=1) > 0)
        refuse_repeats(reading, cycles)
        last = 0
    else:
        cycles, last = _counting_empty_rows(reading, matrix)
    if left_out := np.count_nonzero(present[~(cycles >= 0)]):
        reading.note(f"{left_out:,} values lie between cycles or before cycle 0, and are left out")
    order = np.argsort(cycles, kind="stable")
    row, station = (present & (cycles >= 0)[:, None])[order].nonzero()
    if not row.size:
        raise table.fault("holds no observations on a cycle; check 'missing', 'keep', 'first_cycle' and 'time_step'")
    row = order[row]
    cycle = cycles[row].astype(np.int64)
    columns = {role: np.broadcast_to(values, present.shape)[row, station] for role, values in matrix.errors.items()}
    columns |= {"value": matrix.values[row, station], "row": row}
    if matrix.at_time_0 is not None and cycle[0] > 0 and not matrix.errors and reading.options.first_cycle is None:
        seen = np.flatnonzero(~np.isnan(matrix.at_time_0))
        cycle, station = np.append(0 * seen, cycle), np.append(seen, station)
        columns = {"value": np.append(matrix.at_time_0[seen], columns["value"]), "row": np.append(0 * seen, row)}
    return Entries(np.arange(present.shape[1]), max(last, int(np.nanmax(cycles))), cycle, station, columns)


def refuse_repeats(reading: Reading, cycles: Array) -> None:
    order = np.argsort(cycles, kind="stable")
    if (again := np.diff(cycles[order]) == 0).any():
        first, second = order[again.argmax() : again.argmax() + 2]
        raise reading.table.fault(
            f"cycle {cycles[first]:g} repeats {reading.table.where(first)}; a matrix has one row for each time. For a "
            "row for each observation, name its columns time, site and value, or give 'columns' under 'file'",
            second,
        )


def _counting_empty_rows(reading: Reading, matrix: Matrix) -> tuple[Array, int]:
    """Each row's cycle, and the last cycle. A row of empty cells must keep its place, or all later rows would move."""
    table, count = reading.table, len(matrix.values)
    places, total = (np.arange(count), count) if matrix.is_turned else row_places(table, count)
    if total > places[-1] + 1 and not leaves_cells_blank(table):  # Then those at the end are a spreadsheet's padding.
        total = places[-1] + 1
    if total > count:
        reading.warn(
            f"line {table.empty_lines[0]} has only empty cells, and counts as a cycle with no observation; if it is "
            "no cycle, remove it. A column of times settles this"
        )
    cycles = cycles_by_order(reading, total)
    return cycles[places], int(np.nanmax(cycles, initial=0))


def _variance(reading: Reading, entries: Entries) -> Array:
    role = "std" if "std" in entries.columns else "variance"
    given = entries.columns.get(role, np.full(entries.cycle.size, np.nan))
    given = np.where(np.isin(given, reading.options.missing or ()), np.nan, given)
    with np.errstate(all="ignore"):
        variance = given * given if role == "std" else given
    if (wrong := (given <= 0) | (variance < 1e-100) | (variance > 1e100)).any():
        problem = f"{role} {given[wrong.argmax()]:g} must be above 0 and finite; correct it, or leave it empty"
        raise reading.table.fault(problem, int(entries.columns["row"][wrong.argmax()]))
    if role in entries.columns:
        reading.understood.append(
            "R from its standard deviations, squared" if role == "std" else "R from its variances"
        )
    return variance


def _describe(reading: Reading, table: ObservationTable) -> None:
    if table.last_cycle < 1:
        raise reading.table.fault(
            "has no time after 0, so there is no cycle to run; check 'first_cycle' and 'time_step'"
        )
    observed = table.cycle[np.append(True, np.diff(table.cycle) > 0)]
    scored, interval = np.count_nonzero(table.cycle), reading.frame.interval
    missing = 1 - scored / (table.last_cycle * table.count)
    first, last = (interval, interval * table.last_cycle) if table.times is None else table.times[[0, -1]]
    reading.understood.append(f"{table.last_cycle:,} cycles, at model times {first:g} to {last:g}")
    if not table.is_matrix and table.count > 10 * table.most_in_a_cycle:
        reading.understood.append(f"{table.count:,} places, with up to {table.most_in_a_cycle:,} observed in a cycle")
    else:
        reading.understood += [f"{table.count:,} stations", f"{missing:.1%} missing"]
    if not observed[0]:
        reading.note(f"its {table.cycle.size - scored} observations at time 0 update the start, and are not scored")
    gap = int(np.gcd.reduce(np.diff(observed)))
    if gap > 1 and observed.size > 2 and reading.options.time_step is None and table.times is None:
        reading.warn(
            f"it has observations only in one cycle of {gap}. If that is a cycle, set observations.every: "
            f"{gap * reading.frame.every}; if its times are in other units, give 'time_step' under 'file'"
        )
    if table.last_cycle - observed[-1] > max(10, table.last_cycle // 10):
        reading.note(
            f"nothing is observed after cycle {observed[-1]} of {table.last_cycle}; 'cycles: {observed[-1]}' ends there"
        )
