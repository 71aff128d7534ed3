"""Another system's output, opened as a result is."""

import contextlib
import copy
import json
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from l96run.config.schema import default_burn_in
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.reading import IN_MEMORY, is_path
from l96run.review.command import near_path
from l96run.review.outside_network import StationArrays, is_fixed_network, station_arrays
from l96run.review.outside_types import Collection, TypeRecord
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named
from l96run.runtime.text_files import HDF5_SIGNATURE, open_input
from l96run.storage.header import COMPLETE, Header
from l96run.storage.reader import StoredFile, open_hdf5, reporting_damage


class OutsideResult(StoredFile):
    """It has the sums of each type. Where the observations fit arrays [cycle, station], it has those as its datasets.

    Then `background`, `analysis`, their spreads and any `truth` are values at the stations; what is unknown is NaN.
    """

    def __init__(self, files: Sequence[Any], choices: Choices, burn_in: int | None = None) -> None:
        """`burn_in` is the one that will be asked for, if that is known: it saves reading the files twice."""
        self._files, self._collection = files, Collection.of(files, choices, burn_in or 0)
        self.path, self.image, self.given = Path(files[0] if is_path(files[0]) else IN_MEMORY), None, {}
        collection = self._collection
        self.label = str(self.path) + (f" and {len(files) - 1:,} more" if len(files) > 1 else "")
        records = list(collection.types.values())
        self.type_count, is_fixed = len(records), is_fixed_network(records)
        is_table = len(files) == 1 and not collection.has_window
        self._hold(station_arrays(records, collection.cycles) if is_fixed or is_table else None)
        self.is_one_series = is_fixed and self.has_arrays and len(records) == 1 and not records[0].evaluated.count
        """Whether it is like a result of ours: one type, from fixed stations."""

    def _hold(self, found: StationArrays | None) -> None:
        cycles = self._collection.cycles
        self.has_arrays, self._arrays = found is not None, _datasets(found) if found else {}
        self.notes, self.station_names = (found.notes, found.names) if found else ([], ())
        self.shapes = {name: values.shape for name, values in self._arrays.items()}
        config = {
            "cycles": cycles,
            "burn_in": default_burn_in(cycles) if found else 0,
            "model": {"name": "unknown", "size": math.ceil(found.length) if found else 1, "dt": 1.0},
            "observations": {"every": 1},
            "method": {"name": self._collection.system},
        }
        inputs = {os.path.abspath(name): digest for name, digest in self._collection.digests.items()}
        self.header = Header("assimilation", config, inputs, COMPLETE, cycles)
        self.thinning, self.left_out = self.header.thinning, []

    @property
    def file_name(self) -> str | None:
        return str(self.path) if is_path(self._files[0]) else None

    @property
    def arguments(self) -> list[str]:
        """The words of a command line that opens it again."""
        choices, words = self._collection.choices, [near_path(file) for file in self._files if is_path(file)]
        for flag in ("by", "columns", "keep"):
            for name, given in getattr(choices, flag).items():
                values = ["" if value is None else str(value) for value in (given if flag != "columns" else [given])]
                is_plain = not re.search(r"[][{,=]", "".join([name, *values]))
                entry = "=".join([name, ",".join(values)] if values else [name])
                words += [f"--{flag}", entry if is_plain else json.dumps({name: values}, ensure_ascii=False)]
        return words + ["--join"] * choices.join

    def collection(self, burn_in: int | None = None) -> Collection:
        if (burn_in or 0) != self._collection.burn_in:
            self._collection = Collection.of(self._files, self._collection.choices, burn_in or 0)
        return self._collection

    def of_type(self, record: TypeRecord) -> "OutsideResult | None":
        """One type alone, if it comes from fixed stations. Cycles in which it is absent stay empty."""
        if not is_fixed_network([record]) or not (found := station_arrays([record], self._collection.cycles)):
            return None
        alone = copy.copy(self)
        alone._hold(found)
        return alone

    @contextlib.contextmanager
    def open(self) -> Iterator[Any]:
        yield self._arrays


def _datasets(found: StationArrays) -> dict[str, Array]:
    given, (cycles, count) = found.values, found.values["omb"].shape
    unknown = np.broadcast_to(np.nan, (cycles, count))
    arrays = {name: given.get(name, unknown) for name in ("observation", "omb", "oma", "r", "hbh", "hah")}
    arrays |= {
        "amb": arrays["omb"] - arrays["oma"],
        "background": arrays["observation"] - arrays["omb"],
        "analysis": arrays["observation"] - arrays["oma"],
        "background_spread": np.sqrt(arrays["hbh"]),
        "analysis_spread": np.sqrt(arrays["hah"]),
        "influence": arrays["hah"] / arrays["r"],
        "inflation": unknown[:, 0],
    }
    arrays["dfs"] = np.where(np.isnan(arrays["omb"]), 0, arrays["influence"]).sum(axis=1)
    if "truth" in given and "observation" in given:
        arrays |= {"truth": given["truth"], "observation_error": given["observation"] - given["truth"]}
    return arrays | {"time": np.arange(1.0, cycles + 1), "site": found.positions, "station": found.positions}


def open_any(source: Any, choices: Choices | None = None, burn_in: int | None = None) -> StoredFile:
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
    return OutsideResult(files, choices, burn_in)


def sources_of(files: Sequence[Any], choices: Choices) -> list[Any]:
    """What to give to `open_any`, one at a time."""
    return [list(files)] if choices.join else list(files)


def require_ours(stored: StoredFile, purpose: str) -> None:
    stored.require("assimilation")
    if isinstance(stored, OutsideResult):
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
