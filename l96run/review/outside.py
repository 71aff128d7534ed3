"""Another system's output, made to look like a result whose sites are its stations."""

import contextlib
import hashlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from l96run.config.schema import default_burn_in
from l96run.inputs.layouts.innovations import read_innovations
from l96run.planning.input_files import FILE_LIMIT
from l96run.runtime.errors import InputError
from l96run.runtime.text_files import HDF5_SIGNATURE, open_input, read_limited
from l96run.storage.header import COMPLETE, Header
from l96run.storage.reader import StoredFile, open_hdf5, reporting_damage


class OutsideResult(StoredFile):
    """`background`, `analysis`, their spreads and any `truth` are values at the stations; what is unknown is NaN.

    Each time at which something reports is one cycle.
    """

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        with open_input(self.path) as stream:
            content = read_limited(stream, str(path), FILE_LIMIT, "give a shorter period")
        found = read_innovations(content, str(path))
        self.notes, self.station_names = found.notes, found.names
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
        self._arrays = arrays | {"time": np.arange(1.0, cycles + 1), "site": found.stations, "station": found.stations}
        self.shapes = {name: values.shape for name, values in self._arrays.items()}
        config = {
            "cycles": cycles,
            "burn_in": default_burn_in(cycles),
            "model": {"name": "unknown", "size": math.ceil(found.ring), "dt": 1.0},
            "observations": {"every": 1},
            "method": {"name": found.system},
        }
        inputs = {os.path.abspath(path): hashlib.sha256(content).hexdigest()[:16]}
        self.header = Header("assimilation", config, inputs, COMPLETE, cycles)
        self.thinning, self.left_out = self.header.thinning, []

    @contextlib.contextmanager
    def open(self) -> Iterator[Any]:
        yield self._arrays


def open_any(path: os.PathLike[str] | str) -> StoredFile:
    """A file of ours, or else another system's innovations. A file that is already open stays as it is."""
    if isinstance(path, StoredFile):
        return path
    path = Path(path)
    return StoredFile(path) if _is_ours(path) else OutsideResult(path)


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
