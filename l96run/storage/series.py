"""Append blocks of cycles to a nature or result file, and keep its checkpoint."""

import json
import math
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from l96run.extension.quantities import Quantity
from l96run.models.timeline import Timeline
from l96run.runtime.arrays import Array, Block
from l96run.storage.hdf5 import Dataset, append_rows, create_series, datasets_in, is_series, set_attributes, store
from l96run.storage.layout import (
    ALWAYS_STORED,
    AXES,
    CHECKPOINT,
    NUMBERED_STATIONS,
    SUMS,
    VARIABLES,
    add_axis,
    add_variable,
    describe,
    make_axis,
    variable_of,
)
from l96run.storage.thinning import Thinning

_CHUNK_NUMBERS = 2**15
_SUMS_CHUNK_ROWS = 512
_CARRIED = "checkpoint_tally"


@dataclass(frozen=True)
class Checkpoint:
    """What continues a run after `cycle` exactly. Truth and observations are redrawn from the seed."""

    cycle: int
    state: dict[str, Array]
    random_state: dict[str, Any]
    carried: dict[str, Array] = field(default_factory=dict)
    """What the running sums keep between cycles. Only a thinned result needs it, which cannot sum its rows again."""


def read_checkpoint(file: h5py.File) -> Checkpoint | None:
    def arrays(group: h5py.Group) -> dict[str, Array]:
        return {name: np.asarray(item[()]) for name, item in group.items() if isinstance(item, h5py.Dataset)}

    if CHECKPOINT not in file:
        return None
    group = file[CHECKPOINT]
    carried = arrays(file[_CARRIED]) if _CARRIED in file else {}
    return Checkpoint(int(group.attrs["cycle"]), arrays(group), json.loads(group.attrs["random_state"]), carried)


def write_checkpoint(file: h5py.File, checkpoint: Checkpoint) -> None:
    group = _replace_group(file, CHECKPOINT, checkpoint.state)
    set_attributes(group.id, cycle=checkpoint.cycle, random_state=json.dumps(checkpoint.random_state))
    if checkpoint.carried:
        _replace_group(file, _CARRIED, checkpoint.carried)


def _replace_group(file: h5py.File, name: str, arrays: dict[str, Array]) -> h5py.Group:
    group = file.require_group(name)
    for old in list(group):
        del group[old]
    for key, values in arrays.items():
        store(group, key, np.asarray(values))
    return group


class SeriesWriter:
    def __init__(
        self,
        file: h5py.File,
        coordinates: dict[str, Array],
        timeline: Timeline,
        cycles: int,
        thinning: Thinning,
        keep_cycles: int = 0,
        numbers_stations: bool = False,
        added: tuple[Quantity, ...] = (),
    ) -> None:
        """Append after the first `keep_cycles` that the file already holds.

        `cycles` only sets the size of the chunks.
        """
        self._file, self._coordinates, self._timeline, self._thinning = file, coordinates, timeline, thinning
        self._numbers_stations, self._added = numbers_stations, added
        self._planned_rows = cycles // thinning.every
        self._left_out = set(json.loads(file.attrs.get("left_out", "[]")))
        self.cycles = keep_cycles
        self._axes = {name: dataset for name, dataset in datasets_in(file) if name in AXES}
        if "time" not in self._axes:
            self._axes["time"] = create_series(file, "time", 0, (self._chunk_rows(1),), zeroed=True)
            make_axis(self._axes["time"], "time", AXES["time"])
            self._ensure_axes(("site", "station"))
        self._series = _cut_back(file, self._rows)

    @property
    def _rows(self) -> int:
        return self.cycles // self._thinning.every

    def _chunk_rows(self, width: int) -> int:
        """The rows in a chunk, chosen so that the planned rows just fill the last chunk, which is stored whole."""
        rows, most = max(1, self._planned_rows), max(1, _CHUNK_NUMBERS // max(width, 8))
        return -(-rows // -(-rows // most))

    def _ensure_axes(self, axes: tuple[str, ...]) -> None:
        for axis in axes:
            if axis not in self._axes:
                is_numbered = self._numbers_stations and axis.endswith("station")
                long_name = NUMBERED_STATIONS if is_numbered else AXES[axis]
                self._axes[axis] = add_axis(self._file, axis, self._coordinates[axis.removeprefix("other_")], long_name)

    def _add_series(self, name: str, row_shape: tuple[int, ...]) -> None:
        if not self._thinning.keeps(name):
            self._left_out.add(name)
            self._file.attrs["left_out"] = json.dumps(sorted(self._left_out))
            return
        variable = variable_of(name, self._added)
        assert variable is not None, name
        self._ensure_axes(axes := variable.axes[: 1 + len(row_shape)])
        chunks = (self._chunk_rows(math.prod(row_shape)), *row_shape)
        self._series[name] = create_series(self._file, name, 0, chunks)
        describe(self._series[name], variable.long_name, [self._axes[axis] for axis in axes])
        for first in range(0, self._rows, chunks[0]):
            append_rows(self._series[name], first, np.full((min(chunks[0], self._rows - first), *row_shape), np.nan))

    def write_constants(self, constants: dict[str, Array]) -> None:
        for name, values in constants.items():
            if name not in self._file:
                self._ensure_axes(VARIABLES[name].axes[: values.ndim])
                add_variable(self._file, name, VARIABLES[name], values)

    def append(self, block: Block) -> None:
        count, every = len(block["observation"]), self._thinning.every
        block = block | {"time": self._timeline.at(np.arange(self.cycles + 1, self.cycles + count + 1))}
        for name, values in block.items():
            if name not in self._series and name not in self._left_out:
                self._add_series(name, values.shape[1:])
        first = -(self.cycles + 1) % every
        for name, dataset in self._series.items() if first < count else ():
            values = block[name] if name in block else np.full((count, *dataset.shape[1:]), np.nan)
            append_rows(dataset, self._rows, values[first::every])
        self.cycles += count

    def complete_layout(self, kind: str) -> None:
        """Give even a file without a single cycle its usual datasets."""
        for name in ALWAYS_STORED[kind]:
            if name not in self._series and name not in self._left_out:
                self._add_series(name, tuple(self._coordinates[axis].size for axis in VARIABLES[name].axes[1:]))


class SumsWriter:
    """The series behind the summary, for every cycle of a thinned result.

    Their sums would be smaller, but depend on the run's length and burn-in, which --resume may change.
    """

    def __init__(self, file: h5py.File, cycles: int, keep_cycles: int) -> None:
        self._group, self._cycles = file.require_group(SUMS), keep_cycles
        self._chunk_rows = min(cycles, _SUMS_CHUNK_ROWS)
        self._series = _cut_back(self._group, keep_cycles)

    def append(self, count: int, series: Block) -> None:
        for name, values in series.items():
            if name not in self._series:  # Earlier cycles read as 0, and so add nothing.
                chunks = (self._chunk_rows, *values.shape[1:])
                self._series[name] = create_series(self._group, name, self._cycles, chunks, zeroed=True)
        for name, dataset in self._series.items():
            values = series[name] if name in series else np.zeros((count, *dataset.shape[1:]))
            append_rows(dataset, self._cycles, values)
        self._cycles += count


def _cut_back(group: h5py.Group, rows: int) -> dict[str, Dataset]:
    """The group's growing datasets, with no more than these rows."""
    series = {name: dataset for name, dataset in datasets_in(group) if is_series(dataset)}
    for dataset in series.values():
        dataset.set_extent((rows, *dataset.shape[1:]))
    return series
