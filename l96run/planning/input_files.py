"""The data files that configs name, each read once."""

import contextlib
import hashlib
import json
import logging
import math
import mmap
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from l96run.config.data_file import DataFile
from l96run.config.schema import Config
from l96run.config.source import Given
from l96run.covariances.static import Covariance, Dense, Homogeneous
from l96run.extension.options import Options
from l96run.geometry import Grid
from l96run.models import layout_of
from l96run.observations.covariance import checked_covariance
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, SystemFailure, under
from l96run.runtime.lazy import LazyModule
from l96run.runtime.text_files import HDF5_SIGNATURE, open_input, read_limited
from l96run.storage.destination import is_of_nature
from l96run.storage.reader import StoredFile

if TYPE_CHECKING:
    from l96run.inputs.formats.table import Table
    from l96run.inputs.layouts.observations import ObservationTable
    from l96run.inputs.layouts.reading import Frame, Reading
    from l96run.inputs.layouts.row_types import WantedType
    from l96run.inputs.layouts.states import OutsideTruth

# Most runs read no file, and need not import the readers.
_opening, _observations, _states, _numbers, _dates, _series = (
    LazyModule(f"l96run.inputs.layouts.{name}")
    for name in ("opening", "observations", "states", "numbers", "shared_dates", "series")
)
_limits, _frames = LazyModule("l96run.inputs.formats.content"), LazyModule("l96run.inputs.layouts.reading")
T = TypeVar("T")
MatrixFile = str | Options | Mapping[str, Any]
"""A path, or a block that also names the array."""
_LARGEST_LOADED = 2**25
"""In numbers."""
_WIDEST = 10**9


@dataclass(frozen=True)
class StoredNature:
    file: StoredFile
    initial_truth: Array | None
    stations: Array | None
    matrix: Array | None
    loaded: dict[str, Array] | None = None
    """Its truth and observations, for a worker."""
    width: int | None = None
    """How many of its variables the model has, if not all."""
    picked: Array | None = None
    """The row of each cycle, if the run has only some of its times."""

    @property
    def cycles(self) -> int:
        return self.file.header.completed if self.picked is None else self.picked.size

    def rows(self, name: str, first: int, count: int) -> Array:
        if self.picked is not None:
            whole = replace(self, picked=None)
            wanted = self.picked[first : first + count]
            return whole.rows(name, int(wanted[0]), int(wanted[-1] - wanted[0]) + 1)[wanted - wanted[0]]
        rows = slice(first, first + count)
        values = self.file.read(name, rows) if self.loaded is None else self.loaded[name][rows]
        return np.ascontiguousarray(values[:, : self.width]) if name == "truth" else values

    def model_files(self) -> list[str]:
        """The paths of the files that were read by the models which made this nature run."""
        config, named = self.file.config, []
        for model in config["model"], config.get("nature", {}).get("model", {}):
            inputs = model.get("inputs")
            named += [*model.values(), *(inputs.values() if isinstance(inputs, dict) else ())]
        paths = [one.get("path") if isinstance(one, dict) else one for one in named]
        return [path for path in self.file.header.inputs if path in paths]

    def for_workers(self, shares_disk: bool) -> "StoredNature":
        names = ("truth", "observation", *["position"] * self.file.moves)
        is_large = sum(math.prod(self.file.shapes[name]) for name in names) > _LARGEST_LOADED
        if self.loaded is not None or (is_large and shares_disk):
            return self
        return replace(self, loaded={name: self.file[name] for name in names})


