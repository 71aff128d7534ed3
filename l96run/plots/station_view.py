"""Another system's output as the figures read it."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from l96run.plots.bins import DrawnType, drawn_types
from l96run.review.diagnosis import Diagnosis, diagnose_file
from l96run.review.outside import OtherSystem
from l96run.review.systems import diagnose_by_type
from l96run.runtime.arrays import Block
from l96run.storage.reader import StoredFile

MOST_CELLS = 2**23
_AT_STATIONS = ("observation", "omb", "oma", "amb", "r", "hbh", "hah", "influence")
_DERIVED = ("background", "analysis", "background_spread", "analysis_spread")


class StationView(StoredFile):
    """Where the observations fit arrays [cycle, station], it has those as datasets, with NaN for what is unknown.

    `background`, `analysis`, their spreads and any `truth` are then values at the stations. Nothing judges through it.
    """

    def __init__(self, system: OtherSystem) -> None:
        self.system, self.path, self.image, self.given = system, system.path, None, {}
        self.header = replace(system.header, config=system.header.config | {"burn_in": system.scored_from(None)})
        self.thinning, self.left_out, self.shapes = self.header.thinning, [], {}
        self._drawn: dict[int, list[DrawnType]] = {}
        cycles, count = system.record.cycles, 0 if system.positions is None else system.positions.size
        self.has_arrays = system.positions is not None and cycles * count <= MOST_CELLS
        if self.has_arrays:
            has_truth = all({"truth", "observation"} <= one.columns for one in system.series.types.values() if one.used)
            names = (*_AT_STATIONS, *_DERIVED, *("truth", "observation_error") * has_truth)
            self.shapes = dict.fromkeys(names, (cycles, count)) | dict.fromkeys(("site", "station"), (count,))
            self.shapes |= dict.fromkeys(("time", "dfs", "inflation"), (cycles,))

    @property
    def file_name(self) -> str | None:
        return self.system.file_name

    @property
    def is_one_series(self) -> bool:
        return self.has_arrays and self.system.is_one_series

    def drawn_types(self, burn_in: int | None) -> list[DrawnType]:
        """Each type's binned statistics, over every cycle unless a burn-in is given."""
        first = self.system.scored_from(burn_in or 0)
        if first not in self._drawn:
            self._drawn[first] = drawn_types(self.system.record, first)
        return self._drawn[first]

    @contextlib.contextmanager
    def open(self) -> Iterator[Any]:
        yield self._datasets

    @cached_property
    def _datasets(self) -> Block:
        record, positions = self.system.record, np.asarray(self.system.positions)
        arrays = {name: np.full(shape, np.nan) for name, shape in self.shapes.items()}
        for pieces in record.pieces() if self.has_arrays else ():
            for name in arrays.keys() & {*_AT_STATIONS, "truth", "observation_error"}:
                cycles, values = record.side_by_side(pieces, name, positions.size)
                arrays[name][cycles] = values
        return arrays and arrays | {
            "background": arrays["observation"] - arrays["omb"],
            "analysis": arrays["observation"] - arrays["oma"],
            "background_spread": np.sqrt(arrays["hbh"]),
            "analysis_spread": np.sqrt(arrays["hah"]),
            "dfs": np.where(np.isnan(arrays["omb"]), 0, arrays["influence"]).sum(axis=1),
            "time": np.arange(1.0, record.cycles + 1),
            "site": positions,
            "station": positions,
        }


def diagnosis_of(stored: StoredFile, burn_in: int | None) -> Diagnosis:
    """The diagnosis of our result or another system's output, over the cycles that its header counts."""
    if isinstance(stored, StationView):
        return diagnose_by_type(stored.system, burn_in, stored.header.completed)
    return diagnose_file(stored, burn_in)
