"""Model states from other people's files: a truth, or the rows of a start."""

from dataclasses import dataclass

import numpy as np

from l96run.inputs.formats.table import Table
from l96run.inputs.layouts.clock import cycles_by_order, cycles_by_time
from l96run.inputs.layouts.long_layout import long_roles, read_long
from l96run.inputs.layouts.matrix import Matrix, Wanted
from l96run.inputs.layouts.matrix_layout import read_matrix
from l96run.inputs.layouts.names import TRUE
from l96run.inputs.layouts.observations import refuse_repeats, settled_times
from l96run.inputs.layouts.reading import Reading
from l96run.runtime.arrays import Array

_ADVICE = "set model.size to match, or list the columns to use as 'variable' under 'file'"
_AS_A_START = "to simulate a truth from it, name it as nature.start"


@dataclass(frozen=True)
class OutsideTruth:
    initial_truth: Array | None
    states: Array
    """From cycle 1."""
    times: Array | None = None
    """Of uneven cycles, if this file settles them."""

    @property
    def cycles(self) -> int:
        return len(self.states)


def read_truth(reading: Reading, width: int, observed_rows: int | None) -> OutsideTruth:
    """A truth's states by cycle. `observed_rows` is the number of cycles that the file of observations has."""
    table, at_time_0 = reading.table, None
    if roles := long_roles(reading, TRUE):
        grid = reading.frame.grid
        entries = read_long(reading, roles, None if width == grid.size else width)
        sites = entries.stations
        if sites.ndim > 1:
            is_whole = (sites == np.rint(sites)).all()
            sites = np.ravel_multi_index(tuple(sites.T.astype(int)), grid.shape) if is_whole else np.empty(0)
        if not np.array_equal(np.sort(sites), np.arange(width)):
            raise table.fault(
                f"does not give each of the {width} variables once, so it is no truth; remove nature.file"
            )
        cycles, row = np.unique(entries.cycle, return_inverse=True)
        states = np.full((cycles.size, width), np.nan)
        states[row, sites.astype(int)[entries.station]] = entries.columns["value"]
        if np.isnan(states).any():
            raise table.fault(
                f"cycle {cycles[np.isnan(states).any(axis=1).argmax()]} lacks a site; a truth needs them all"
            )
    else:
        matrix = read_matrix(reading, Wanted(width, "variables", _ADVICE, "truth", usual_names=("state",)))
        states, cycles = matrix.values, _cycles(reading, matrix, observed_rows)
        refuse_repeats(reading, cycles)
        require_every_value(reading.table, np.where((cycles >= 0)[:, None], states, 0))
        at_time_0 = matrix.at_time_0 if reading.options.first_cycle is None else None
    order = np.argsort(cycles, kind="stable")
    order = order[cycles[order] >= 0]
    if order.size and cycles[order[0]] == 0:
        at_time_0, order = states[order[0]], order[1:]
    if len(states) == 1 and not order.size:
        raise table.fault(f"holds only the state at time 0; {_AS_A_START}")
    gaps = cycles[order] != np.arange(1, order.size + 1)
    if reading.frame.times is not None and (gaps.any() or not order.size):
        time = reading.frame.times[gaps.argmax() if order.size else 0]
        raise table.fault(f"has no state for time {time:.12g}, and a truth needs one at each time of the observations")
    if not order.size or gaps.any():
        raise table.fault(
            f"has no state for cycle {gaps.argmax() + 1 if order.size else 1}, and a truth needs one for every cycle; "
            f"cycles are {reading.frame.interval:g} apart, so check observations.every, 'time_step' and 'first_cycle'"
        )
    if order.size == 1 and at_time_0 is None:
        reading.warn(f"holds one state, which makes one cycle; {_AS_A_START}")
    reading.understood.append(f"{width} variables at cycles {int(at_time_0 is None)} to {order.size:,}")
    times = settled_times(reading) if reading.frame.is_uneven and reading.frame.times is None else None
    return OutsideTruth(at_time_0, np.ascontiguousarray(states[order]), times)


def _cycles(reading: Reading, matrix: Matrix, observed_rows: int | None) -> Array:
    count = len(matrix.values)
    if matrix.times:
        return cycles_by_time(reading, matrix.times, np.zeros(count, bool))
    on_cycles = int((count - 1) / (reading.options.time_step or 1) + 1e-6) + 1
    return cycles_by_order(reading, count, first=0 if on_cycles - 1 == observed_rows else 1)


def read_start(reading: Reading, width: int) -> Array:
    """All the rows, or, where the keys place them in time, the one at cycle 0."""
    options = reading.options
    wanted = Wanted(width, "variables", _ADVICE, "initial_truth", usual_names=("state",))
    matrix = read_matrix(reading, wanted)
    rows = matrix.values
    if options.first_cycle is not None or options.time_step is not None:
        at_start = np.flatnonzero(_cycles(reading, matrix, None) == 0)
        if at_start.size != 1:
            raise reading.table.fault(
                "has no single row at cycle 0; 'first_cycle: 0' under 'file' starts from the first"
            )
        require_every_value(reading.table, np.where((np.arange(len(rows)) == at_start)[:, None], rows, 0))
        rows = rows[at_start]
    elif options.keep is not None:
        rows = rows[~np.isnan(rows).all(axis=1)]
    if not len(rows):
        raise reading.table.fault("has no row that 'keep' lets through")
    require_every_value(reading.table, rows)
    reading.understood.append(f"{len(rows)} row{'s' * (len(rows) > 1)} of {width} variables")
    return np.ascontiguousarray(rows)


def require_every_value(table: Table, rows: Array) -> None:
    if np.isnan(rows).any():
        row, column = np.argwhere(np.isnan(rows))[0]
        is_line = table.lines is None or len(rows) == table.lines.size
        raise table.fault(f"value {column + 1} is missing; every value is needed here", row if is_line else None)


def read_one_state(reading: Reading, width: int) -> Array:
    rows = read_start(reading, width)
    if len(rows) > 1:
        raise reading.table.fault(
            f"holds {len(rows):,} states, and the truth starts from one; choose it with 'variable', or the first with "
            "'first_cycle: 0'"
        )
    return rows[0]