class InputFiles:
    """A cache of the data files that configs name. `portable()` lets a worker plan the same runs."""

    def __init__(self) -> None:
        self._read: dict[Hashable, Any] = {}
        self._said: set[str] = set()
        self._contents: dict[str, bytes] = {}
        self._opened: dict[Hashable, Table] = {}
        """Tables that were opened for their dates, until they are interpreted."""
        self._is_sealed = False
        self.given: dict[str, Given] = {}
        """Arrays and results in memory that stand for files."""
        self.digests: dict[str, str] = {}
        self.understood: list[str] = []
        """A line on each file, for `check`."""

    def portable(self, shares_disk: bool = False) -> "InputFiles":
        """A copy that holds all that was read, and opens nothing: the same path may name another file for a worker.

        The one exception, with `shares_disk`, is a nature file too large for every worker to hold.
        """
        copy = InputFiles()
        copy.digests, copy._said, copy._contents = dict(self.digests), self._said, dict(self._contents)
        for key, value in self._read.items():
            copy._read[key] = value.for_workers(shares_disk) if isinstance(value, StoredNature) else value
            for path in value.model_files() if isinstance(value, StoredNature) else ():
                with contextlib.suppress(InputError):  # Only a run that trains its B on that model will miss it.
                    copy._content(path)
        copy._is_sealed = True
        return copy

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._read:
            self._read[key] = compute()
        return self._read[key]

    def say(self, level: int, text: str) -> None:
        """Log a message once, however many runs it concerns."""
        if text not in self._said:
            self._said.add(text)
            logging.getLogger("l96run").log(level, text)

    def _to_open(self, path: str) -> Path:
        if self._is_sealed:
            raise SystemFailure(f"{path}: could not be read before the runs began, and a worker opens no file")
        return Path(path)

    def _content(self, path: str) -> bytes:
        if path not in self._contents:
            content = self.given.get(path)
            if not isinstance(content, bytes):
                with open_input(self._to_open(path)) as stream:
                    content = read_limited(stream, path, _limits.FILE_LIMIT, "use a shorter period or a smaller model")
            self._contents[path], self.digests[path] = content, _digest(content)
        return self._contents[path]

    def _reading(self, file: DataFile, frame: "Frame", width: int, may_be_long: bool, keeps: bool = False) -> "Reading":
        key, table = (json.dumps(file.settings()), width), self.given.get(file.path)
        if table is not None and not isinstance(table, bytes):
            self.digests[file.path] = _digest(file.path.encode())  # Its name is made from its content.
        else:
            table = self._opened.pop(key, None) or _opening.open_table(
                self._content(file.path), file, width, may_be_long, frame.grid.ndim
            )
            self._opened |= {key: table} if keeps else {}
        return _opening.start_reading(table, file, frame)

    def _interpreted(
        self, key: str, file: DataFile, frame: "Frame", width: int, read: Callable[..., T], *details: Hashable
    ) -> T:
        def interpret() -> T:
            reading = self._reading(file, frame, width, key in ("observations.file", "nature.file"))
            found = read(reading, *details)
            for level, text in reading.remarks:
                self.say(level, text)
            if key:
                self.understood.append(f"{key} {file.path}: {'; '.join([reading.table.format, *reading.understood])}")
            return found

        return self.once((key, json.dumps(file.settings()), frame, *details), interpret)

    def frame(self, config: Config) -> "Frame":
        """The grid and the cycles into which the config's files must fit."""
        model, seen, true = config.model, config.observations.file, config.nature.file
        options = config.observations
        frame: Frame = _frames.Frame(
            model.grid, model.dt, options.steps, model.days_per_time_unit, is_uneven=options.is_uneven
        )
        frame = replace(frame, fields=layout_of(model).names)
        if seen is None or true is None or (true.is_bare and self.is_ours(true.path)):
            return frame

        def shared_time_0() -> float | None:
            with under("nature.file"):
                truth = self._reading(true, frame, model.state_size, True, keeps=True)
                if _dates.dated(replace(truth, remarks=[])) is None:
                    return None
            with under("observations.file"):
                return _dates.shared_time_0(self._reading(seen, frame, model.size, True, keeps=True), truth)

        key = "time 0", json.dumps([seen.settings(), true.settings()]), frame
        return replace(frame, time_0=self.once(key, shared_time_0))

    def observations(
        self,
        file: DataFile,
        frame: "Frame",
        stations: int | None,
        rows_of_h: bool,
        types: "tuple[WantedType, ...]" = (),
    ) -> "ObservationTable":
        read, width = _observations.read_observations, stations or frame.grid.size
        return self._interpreted("observations.file", file, frame, width, read, stations, rows_of_h, types)

    def truth(self, file: DataFile, frame: "Frame", width: int, observed_rows: int | None) -> "OutsideTruth":
        return self._interpreted("nature.file", file, frame, width, _states.read_truth, width, observed_rows)

    def start(self, file: DataFile, frame: "Frame", width: int) -> Array:
        return self._interpreted("initial.file", file, replace(frame, time_0=None), width, _states.read_start, width)

    def true_start(self, file: DataFile, frame: "Frame", width: int) -> Array:
        return self._interpreted("nature.start", file, frame, width, _states.read_one_state, width)

    def series(
        self, key: str, file: DataFile, config: Config, name: str, width: int | None
    ) -> tuple[Array, Array | None]:
        """The input `name` of a model. If it has dates, it shares time 0 with the observations or the truth."""
        frame = self.frame(config)

        def time_0() -> float | None:
            if _dates.dated(replace(self._reading(file, frame, width or 1, False, keeps=True), remarks=[])) is None:
                return None
            others = [
                one for one in (config.observations.file, config.nature.file) if one and not self.is_ours(one.path)
            ]
            readings = (self._reading(one, frame, config.model.size, True) for one in others)
            return next((dated.time_0 for dated in map(_dates.dated, readings) if dated is not None), None)

        if frame.time_0 is None:
            files = [one and one.settings() for one in (file, config.observations.file, config.nature.file)]
            frame = replace(frame, time_0=self.once(("time 0", json.dumps(files), frame), time_0))
        return self._interpreted(key, file, frame, width or 1, _series.read_series, name, width)

    def square(self, file: MatrixFile) -> Array:
        """A square matrix of any size. Only once that is known can a column of row numbers be told from the rest."""
        values = self.matrix(file, _WIDEST, Grid.ring(1))
        return values if len(values) == values.shape[1] else self.matrix(file, len(values), is_square=True)

    def matrix(self, file: MatrixFile, width: int, grid: Grid | None = None, is_square: bool = False) -> Array:
        """A matrix from a file. With a `grid`, the array may have the grid's axes in place of a flat one."""
        frame = _frames.Frame(grid or Grid.ring(width), 1, 1, None)
        return self._interpreted("", _data_file(file), frame, width, _numbers.read_numbers, width, is_square)

    def covariance(self, given: MatrixFile | tuple[Any, ...], count: int, per: str, grid: Grid | None = None) -> Array:
        """From a file or a list of rows, with a row for each of `count` things called `per`."""
        if not isinstance(given, tuple | list):
            return checked_covariance(self.matrix(given, count, grid, True), count, per, "", _data_file(given).path)
        if len({len(row) for row in given}) != 1:
            raise InputError(f"has the wrong shape; give {count} rows of {count} numbers")
        return checked_covariance(np.array(given), count, per, "", "the matrix")

    def is_ours(self, path: str) -> bool:
        """Whether l96run wrote it. No library looks at it yet, since a damaged file can crash one."""

        def look() -> bool:
            if path in self.given:
                return isinstance(self.given[path], bytes)
            if not self._to_open(path).is_file():  # A pipe can be read only once.
                return False
            with open_input(Path(path)) as stream:
                if stream.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
                    return False
                with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
                    # A copy that xarray saved has our attributes, but it is a netCDF file like any other.
                    return content.find(b"l96run_version") >= 0 and content.find(b"_NCProperties", 0, 2**22) < 0

        return self.once(("ours", path), look)

    def _stored(self, path: str) -> StoredFile:
        image = self.given.get(path)
        return StoredFile(path, image) if isinstance(image, bytes) else StoredFile(self._to_open(path))

    def static_b(self, file: MatrixFile, size: int, grid: Grid | None = None) -> Covariance:
        named = _data_file(file)
        key = "b", json.dumps(named.settings()), size, grid
        return self.once(key, lambda: self._static_b(named, size, grid or Grid.ring(size)))

    def _static_b(self, file: DataFile, size: int, grid: Grid) -> Covariance:
        path = file.path
        if not file.is_bare or not self.is_ours(path):
            return Dense(self.covariance(file, size, "site", grid))
        stored = self._stored(path)
        name = next((name for name in ("background_covariance_row", "background_covariance") if name in stored), None)
        if name is None:
            raise InputError(f"{path}: holds no static B; only results of oi, 3dvar and 4dvar do")
        values = stored[name]
        if len(values) != size:
            raise InputError(f"{path}: its B has the wrong shape, for {len(values)} sites; the model has {size}")
        if stored.grid.shape != grid.shape and max(stored.grid.ndim, grid.ndim) > 1:
            raise InputError(f"{path}: its B is for a {stored.grid}, but the model has a {grid}")
        self.digests[path] = _digest(values.tobytes())
        return Homogeneous(values, grid.shape if grid.size == size else (size,)) if values.ndim == 1 else Dense(values)

    def nature(self, path: str) -> StoredNature:
        return self.once(("nature", path), lambda: self._nature(path))

    def _nature(self, path: str) -> StoredNature:
        stored = self._stored(path)
        stored.require("nature", "assimilation")
        stored.need("truth", "observation")
        if "truth" not in stored or not (stored.header.completed or "initial_truth" in stored):
            raise InputError(f"{path}: holds no truth; make a nature file with `l96run nature`")
        initial_truth = _optional(stored, "initial_truth")
        # Not its length, so that a run can be extended after its nature file was.
        identity = {
            key: value for key, value in stored.header.identity.items() if key != "cycles" and is_of_nature(key)
        }
        first = b"" if initial_truth is None else initial_truth.tobytes()
        self.digests[path] = _digest(json.dumps(identity, sort_keys=True).encode() + first)
        self.understood.append(f"nature.file {path}: written by l96run; {stored.header.completed:,} cycles")
        return StoredNature(stored, initial_truth, stored.positions, _optional(stored, "observation_matrix"))


def _data_file(file: MatrixFile) -> DataFile:
    settings = file.settings() if isinstance(file, Options) else file
    return DataFile(path=settings) if isinstance(settings, str) else DataFile(**settings)


def _optional(stored: StoredFile, name: str) -> Array | None:
    return stored.read(name, ()) if name in stored else None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
