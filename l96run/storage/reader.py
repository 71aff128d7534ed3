"""Open a file that l96run wrote, or say what else it is."""

import contextlib
import functools
import io
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from l96run.config.observation_options import instruments_in
from l96run.extension.declared import Declared
from l96run.extension.quantities import Quantity
from l96run.geometry import Grid
from l96run.geometry.fields import IMPLIED_NAMES, StateLayout
from l96run.models.timeline import Timeline
from l96run.observations.types import StationTypes
from l96run.runtime.arrays import Array, Block, block_length
from l96run.runtime.errors import InputError
from l96run.runtime.text_files import HDF5_SIGNATURE, open_input
from l96run.storage.hdf5 import datasets_in
from l96run.storage.header import Header, read_header
from l96run.storage.journal import CommittedView
from l96run.storage.layout import ALWAYS_STORED, SUMS
from l96run.storage.thinning import LeftOut, Thinning

_KINDS = {
    "nature": "a nature run, with no analysis; name it as nature.file in a config for `l96run assimilate`",
    "assimilation": "the result of one run",
    "sweep": "a sweep, which holds only summaries; `l96run sweep --keep` stores each run's own file",
    "tuning": "the search of `l96run tune`; run the config that it wrote with `l96run assimilate`",
    "diagnosis": "statistics saved by `diagnose`; give the result that they came from",
}
_IMPLIED_FIELDS = {"lorenz96_two_scale": ("slow", "fast")}
"""A file names only the fields that its model declares. These are the names of the others, where not the usual."""


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open the file without HDF5's lock, which is needless: a finished file is only ever replaced, never changed."""
    with open_input(path) as stream:
        if not stream.seekable() or stream.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
            hint = "run it with `l96run assimilate`" if path.suffix in (".yaml", ".yml") else "give a result (.h5)"
            raise InputError(f"{path}: is not an HDF5 file; {hint}")
        with reporting_damage(path):
            file = h5py.File(CommittedView(stream, path), "r")
        with file:
            yield file


@contextlib.contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        state = "truncated" if "truncated" in str(error) else "damaged"
        raise InputError(f"{path}: is a {state} HDF5 file ({error}); copy it again, or redo the run") from None


