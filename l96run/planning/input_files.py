"""The data files that configs name, each read once."""

import hashlib
import json
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from l96run.arrays import Array
from l96run.covariances.static import Covariance, Dense, Homogeneous
from l96run.errors import InputError
from l96run.formats.cells import TABLE_LIMIT
from l96run.formats.matrix_table import read_matrix
from l96run.formats.observation_table import ObservationTable, read_observations
from l96run.observations.covariance import checked_covariance
from l96run.storage.destination import NOT_OF_NATURE
from l96run.storage.reader import HDF5_SIGNATURE, StoredFile
from l96run.text_files import open_input, read_limited

T = TypeVar("T")


@dataclass(frozen=True)
class StoredNature:
    file: StoredFile
    initial_truth: Array
    stations: Array
    loaded: dict[str, Array] | None = None
    """Its truth and observations, for a worker that cannot see the file."""

    def rows(self, name: str, first: int, count: int) -> Array:
        rows = slice(first, first + count)
        return self.file.read(name, rows) if self.loaded is None else self.loaded[name][rows]


class InputFiles:
    """Once it has been used to plan some runs, `portable()` lets another machine plan them too."""

    def __init__(self) -> None:
        self._read: dict[Hashable, Any] = {}
        self.digests: dict[str, str] = {}

    def _once(self, key: Hashable, read: Callable[[], T]) -> T:
        if key not in self._read:
            self._read[key] = read()
        return self._read[key]

    def _content(self, path: str) -> bytes:
        with open_input(Path(path)) as stream:
            content = read_limited(stream, path, TABLE_LIMIT, "use a shorter period or a smaller ring")
        self.digests[path] = _digest(content)
        return content

    def observations(self, path: str, size: int, interval: float) -> ObservationTable:
        key = "observations", path, size, interval
        return self._once(key, lambda: read_observations(self._content(path), path, size, interval))

    def matrix(self, path: str, width: int) -> Array:
        return self._once(("matrix", path, width), lambda: read_matrix(self._content(path), path, width))

    def static_b(self, path: str, size: int) -> Covariance:
        return self._once(("b", path, size), lambda: self._static_b(path, size))

    def _static_b(self, path: str, size: int) -> Covariance:
        with open_input(Path(path)) as stream:
            is_result = stream.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
        if not is_result:
            return Dense(checked_covariance(self.matrix(path, size), size, "site", "", path))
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
        return self._once(("nature", path), lambda: self._nature(path))

    def _nature(self, path: str) -> StoredNature:
        stored = StoredFile(path)
        stored.require("nature", "assimilation")
        if "truth" not in stored or "initial_truth" not in stored:
            raise InputError(f"{path}: holds no truth; make a nature file with `l96run nature`")
        initial_truth = stored["initial_truth"]
        # Not its length, so that a run can be extended after its nature file was.
        skipped = ("cycles", *NOT_OF_NATURE)
        identity = {key: value for key, value in stored.header.identity.items() if not key.startswith(skipped)}
        self.digests[path] = _digest(json.dumps(identity, sort_keys=True).encode() + initial_truth.tobytes())
        return StoredNature(stored, initial_truth, stored["station"])

    def portable(self) -> "InputFiles":
        copy = InputFiles()
        copy.digests = self.digests
        for key, value in self._read.items():
            if isinstance(value, StoredNature):
                value = replace(value, loaded={name: value.file[name] for name in ("truth", "observation")})
            copy._read[key] = value
        return copy


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
