"""What the Python interface returns for a file that l96run wrote."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from l96run.diagnostics.summary import Summary
from l96run.experiment.run import stored_summary
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError
from l96run.storage.destination import Destination
from l96run.storage.reader import StoredFile

if TYPE_CHECKING:
    import xarray

_SHOWN = ("rmse_analysis", "spread_analysis", "rmse_smoothed", "consistency_ratio")


class Result(StoredFile):
    """A nature run, result or sweep. `result["omb"]` and `result.omb` read a dataset as a NumPy array."""

    @cached_property
    def summary(self) -> Summary:
        """The keys of `--json`."""
        self.require("assimilation", "nature")
        return self.header.labelled(stored_summary(self))

    def runs(self) -> list[Summary]:
        """Of a sweep: each run's summary and swept values, as `pandas.DataFrame` takes them."""
        from l96run.storage.sweep_file import StoredSweep

        return StoredSweep(self).rows()

    def to_xarray(self) -> "xarray.Dataset":
        """Every dataset, in memory, with its named axes. It takes `.sel(field=...)` and `.sel(type=...)`."""
        from l96run.api.as_xarray import as_dataset

        return as_dataset(self)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> "Result":
        """Write a result that is in memory to a file, as `assimilate` would have, and open that."""
        if self.image is None:
            raise InputError(f"{self.path}: is a file already; copy that")
        Destination(Path(path), self.header, force).receive(self.image)
        return Result(Path(path), given=self.given)

    def __getattr__(self, name: str) -> Array:
        is_made = "image" in self.__dict__  # Not yet, while it is being copied or unpickled.
        if is_made and not hasattr(Result, name) and (name in self.shapes or name in self.left_out):
            return self[name]
        raise AttributeError(f"a Result has no attribute or dataset '{name}'")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *filter(str.isidentifier, self)]

    def __fspath__(self) -> str:
        if self.image is not None:
            raise InputError(f"{self.path}: is only in memory; give it a file with result.save(path)")
        return str(self.path)

    def __repr__(self) -> str:
        return f"<Result {self.path}: {', '.join(self._facts())}>"

    def _facts(self) -> list[str]:
        facts = [self.kind, self.status]
        if self.kind == "sweep":
            axes = " x ".join(f"{key} ({len(values)})" for key, values in self.config["sweep"].items())
            return [*facts, f"{self.header.completed} runs over {axes}"]
        if self.kind not in ("nature", "assimilation"):
            return facts
        facts += [self.config["method"]["name"]] if self.kind == "assimilation" else []
        facts += [
            f"{self.header.completed} cycles of {self.config['model']['name']}",
            f"{self.shapes['station'][0]} stations",
        ]
        facts += [f"{key} {self.summary[key]:.3g}" for key in _SHOWN if self.summary.get(key) is not None]
        return facts + ["diverged"] * bool(self.summary["diverged"])
