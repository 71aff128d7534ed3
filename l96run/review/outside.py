"""Another system's output: its files as one record of innovations."""

import json
import os
import re
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from l96run.config.schema import default_burn_in
from l96run.geometry import Grid
from l96run.innovations.record import ObservationType, Record
from l96run.innovations.rows import Census, RowsAsPieces
from l96run.innovations.statistics import SHORTEST_SERIES
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.reading import IN_MEMORY, is_path
from l96run.inputs.layouts.innovations.series import Series
from l96run.inputs.layouts.innovations.tables import UNKNOWN
from l96run.review.command import near_path
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named
from l96run.runtime.text_files import HDF5_SIGNATURE, open_input
from l96run.storage.header import COMPLETE, Header
from l96run.storage.reader import StoredFile, open_hdf5, reporting_damage
from l96run.verdict import sizes


class OtherSystem:
    """The observations that were only evaluated are types of their own in the record, after the others."""

    def __init__(self, files: Sequence[Any], choices: Choices) -> None:
        self._files, self.series = files, Series(files, choices)
        self.path = Path(files[0] if is_path(files[0]) else IN_MEMORY)
        self.file_name = str(self.path) if is_path(files[0]) else None
        self.label = str(self.path) + (f" and {len(files) - 1:,} more" if len(files) > 1 else "")
        rows = RowsAsPieces(self.series.pieces, has_flags=self.series.system != UNKNOWN)
        names, kinds, self._used = list(self.series.types), [], list[Census]()
        for (number, is_evaluated), census in rows.censuses.items():
            first = sum(one.columns.size for one in self._used if one.columns is not None)
            stations = None if census.columns is None else first + np.arange(census.columns.size)
            kinds.append(ObservationType(names[number], stations, self._namer(census), not is_evaluated))
            self._used += [census] * (not is_evaluated)
        self.record = Record(self.series.cycles, kinds, rows)

    def _namer(self, census: Census) -> Callable[[int], str]:
        return lambda column: f"station {self.series.station_name(float(census.places['station'][column]))}"

    @cached_property
    def stations_stay(self) -> bool:
        """Whether every type that was used comes from stations that report again and again."""
        return bool(self._used) and all(
            one.columns is not None and one.rows >= sizes.FEWEST_VISITS * one.columns.size for one in self._used
        )

    @property
    def is_one_series(self) -> bool:
        """Whether it is like a result of ours: one type, from fixed stations, with OMB and OMA."""
        return len(self.record.types) == 1 and self.stations_stay and self.positions is not None

    @cached_property
    def positions(self) -> Array | None:
        """The used stations' positions on a line. None unless all have OMB and OMA, and can be told apart."""
        types = [one for one in self.series.types.values() if one.used]
        has_stations = self._used and all(one.columns is not None for one in self._used)
        if not has_stations or not all({"omb", "oma"} <= one.columns for one in types):
            return None
        if self.series.has_window and not self.stations_stay:
            return None
        places = [one.places for one in self._used]
        codes = np.concatenate([one["station"] for one in places])
        if all(one.are_numbered for one in types) and np.isfinite(codes).all():
            return codes
        x = np.concatenate([one["x"] if "x" in one and "y" not in one else [np.nan] for one in places])
        return x * codes.size if x.min() >= 0 and x.max() <= 1 else np.arange(float(codes.size))  # DART's circle.

    @property
    def grid(self) -> Grid:
        """A ring on which the stations fit, for the distances between them."""
        positions = np.unique(self.positions if self.positions is not None else 0.0)
        step = float(np.median(np.diff(positions))) if positions.size > 1 else 1.0
        is_circle = positions.max() < positions.size and (positions % 1).any()
        return Grid.ring(positions.size if is_circle else max(1, int(np.ceil(np.ptp(positions) + step))))

    def scored_from(self, burn_in: int | None) -> int:
        """Unset, it is the usual burn-in for a series from a table or from fixed stations, and none otherwise."""
        cycles = self.record.cycles
        if burn_in is None:
            has_spin_up = cycles >= SHORTEST_SERIES and (self.stations_stay or not self.series.has_window)
            return default_burn_in(cycles) if has_spin_up else 0
        return checked_within(self.path, cycles, burn_in)

    @property
    def header(self) -> Header:
        """A header for a file made from this output. Its config holds only the system's name."""
        inputs = {os.path.abspath(name): digest for name, digest in self.series.digests.items()}
        return Header("assimilation", {"method": {"name": self.series.system}}, inputs, COMPLETE, self.record.cycles)

    @property
    def arguments(self) -> list[str]:
        """The words of a command line that opens it again."""
        choices, words = self.series.choices, [near_path(file) for file in self._files if is_path(file)]
        for flag in ("by", "columns", "keep"):
            for name, given in getattr(choices, flag).items():
                values = ["" if value is None else str(value) for value in (given if flag != "columns" else [given])]
                is_plain = not re.search(r"[][{,=]", "".join([name, *values]))
                entry = "=".join([name, ",".join(values)] if values else [name])
                words += [f"--{flag}", entry if is_plain else json.dumps({name: values}, ensure_ascii=False)]
        return words + ["--join"] * choices.join


def checked_within(path: Path, cycles: int, burn_in: int) -> int:
    if not 0 <= burn_in < cycles:
        raise InputError(f"{path}: has {cycles} cycles, so the burn-in must be from 0 to {cycles - 1}")
    return burn_in


def open_any(source: Any, choices: Choices | None = None) -> StoredFile | OtherSystem:
    """A file of ours, or else another system's innovations. With `choices.join`, `source` is a list of those."""
    choices = choices or Choices()
    files = list(source) if choices.join and isinstance(source, list | tuple) else [source]
    if not files:
        raise InputError(f"{named('join')}: there is nothing to join; give a file for each cycle")
    for file in files:
        if isinstance(file, StoredFile) or (is_path(file) and _is_ours(Path(file))):
            stored = file if isinstance(file, StoredFile) else StoredFile(Path(file))
            for argument in choices.given:
                raise InputError(f"{stored.path}: {named(argument)} is only for another system's output; remove it")
            return stored
    return OtherSystem(files, choices)


def sources_of(files: Sequence[Any], choices: Choices) -> list[Any]:
    """The arguments for `open_any`: each file by itself, or all together under `join`."""
    return [list(files)] if choices.join else list(files)


def require_ours(stored: StoredFile | OtherSystem, purpose: str) -> StoredFile:
    if isinstance(stored, StoredFile):
        stored.require("assimilation")
        if "model" in stored.config:
            return stored
    raise InputError(f"{stored.path}: comes from another system, and {purpose} needs a result of `assimilate`")


def _is_ours(path: Path) -> bool:
    if path.suffix in (".yaml", ".yml"):  # The reader of results says what to do with a config.
        return True
    if path.is_fifo():
        return False
    with open_input(path) as stream:
        if stream.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
            return path.suffix == ".h5"
    with open_hdf5(path) as file, reporting_damage(path):
        return "l96run_version" in file.attrs
