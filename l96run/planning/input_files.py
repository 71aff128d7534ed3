"""The data files that configs name, each read once."""

import hashlib
import json
import logging
import mmap
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from l96run.config.data_file import DataFile
from l96run.covariances.static import Covariance, Dense, Homogeneous
from l96run.extension.options import Matrix
from l96run.inputs.formats.table import Table
from l96run.inputs.layouts.reading import Frame, Reading
from l96run.observations.covariance import checked_covariance
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError
from l96run.runtime.lazy import LazyModule
from l96run.runtime.text_files import HDF5_SIGNATURE, open_input, read_limited
from l96run.storage.destination import NOT_OF_NATURE
from l96run.storage.reader import StoredFile

if TYPE_CHECKING:
    from l96run.inputs.layouts.observations import ObservationTable
    from l96run.inputs.layouts.states import OutsideTruth

# Most runs read no file, and need not import the readers.
_tables, _observations, _states = (
    LazyModule(f"l96run.inputs.layouts.{name}") for name in ("opening", "observations", "states")
)
T = TypeVar("T")
FILE_LIMIT = 2**28


@dataclass(frozen=True)
class StoredNature:
    file: StoredFile
    initial_truth: Array | None
    stations: Array | None
    matrix: Array | None
    loaded: dict[str, Array] | None = None
    """Its truth and observations, for a worker that cannot see the file."""

    @property
    def cycles(self) -> int:
        return self.file.header.completed

    def rows(self, name: str, first: int, count: int) -> Array:
        rows = slice(first, first + count)
        return self.file.read(name, rows) if self.loaded is None else self.loaded[name][rows]


class InputFiles:
    """Once it has been used to plan some runs, `portable()` lets another machine plan them too."""

    def __init__(self) -> None:
        self._read: dict[Hashable, Any] = {}
        self._said: set[str] = set()
        self.given: dict[str, Table] = {}
        """Arrays that stand for files."""
        self.digests: dict[str, str] = {}
        self.understood: list[str] = []
        """A line on each file, for `check`."""

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._read:
            self._read[key] = compute()
        return self._read[key]

    def say(self, level: int, text: str) -> None:
        """Once, however many runs it holds for."""
        if text not in self._said:
            self._said.add(text)
            logging.getLogger("l96run").log(level, text)

    def _table(self, options: DataFile, width: int, may_be_long: bool) -> Table:
        path = options.path
        if path in self.given:
            self.digests[path] = _digest(path.encode())  # Its name is made from its content.
            return self.given[path]
        with open_input(Path(path)) as stream:
            content = read_limited(stream, path, FILE_LIMIT, "use a shorter period or a smaller ring")
        self.digests[path] = _digest(content)
        return _tables.open_table(content, options, width, may_be_long)

    def _interpreted(
        self, key: str, options: DataFile, frame: Frame, width: int, read: Callable[..., T], *details: Hashable
    ) -> T:
        def interpret() -> T:
            reading = Reading(self._table(options, width, key != "initial"), options, frame)
            found = read(reading, *details)
            for level, text in reading.remarks:
                self.say(level, text)
            parts = "; ".join([reading.table.format, *reading.understood])
            self.understood.append(f"{key}.file {options.path}: {parts}")
            return found

        return self.once((key, json.dumps(options.settings()), frame, *details), interpret)

    def observations(self, file: DataFile, frame: Frame, stations: int | None, rows_of_h: bool) -> "ObservationTable":
        read = _observations.read_observations
        return self._interpreted("observations", file, frame, stations or frame.size, read, stations, rows_of_h)

    def truth(self, file: DataFile, frame: Frame, width: int, observed_rows: int | None) -> "OutsideTruth":
        return self._interpreted("nature", file, frame, width, _states.read_truth, width, observed_rows)

    def start(self, file: DataFile, frame: Frame, width: int) -> Array:
        return self._interpreted("initial", file, frame, width, _states.read_start, width)

    def matrix(self, path: str, width: int) -> Array:
        return self.once(
            ("matrix", path, width), lambda: _states.read_numbers(self._table(DataFile(path=path), width, False), width)
        )

    def covariance(self, given: str | Matrix, count: int, per: str) -> Array:
        """From a file or a list of rows, with a row for each of `count` things called `per`."""
        if isinstance(given, str):
            return checked_covariance(self.matrix(given, count), count, per, "", given)
        if len({len(row) for row in given}) != 1:
            raise InputError(f"has the wrong shape; give {count} rows of {count} numbers")
        return checked_covariance(np.array(given), count, per, "", "the matrix")

    def is_ours(self, path: str) -> bool:
        """Whether l96run wrote it. No library looks at it yet, since a damaged file can crash one."""

        def look() -> bool:
            if path in self.given or not Path(path).is_file():  # A pipe can be read only once.
                return False
            with open_input(Path(path)) as stream:
                if stream.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
                    return False
                with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
                    return content.find(b"l96run_version") >= 0

        return self.once(("ours", path), look)

    def static_b(self, path: str, size: int) -> Covariance:
        return self.once(("b", path, size), lambda: self._static_b(path, size))

    def _static_b(self, path: str, size: int) -> Covariance:
        if not self.is_ours(path):
            return Dense(self.covariance(path, size, "site"))
        stored = StoredFile(path)
        name = next((name for name in ("background_covariance_row", "background_covariance") if name in stored), None)
        if name is None:
            raise InputError(f"{path}: holds no static B; only results of oi, 3dvar and 4dvar do")
        values = stored[name]
        if len(values) != size:
            raise InputError(f"{path}: its B has the wrong shape, for {len(values)} sites; the model has {size}")
        self.digests[path] = _digest(values.tobytes())
        return Homogeneous(values) if values.ndim == 1 else Dense(values)

    def nature(self, path: str) -> StoredNature:
        return self.once(("nature", path), lambda: self._nature(path))

    def _nature(self, path: str) -> StoredNature:
        stored = StoredFile(path)
        stored.require("nature", "assimilation")
        stored.need("truth", "observation")
        if "truth" not in stored or not (stored.header.completed or "initial_truth" in stored):
            raise InputError(f"{path}: holds no truth; make a nature file with `l96run nature`")
        initial_truth = _optional(stored, "initial_truth")
        # Not its length, so that a run can be extended after its nature file was.
        skipped = ("cycles", *NOT_OF_NATURE)
        identity = {key: value for key, value in stored.header.identity.items() if not key.startswith(skipped)}
        first = b"" if initial_truth is None else initial_truth.tobytes()
        self.digests[path] = _digest(json.dumps(identity, sort_keys=True).encode() + first)
        self.understood.append(f"nature.file {path}: written by l96run; {stored.header.completed:,} cycles")
        return StoredNature(stored, initial_truth, stored.positions, _optional(stored, "observation_matrix"))

    def portable(self) -> "InputFiles":
        copy = InputFiles()
        copy.digests, copy._said = self.digests, self._said
        for key, value in self._read.items():
            if isinstance(value, StoredNature):
                names = ("truth", "observation", *["position"] * value.file.moves)
                value = replace(value, loaded={name: value.file[name] for name in names})
            copy._read[key] = value
        return copy


def _optional(stored: StoredFile, name: str) -> Array | None:
    return stored.read(name, ()) if name in stored else None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
