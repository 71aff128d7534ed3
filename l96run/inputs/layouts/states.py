"""Model states from other people's files: a truth, or the rows of a start."""

from dataclasses import dataclass

import numpy as np

from l96run.inputs.formats.table import Table
from l96run.inputs.layouts.clock import cycles_by_order, cycles_by_time
from l96run.inputs.layouts.long_layout import long_roles, read_long
from l96run.inputs.layouts.matrix import Matrix, Wanted
from l96run.inputs.layouts.matrix_layout import read_matrix, with_numbered_columns
from l96run.inputs.layouts.names import TRUE
from l96run.inputs.layouts.observations import refuse_repeats
from l96run.inputs.layouts.reading import Reading
from l96run.runtime.arrays import Array

_ADVICE = "set model.size to match, or list the columns to use as 'variable' under 'file'"


@dataclass(frozen=True)
class OutsideTruth:
    initial_truth: Array | None
    states: Array
    """From cycle 1."""

    @property
    def cycles(self) -> int:
        return len(self.states)


def read_truth(reading: Reading, width: int, observed_rows: int | None) -> OutsideTruth:
    """`observed_rows` is the number of cycles for which the observations' file has a row."""
    with_numbered_columns(reading)
    table, at_time_0 = reading.table, None
    if roles := long_roles(reading, TRUE):
        reports = read_long(reading, roles, sites=width)
        if not np.array_equal(np.sort(reports.stations), np.arange(width)):
            raise table.fault(
                f"does not give each of the {width} variables once, so it is no truth; remove nature.file"
            )
        cycles, row = np.unique(reports.cycle, return_inverse=True)
        states = np.full((cycles.size, width), np.nan)
        states[row, reports.stations.astype(int)[reports.station]] = reports.columns["value"]
        if np.isnan(states).any():
            raise table.fault(
                f"cycle {cycles[np.isnan(states).any(axis=1).argmax()]} lacks a site; a truth needs them all"
            )
    else:
        matrix = read_matrix(reading, Wanted(width, "variables", _ADVICE, "truth", usual_names=("state",)))
        states, cycles = matrix.values, _cycles(reading, matrix, observed_rows)
        refuse_repeats(reading, cycles)
        _require_every_value(reading.table, np.where((cycles >= 0)[:, None], states, 0))
        at_time_0 = matrix.at_time_0 if reading.options.first_cycle is None else None
    order = np.argsort(cycles, kind="stable")
    order = order[cycles[order] >= 0]
    if order.size and cycles[order[0]] == 0:
        at_time_0, order = states[order[0]], order[1:]
    if not order.size or (gaps := cycles[order] != np.arange(1, order.size + 1)).any():
        raise table.fault(
            f"has no state for cycle {gaps.argmax() + 1 if order.size else 1}, and a truth needs one for every cycle; "
            f"cycles are {reading.frame.interval:g} apart, so check observations.every, 'time_step' and 'first_cycle'"
        )
    reading.understood.append(f"{width} variables at cycles {int(at_time_0 is None)} to {order.size:,}")
    return OutsideTruth(at_time_0, np.ascontiguousarray(states[order]))


def _cycles(reading: Reading, matrix: Matrix, observed_rows: int | None) -> Array:
    count = len(matrix.values)
    if matrix.times:
        return cycles_by_time(reading, matrix.times, np.zeros(count, bool))
    on_cycles = int((count - 1) / (reading.options.time_step or 1) + 1e-6) + 1
    return cycles_by_order(reading, count, first=0 if on_cycles - 1 == observed_rows else 1)


def read_start(reading: Reading, width: int) -> Array:
    """All the rows, or, where the keys place them in time, the one at cycle 0."""
    with_numbered_columns(reading)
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
        _require_every_value(reading.table, np.where((np.arange(len(rows)) == at_start)[:, None], rows, 0))
        rows = rows[at_start]
    elif options.keep is not None:
        rows = rows[~np.isnan(rows).all(axis=1)]
    if not len(rows):
        raise reading.table.fault("has no row that 'keep' lets through")
    _require_every_value(reading.table, rows)
    reading.understood.append(f"{len(rows)} row{'s' * (len(rows) > 1)} of {width} variables")
    return np.ascontiguousarray(rows)


def _require_every_value(table: Table, rows: Array) -> None:
    if np.isnan(rows).any():
        row, column = np.argwhere(np.isnan(rows))[0]
        is_line = table.lines is None or len(rows) == table.lines.size
        raise table.fault(f"value {column + 1} is missing; every value is needed here", row if is_line else None)


def read_numbers(table: Table, width: int) -> Array:
    """A plain matrix, such as B, R or H, as it stands in the file. Its shape is for the caller to check."""
    if table.has_columns:
        columns = [field.values for field in table.fields.values() if not field.is_text or len(table.fields) <= width]
        for edge in (-1, 0):
            while len(columns) > width and np.isnan(columns[edge]).all():
                del columns[edge]
        count = columns[0].size if columns else 0
        if len(columns) == width + 1 and count > 1 and any((columns[0] == k + np.arange(count)).all() for k in (0, 1)):
            del columns[0]
        values = np.column_stack(columns) if columns else np.empty((0, 0))
    else:
        arrays = [name for name, field in table.fields.items() if len(field.extent) == 2] or list(table.fields)
        if len(arrays) != 1 or len(table.fields[arrays[0]].extent) > 2:
            raise table.fault(f"holds {table.listing(arrays)}; save the one matrix in a file of its own")
        values = table.fields[arrays[0]].values
        values = np.atleast_2d(values.squeeze() if values.ndim > 2 else values)
    if not values.size:
        raise table.fault("holds no numbers")
    _require_every_value(table, np.where(np.abs(values) <= 1e100, values, np.nan))
    return np.ascontiguousarray(values)
