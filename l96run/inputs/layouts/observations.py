"""The user's own observations, from either layout."""

from dataclasses import dataclass

import numpy as np

from l96run.inputs.layouts.clock import cycles_by_order, cycles_by_time
from l96run.inputs.layouts.long_layout import Reports, long_roles, read_long
from l96run.inputs.layouts.matrix import Matrix, Wanted
from l96run.inputs.layouts.matrix_layout import read_matrix, with_numbered_columns
from l96run.inputs.layouts.names import OBSERVED
from l96run.inputs.layouts.reading import Reading
from l96run.runtime.arrays import Array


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

    def rows(self, first: int, count: int) -> tuple[Array, Array]:
        """Values and variances [row, station] for the cycles after `first`, with NaN for the absent."""
        part = slice(*np.searchsorted(self.cycle, [first + 1, first + count + 1]))
        dense = np.full((2, count, self.count), np.nan)
        dense[:, self.cycle[part] - first - 1, self.station[part]] = self.value[part], self.variance[part]
        return dense[0], dense[1]

    def block(self, first: int, count: int) -> dict[str, Array]:
        """`rows`, under the names that the time loop uses."""
        return dict(zip(("observation", "variance"), self.rows(first, count), strict=True))


def read_observations(reading: Reading, stations: int | None, rows_of_h: bool) -> ObservationTable:
    """`stations` is how many the config describes. With `rows_of_h`, a site is a row of observations.matrix."""
    with_numbered_columns(reading)
    if "observation_matrix" in reading.table.fields and not rows_of_h:
        raise reading.table.fault("was observed through a matrix H; give that as observations.matrix too")
    undated = None
    if roles := long_roles(reading, OBSERVED):
        reading.understood.append("a row for each report")
        reports = read_long(reading, roles, sites=stations if rows_of_h else None)
        positions: Array | None = reports.stations
    else:
        reading.understood.append("a matrix of times by stations")
        advice = (
            "set model.size or observations.network to match, or list the columns to use as 'variable' under 'file'"
        )
        wanted = Wanted(
            stations or reading.frame.size, "stations", advice, "observation", takes_labels=stations is None
        )
        matrix = read_matrix(reading, wanted)
        reports, positions = observations_in(reading, matrix), matrix.labels
        undated = None if matrix.times else reports.last_cycle + 1 - int(min(1, reports.cycle[0]))
    value, variance = reports.columns["value"], _variance(reading, reports)
    table = ObservationTable(
        positions, reports.stations.size, not roles, reports.last_cycle, reports.cycle, reports.station, value,
        variance, undated,
    )  # fmt: skip
    _describe(reading, table)
    return table


def observations_in(reading: Reading, matrix: Matrix) -> Reports:
    table, present = reading.table, ~np.isnan(matrix.values)
    if matrix.times:
        cycles = cycles_by_time(reading, matrix.times, present.sum(axis=1) > 0)
        refuse_repeats(reading, cycles)
    else:
        cycles = _counting_empty_rows(reading, len(present))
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
    return Reports(np.arange(present.shape[1]), int(np.nanmax(cycles)), cycle, station, columns)


def refuse_repeats(reading: Reading, cycles: Array) -> None:
    order = np.argsort(cycles, kind="stable")
    if (again := np.diff(cycles[order]) == 0).any():
        first, second = order[again.argmax() : again.argmax() + 2]
        raise reading.table.fault(
            f"cycle {cycles[first]:g} repeats {reading.table.where(first)}; a matrix has one row for each time. For a "
            "row for each report, name its columns time, site and value, or give 'columns' under 'file'",
            second,
        )


def _counting_empty_rows(reading: Reading, count: int) -> Array:
    """Without times, a row of empty cells must keep its place, or all later rows would move."""
    table = reading.table
    if not table.empty_lines or table.lines is None or table.lines.size != count:
        return cycles_by_order(reading, count)
    reading.warn(
        f"line {table.empty_lines[0]} has only empty cells, and counts as a cycle in which nothing reports; if it is "
        "no cycle, remove it. A column of times settles this"
    )
    places = np.arange(count) + np.searchsorted(table.empty_lines, table.lines)
    return cycles_by_order(reading, places[-1] + 1)[places]


def _variance(reading: Reading, reports: Reports) -> Array:
    role = "std" if "std" in reports.columns else "variance"
    given = reports.columns.get(role, np.full(reports.cycle.size, np.nan))
    given = np.where(np.isin(given, reading.options.missing or ()), np.nan, given)
    with np.errstate(all="ignore"):
        variance = given * given if role == "std" else given
    if (wrong := (given <= 0) | (variance < 1e-100) | (variance > 1e100)).any():
        problem = f"{role} {given[wrong.argmax()]:g} must be above 0 and finite; correct it, or leave it empty"
        raise reading.table.fault(problem, int(reports.columns["row"][wrong.argmax()]))
    if role in reports.columns:
        reading.understood.append(
            "R from its standard deviations, squared" if role == "std" else "R from its variances"
        )
    return variance


def _describe(reading: Reading, table: ObservationTable) -> None:
    if table.last_cycle < 1:
        raise reading.table.fault(
            "has no time after 0, so there is no cycle to run; check 'first_cycle' and 'time_step'"
        )
    reporting = table.cycle[np.append(True, np.diff(table.cycle) > 0)]
    scored, interval = np.count_nonzero(table.cycle), reading.frame.interval
    missing = 1 - scored / (table.last_cycle * table.count)
    reading.understood += [
        f"{table.last_cycle:,} cycles, at model times {interval:g} to {interval * table.last_cycle:g}",
        f"{table.count:,} stations",
        f"{missing:.1%} missing",
    ]
    if not reporting[0]:
        reading.note(f"its {table.cycle.size - scored} reports at time 0 update the start, and are not scored")
    gap = int(np.gcd.reduce(np.diff(reporting)))
    if gap > 1 and reporting.size > 2 and reading.options.time_step is None:
        reading.warn(
            f"it reports only in one cycle of {gap}. If that is a cycle, set observations.every: "
            f"{gap * reading.frame.every}; if its times are in other units, give 'time_step' under 'file'"
        )
    if table.last_cycle - reporting[-1] > max(10, table.last_cycle // 10):
        reading.note(
            f"nothing reports after cycle {reporting[-1]} of {table.last_cycle}; 'cycles: {reporting[-1]}' ends there"
        )
