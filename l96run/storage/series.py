"""Append blocks of cycles to a nature or result file, and keep its checkpoint."""

import json
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from l96run.arrays import Array, Block
from l96run.storage.layout import ALWAYS_STORED, AXES, CHECKPOINT, VARIABLES, add_axis, add_variable, variable_of

_CHUNK_NUMBERS = 2**15


@dataclass(frozen=True)
class Checkpoint:
    """What continues a run after `cycle` exactly. Truth and observations are redrawn from the seed."""

    cycle: int
    state: dict[str, Array]
    random_state: dict[str, Any]


def read_checkpoint(file: h5py.File) -> Checkpoint | None:
    if CHECKPOINT not in file:
        return None
    group = file[CHECKPOINT]
    state = {name: np.array(dataset[()]) for name, dataset in group.items()}
    return Checkpoint(int(group.attrs["cycle"]), state, json.loads(group.attrs["random_state"]))


class SeriesWriter:
    def __init__(
        self, file: h5py.File, coordinates: dict[str, Array], interval: float, cycles: int, keep_rows: int = 0
    ) -> None:
        """`keep_rows` of what the file already holds stay. `cycles` only sizes the chunks."""
        self._file, self._coordinates, self._interval, self._cycles = file, coordinates, interval, cycles
        self.rows = keep_rows
        if "time" not in file:
            add_axis(file, "time", np.empty(0), AXES["time"], maxshape=(None,), chunks=(self._chunk_rows(1),))
            self._ensure_axes(("site", "station"))
        self._series = {
            name: item for name, item in file.items() if isinstance(item, h5py.Dataset) and item.maxshape[0] is None
        }
        for dataset in self._series.values():
            dataset.resize(keep_rows, axis=0)

    def _chunk_rows(self, width: int) -> int:
        return max(1, min(self._cycles, _CHUNK_NUMBERS // max(width, 8)))

    def _ensure_axes(self, axes: tuple[str, ...]) -> None:
        for axis in axes:
            if axis not in self._file:
                add_axis(self._file, axis, self._coordinates[axis.removeprefix("other_")], AXES[axis])

    def _add_series(self, name: str, row_shape: tuple[int, ...]) -> None:
        variable = variable_of(name)
        assert variable is not None, name
        self._ensure_axes(variable.axes[: 1 + len(row_shape)])
        chunks = (self._chunk_rows(int(np.prod(row_shape))), *row_shape)
        self._series[name] = add_variable(
            self._file, name, variable, shape=(self.rows, *row_shape), maxshape=(None, *row_shape), chunks=chunks,
            fill_time="never",
        )  # fmt: skip
        if self.rows:
            self._series[name][...] = np.nan

    def write_constants(self, constants: dict[str, Array]) -> None:
        for name, values in constants.items():
            if name not in self._file:
                self._ensure_axes(VARIABLES[name].axes)
                add_variable(self._file, name, VARIABLES[name], data=values)

    def append(self, block: Block) -> None:
        count = len(block["observation"])
        block = block | {"time": self._interval * np.arange(self.rows + 1, self.rows + count + 1)}
        for name, values in block.items():
            if name not in self._series:
                self._add_series(name, values.shape[1:])
        for name, dataset in self._series.items():
            values = block[name] if name in block else np.full((count, *dataset.shape[1:]), np.nan)
            _append_rows(dataset, self.rows, np.ascontiguousarray(values, float))
        self.rows += count

    def write_checkpoint(self, checkpoint: Checkpoint) -> None:
        group = self._file.require_group(CHECKPOINT)
        for name in list(group):
            del group[name]
        group.update(checkpoint.state)
        group.attrs.update(cycle=checkpoint.cycle, random_state=json.dumps(checkpoint.random_state))

    def complete_layout(self, kind: str) -> None:
        """Give even a file without a single cycle its usual datasets."""
        for name in ALWAYS_STORED[kind]:
            if name not in self._series:
                self._add_series(name, tuple(self._coordinates[axis].size for axis in VARIABLES[name].axes[1:]))


def _append_rows(dataset: h5py.Dataset, start: int, values: Array) -> None:
    """Through h5py's low-level calls, since its slicing costs more than the write."""
    dataset.id.set_extent((start + len(values), *values.shape[1:]))
    space = dataset.id.get_space()
    space.select_hyperslab((start,) + (0,) * (values.ndim - 1), values.shape)
    dataset.id.write(h5py.h5s.create_simple(values.shape), space, values)