class StoredFile:
    """A result, nature or sweep file. `file["omb"]` reads a whole dataset; the file is not held open."""

    def __init__(self, path: Path | str, image: bytes | None = None, given: dict[str, Any] | None = None) -> None:
        self.path = Path(path)
        self.image = image
        """The file's bytes, if it is only in memory. Then `path` is a label."""
        self.given = given or {}
        """What a Python caller gave in place of the files that its config names, for running it again."""
        self._absolute = self.path.absolute()
        if image is None:  # A file may be damaged, or replaced later. An image is read only as far as it is needed.
            self._read_at_once()

    def _read_at_once(self) -> None:
        with open_hdf5(self.path) as file, reporting_damage(self.path):
            self.header, self._config_text = read_header(file, str(self.path)), file.attrs["config"]
            self.shapes, self.left_out = _shapes(file), _left_out(file)
            self.thinning = self.header.thinning
            if self.kind in ALWAYS_STORED and self.rows:
                for name in filter(self.thinning.keeps, ("time", *ALWAYS_STORED[self.kind])):
                    if self.shapes[name][0] != self.rows:
                        raise ValueError(f"'{name}' has the wrong length")

    @functools.cached_property
    def header(self) -> Header:
        with self.open() as file:
            return read_header(file, str(self.path))

    @functools.cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        with self.open() as file:
            return _shapes(file)

    @functools.cached_property
    def left_out(self) -> list[str]:
        """The datasets that the run computed, but `output.datasets` did not list."""
        with self.open() as file:
            return _left_out(file)

    @functools.cached_property
    def thinning(self) -> Thinning:
        return self.header.thinning

    @property
    def file_name(self) -> str | None:
        return str(self.path) if self.image is None else None

    @property
    def kind(self) -> str:
        return self.header.kind

    @property
    def status(self) -> str:
        return self.header.status

    @property
    def config(self) -> dict[str, Any]:
        return self.header.config

    @property
    def grid(self) -> Grid:
        return self.header.grid or Grid.ring(self.config["model"]["size"])

    @property
    def layout(self) -> StateLayout:
        """The fields of a result or a nature run."""
        names = _IMPLIED_FIELDS.get(self.config["model"]["name"], IMPLIED_NAMES)
        return self.header.layout or StateLayout.implied(self.grid.size, self.shapes["site"][0], names)

    @functools.cached_property
    def timeline(self) -> Timeline:
        """The model time of every cycle. Where `output.every` left out uneven cycles, their times are interpolated."""
        dt = self.config["model"]["dt"]
        if not (self.header.has_uneven_cycles and self.rows):
            return Timeline(dt * (1 if self.header.has_uneven_cycles else self.config["observations"]["every"]))
        cycles, times = np.append(0, self.cycle_numbers), np.append(0, self["time"])
        return Timeline.through(np.interp(np.arange(1, cycles[-1] + 1), cycles, times), dt)

    @functools.cached_property
    def declared(self) -> Declared:
        if self.header.declared is not None:
            return self.header.declared
        from l96run.config.declarations import declared_by_built_ins

        return declared_by_built_ins(self.config)

    @functools.cached_property
    def types(self) -> StationTypes:
        """The types of observation of a result or a nature run."""
        matrix = self["observation_matrix"] if self.header.types is None and "observation_matrix" in self else None
        return self.header.types or StationTypes.single(self.shapes["station"][0], self.layout, matrix)

    @property
    def assumed_bias(self) -> Array:
        """What the method subtracted from each station's observations."""
        blocks = instruments_in(self.config["observations"]).values()
        biases = ((one.get("assumed") or {}).get("bias", 0.0) for one in blocks)
        return np.concatenate([np.full(n, bias, float) for n, bias in zip(self.types.counts, biases, strict=True)])

    @property
    def added_quantities(self) -> tuple[Quantity, ...]:
        """The datasets that the method, or any method of a sweep, adds to the built-in ones."""
        return self.header.declared.quantities if self.header.declared else ()

    @property
    def moves(self) -> bool:
        return self.header.moves

    @property
    def positions(self) -> Array | None:
        """The stations' positions. If they move it is None, and the dataset `position` has those of each cycle."""
        return None if self.moves else self["station_position" if "station_position" in self else "station"]

    @property
    def rows(self) -> int:
        """The length of the time axis: the cycles completed, unless `output.every` kept fewer."""
        return self.header.completed // self.thinning.every

    @property
    def cycle_numbers(self) -> Array:
        """The cycle of each stored row, counted from 1."""
        return self.thinning.every * np.arange(1, self.rows + 1)

    def need(self, *names: str, every_cycle: bool = True) -> None:
        """Raise an error that names the key to change, if the config's `output` left out any of these datasets."""
        faults, remedies = [], []
        if missing := [name for name in dict.fromkeys(names) if name in self.left_out]:
            faults.append(f"lacks {', '.join(missing)}")
            remedies.append(f"add {'it' if len(missing) == 1 else 'them'} to output.datasets (or remove that key)")
        if every_cycle and self.thinning.every > 1:
            faults.append(f"holds only one cycle in {self.thinning.every}")
            remedies.append("remove output.every")
        if faults:
            raise LeftOut(f"{self.path}: {' and '.join(faults)}; {' and '.join(remedies)}, and run it again")

    def require(self, *kinds: str) -> None:
        if self.kind not in kinds:
            needed = f"; this needs a {kinds[0]} file" if self.kind == "assimilation" else ""
            raise InputError(f"{self.path}: is {_KINDS.get(self.kind, 'of an unknown kind')}{needed}")

    @contextlib.contextmanager
    def open(self) -> Iterator[h5py.File]:
        with open_hdf5(self._absolute) if self.image is None else h5py.File(io.BytesIO(self.image), "r") as file:
            if self.image is None and file.attrs.get("config") != self._config_text:
                raise InputError(f"{self.path}: was replaced by another experiment after it was opened; start again")
            yield file

    def keys(self) -> list[str]:
        return list(self.shapes)

    def __iter__(self) -> Iterator[str]:
        return iter(self.shapes)

    def __contains__(self, name: object) -> bool:
        return name in self.shapes

    def __getitem__(self, name: str) -> Array:
        return self.read(name, ())

    def read(self, name: str, selection: Any) -> Array:
        if name not in self:
            self.need(name, every_cycle=False)
            raise KeyError(f"{self.path} has no dataset '{name}'; it has {', '.join(self)}")
        with self.open() as file, reporting_damage(self.path):
            dataset = file[name]
            return (dataset.asstr() if dataset.dtype.kind == "O" else dataset)[selection]

    def blocks(
        self, names: Iterable[str], first: int = 0, last: int | None = None, every_cycle: bool = True
    ) -> Iterator[Block]:
        """Consecutive rows of those named datasets that the run had. See `need`."""
        names = list(names)
        self.need(*names, every_cycle=every_cycle)
        with self.open() as file, reporting_damage(self.path):
            datasets = {name: file[name] for name in names if name in self}
            yield from _blocks(datasets, first, self.rows if last is None else last)

    def sum_blocks(self, cycles: int) -> Iterator[Block]:
        """Blocks of the per-cycle sums that a thinned result keeps for its summary, over the first `cycles`."""
        with self.open() as file, reporting_damage(self.path):
            yield from _blocks(dict(file[SUMS]), 0, cycles)


def _shapes(file: h5py.File) -> dict[str, tuple[int, ...]]:
    return {name: dataset.shape for name, dataset in datasets_in(file)}


def _left_out(file: h5py.File) -> list[str]:
    return list(json.loads(file.attrs.get("left_out", "[]")))


def _blocks(datasets: dict[str, h5py.Dataset], first: int, last: int) -> Iterator[Block]:
    if first >= last or not datasets:
        return
    length = block_length(max(dataset.size // max(1, len(dataset)) for dataset in datasets.values()))
    for start in range(first, last, length):
        yield {name: dataset[start : min(start + length, last)] for name, dataset in datasets.items()}
