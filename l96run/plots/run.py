"""The part of a stored run that a figure draws, and what its variables are called."""

import copy
import dataclasses
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from l96run.extension.plugins import require_loaded
from l96run.plots.canvas import Canvas
from l96run.plots.labels import file_name
from l96run.plots.style import TIME
from l96run.review.diagnosis import Diagnosis, diagnose_file, scored_from
from l96run.review.outside import OutsideResult
from l96run.runtime.arrays import Array, block_length
from l96run.runtime.errors import InputError, named
from l96run.storage.reader import StoredFile

SHOWN_CYCLES = 300
SHOWN_SITES = 1000
SMALLEST_FIELD = 4
RUNAWAY = 10
"""An estimate this many times the size of the truth is on its way to an overflow."""
_ESTIMATES = ("background", "analysis", "background_spread", "analysis_spread")


class Observed(NamedTuple):
    """An item for each observation. What the file does not store is NaN."""

    row: Array
    """Counted from the first that was asked for."""
    value: Array
    deviation: Array
    """The assumed standard deviation of its error."""
    qc_flag: Array


class Run:
    """The last cycles before an overflow are left out, since one value of 1e28 flattens all the others."""

    def __init__(self, stored: StoredFile) -> None:
        if not stored.rows:
            stored.need()
        self.stored = stored
        self.rows, self._peak = _before_runaway(stored)
        self.cycles = int(stored.cycle_numbers[self.rows - 1])
        self.is_ours = not isinstance(stored, OutsideResult)
        """Of another system only the values at its stations are known, so those stand for the sites."""
        self.size: int = stored.config["model"]["size"] if self.is_ours else stored.shapes["site"][0]
        """The variables that can be observed. Hidden ones follow them."""
        self.hidden: int = stored.shapes["site"][0] - self.size
        self.has_field = self.size >= SMALLEST_FIELD
        self.time_label = TIME if self.is_ours else "cycle"
        self.shown_sites: Any = slice(0, min(self.size, SHOWN_SITES))
        if not self.is_ours:
            self.shown_sites = np.argsort(stored["station"], kind="stable")[:SHOWN_SITES]

    def __contains__(self, name: str) -> bool:
        return name in self.stored and (self.is_ours or bool(np.isfinite(self.stored[name]).any()))

    @property
    def caveat(self) -> str:
        if self.rows == self.stored.rows:
            return f"overflowed after cycle {self.cycles}" if self.stored.status == "blew_up" else ""
        return f"drawn to cycle {self.cycles}; then the estimate ran away, to {self._peak:.0e}"

    def head(self, canvas: Canvas, subject: str = "") -> None:
        canvas.title, canvas.caveat = ": ".join(filter(None, [file_name(self.stored), subject])), self.caveat

    def variable(self, site: int) -> str:
        if not self.is_ours:
            return f"station number {site}"
        if self.stored.config["model"]["name"] in ("lorenz63", "henon"):
            return "xyz"[site]
        if site >= self.size:
            return f"hidden variable {site}"
        return f"x at site {site}" if self.has_field else f"x{site}" if self.size > 1 else "x"

    def check_site(self, site: int) -> None:
        if not 0 <= site < self.size + self.hidden:
            last = self.size + self.hidden - 1
            raise InputError(f"{named('site', site)}: the sites of {self.stored.path} run from 0 to {last}")

    def row_of(self, cycle: int | None) -> int:
        """By default the last that is drawn."""
        stored = self.stored
        if cycle is None:
            return self.rows - 1
        asked = named("cycle", cycle)
        if not 1 <= cycle <= stored.header.completed:
            raise InputError(f"{asked}: the cycles of {stored.path} run from 1 to {stored.header.completed}")
        row = int(np.abs(stored.cycle_numbers - cycle).argmin())
        if (nearest := stored.cycle_numbers[row]) != cycle:
            raise InputError(f"{asked}: output.every left it out of {stored.path}; the nearest is {nearest}")
        return row

    def states(self, *names: str) -> list[str]:
        """Those of the datasets that the file has; an error names the key that left them all out."""
        found = [name for name in names if name in self]
        if not found:
            self.stored.need(*names, every_cycle=False)
            raise InputError(f"{self.stored.path}: holds no states; use {named('kind', 'overview')}")
        return found

    def recent(self, name: str, columns: Any = None, count: int = SHOWN_CYCLES) -> Array:
        """The last rows of a dataset; of a state, by default its first observable sites."""
        rows = self.last_rows(count)
        if len(self.stored.shapes.get(name, ())) == 1:
            return self.stored.read(name, rows)
        return self.stored.read(name, (rows, self.shown_sites if columns is None else columns))

    def history(self, name: str) -> Array:
        return self.stored.read(name, slice(0, self.rows))

    @cached_property
    def observed_sites(self) -> Array:
        """For each station, the position whose value it observes; NaN if it observes something else."""
        if not self.is_ours:
            return np.arange(self.size, dtype=float)
        stations = self.stored["station"]
        operator = self.stored.config["observations"]["operator"]["name"]
        if "observation_matrix" in self:
            H = self.stored["observation_matrix"]
            stations = np.where(((H != 0).sum(axis=1) == 1) & (H.sum(axis=1) == 1), H.argmax(axis=1), np.nan)
        return stations if operator == "identity" else np.full(stations.shape, np.nan)

    def observations_at(self, site: int, rows: slice) -> "Observed":
        """Those of the value at this site."""
        stations = np.flatnonzero(self.observed_sites == site) if "observation" in self else np.zeros(0, int)

        def read(name: str) -> Array:
            if stations.size and name in self:
                return self.stored.read(name, (rows, stations))
            return np.full((len(range(self.stored.rows)[rows]), stations.size), np.nan)

        values = read("observation")
        found = np.isfinite(values)
        return Observed(found.nonzero()[0], values[found], np.sqrt(read("r")[found]), read("qc_flag")[found])

    def last_rows(self, count: int) -> slice:
        return slice(max(0, self.rows - count), self.rows)

    def require_no_plugin(self, command: str, keys: Iterable[str]) -> None:
        """For a figure that runs the model again. Drawing never loads a user's code."""
        try:
            require_loaded(self.stored.header.plugins, keys, self.stored.path)
        except InputError:
            raise InputError(
                f"{self.stored.path}: this figure would run its plug-in, which `plot` never loads; "
                f"`l96run {command} --plugin FILE.py` prints the numbers"
            ) from None

    def first_scored(self, burn_in: int | None) -> int:
        """A run that ended within its burn-in is drawn from its start."""
        first = scored_from(self.stored, burn_in)
        return first if first < self.cycles else 0

    def drawn_part(self) -> StoredFile:
        part = copy.copy(self.stored)
        part.header = dataclasses.replace(part.header, completed=self.cycles)
        return part if self.rows < self.stored.rows else self.stored

    def diagnosis(self, burn_in: int | None) -> Diagnosis:
        return diagnose_file(self.drawn_part(), self.first_scored(burn_in))


def _before_runaway(stored: StoredFile) -> tuple[int, float]:
    """How many rows come before the estimate leaves the truth's range for good, and how far it goes."""
    names = [name for name in _ESTIMATES if name in stored]
    if not names or isinstance(stored, OutsideResult):
        return stored.rows, 0.0
    sizes = np.fmax.reduce([_largest_by_row(stored, name) for name in names])
    usual = np.fmin.reduce(sizes)
    if not sizes[-1] > RUNAWAY * usual:
        return stored.rows, 0.0
    if "truth" in stored:
        usual = max(usual, _largest_by_row(stored, "truth").max())
    elif "observation" in stored:
        observed = _largest_by_row(stored, "observation")
        usual = np.fmax(usual, np.nanmedian(observed) if np.isfinite(observed).any() else np.nan)
    return int(np.flatnonzero(~(sizes > RUNAWAY * usual))[-1]) + 1, float(sizes[np.isfinite(sizes)].max())


def _largest_by_row(stored: StoredFile, name: str) -> Array:
    length = block_length(stored.shapes[name][1])
    blocks = (stored.read(name, slice(start, start + length)) for start in range(0, stored.rows, length))
    return np.concatenate([np.fmax.reduce(np.abs(block), axis=1) for block in blocks])
