"""The part of a stored run that a figure draws, and what its variables are called."""

import copy
import dataclasses
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from l96run.extension.plugins import require_loaded
from l96run.extension.registry import lookup
from l96run.geometry import Grid
from l96run.plots.canvas import Canvas
from l96run.plots.labels import heading
from l96run.plots.style import TIME
from l96run.review.diagnosis import Diagnosis, diagnose_file, scored_from
from l96run.review.one_analysis import OneAnalysis
from l96run.review.outside import OutsideResult
from l96run.runtime.arrays import Array, Block, block_length
from l96run.runtime.errors import InputError, as_called, excerpt, named, suggestion
from l96run.storage.reader import StoredFile

Site = int | Sequence[int] | None
TIME_LABELS = {"model": TIME, "days": "time (days)", "cycles": "cycle"}
SHOWN_CYCLES = 300
SHOWN_SITES = 1000
SMALLEST_FIELD = 4
_MOST_VALUES = 20_000_000
RUNAWAY = 10
"""An estimate this many times the size of the truth is on its way to an overflow."""
_ESTIMATES = ("background", "analysis", "background_spread", "analysis_spread")


class Run:
    """A stored run, cut to the cycles that were asked for.

    By default the last cycles before an overflow are left out, since one value of 1e28 flattens all the others.
    """

    def __init__(self, stored: StoredFile, cycles: Any = None, time: str | None = None) -> None:
        if not stored.rows:
            stored.need()
        self.stored, self.has_range = stored, cycles is not None
        self.start, self.rows, self._peak = (
            (*_rows_of(stored, cycles), 0.0) if self.has_range else _until_runaway(stored)
        )
        """The rows from `start` up to `rows` are drawn."""
        self.cycle_numbers = stored.cycle_numbers[self.start : self.rows]
        self.cycles = int(self.cycle_numbers[-1])
        self.is_ours = not isinstance(stored, OutsideResult)
        """Of another system only the values at its stations are known, so those stand for the sites."""
        self.size: int = stored.config["model"]["size"] if self.is_ours else stored.shapes["site"][0]
        """The sites. Hidden variables follow them."""
        self.hidden: int = stored.shapes["site"][0] - self.size
        self.has_field = self.size >= SMALLEST_FIELD
        self.grid = stored.grid if self.is_ours else Grid(self.size, periodic=False)
        self.long_axes = [axis for axis, length in enumerate(self.grid.shape) if length > 1] or [0]
        self.is_map = len(self.long_axes) > 1
        self.time_unit = time or ("model" if self.is_ours else "cycles")
        self.per_model_time = self._per_model_time()
        self.time_label = TIME_LABELS[self.time_unit]
        self.shown_sites: Any = slice(0, min(self.size, SHOWN_SITES))
        if not self.is_ours:
            self.shown_sites = np.argsort(stored["station"], kind="stable")[:SHOWN_SITES]

    def __contains__(self, name: str) -> bool:
        return name in self.stored and (self.is_ours or bool(np.isfinite(self.stored[name]).any()))

    @property
    def caveat(self) -> str:
        if self._peak:
            return f"drawn to cycle {self.cycles}; then the estimate ran away, to {self._peak:.0e}"
        has_overflowed = self.rows == self.stored.rows and self.stored.status == "blew_up"
        return f"overflowed after cycle {self.cycles}" if has_overflowed else ""

    def _per_model_time(self) -> float:
        stored, unit = self.stored, self.time_unit
        if unit not in TIME_LABELS:
            raise InputError(f"{named('time')}: unknown unit {excerpt(unit)}; {suggestion(str(unit), TIME_LABELS)}")
        if unit != "cycles" and not self.is_ours:
            raise InputError(
                f"{stored.path}: comes from another system, so its time is in cycles; remove {named('time')}"
            )
        if unit != "days":
            return 1.0
        self.require_no_plugin(["model"])
        model: Any = lookup("model", stored.config["model"]["name"])
        if model.days_per_time_unit is None:
            advice = f"use {named('time', 'cycles')}, or give your own model a days_per_time_unit"
            raise InputError(f"{stored.path}: the time of '{model.name}' does not stand for days; {advice}")
        return float(model.days_per_time_unit)

    def time(self, rows: slice | None = None) -> Array:
        """The time of these rows in the unit of `time_label`; by default of all that are drawn."""
        rows = rows or slice(self.start, self.rows)
        if self.time_unit == "cycles":
            return self.stored.cycle_numbers[rows]
        return self.per_model_time * self.stored.read("time", rows)

    def frame_time(self, axes: Axes) -> None:
        """Label the x axis, and let it span the cycles that are drawn."""
        time = self.time(slice(max(0, self.start - 1), self.rows))
        axes.set(xlabel=self.time_label, xlim=(time[0] if self.start else min(0, time[0]), time[-1]))

    @property
    def range_words(self) -> str:
        return f"cycles {self.cycle_numbers[0]} to {self.cycles}" if self.has_range else ""

    def head(self, canvas: Canvas, subject: str = "") -> None:
        subject = ", ".join(filter(None, [subject, self.range_words]))
        canvas.title, canvas.caveat = heading(self.stored, subject), self.caveat or canvas.caveat

    def variable(self, site: int) -> str:
        if not self.is_ours:
            return f"station number {site}"
        if self.stored.config["model"]["name"] in ("lorenz63", "henon"):
            return "xyz"[site]
        if site >= self.size:
            return f"hidden variable {site}"
        if self.is_map:
            return f"value at {self.place(self.grid.points(np.array([site]))[0])}"
        return f"x at site {site}" if self.has_field else f"x{site}" if self.size > 1 else "x"

    def place(self, position: Array) -> str:
        if not self.is_map:
            return f"site {self.along(position):.4g}"
        return ", ".join(f"{self.grid.axes[axis]} = {position[axis]:.4g}" for axis in self.long_axes)

    def along(self, positions: Array) -> Array:
        """The coordinate on a grid that is a line."""
        return self.grid.split(positions)[self.long_axes[-1]]

    @property
    def middle(self) -> int:
        if not self.has_field:
            return 0
        return int(np.ravel_multi_index([length // 2 for length in self.grid.shape], self.grid.shape))

    def site(self, given: Site, may_be_hidden: bool = True) -> int:
        """Its number in the state, from that number or from coordinates. A map's site 0 may be on a wall."""
        if given is None:
            return self.middle if self.is_map else 0
        coordinates = np.ravel(np.array(given, object)).tolist()
        limits = (self.size + self.hidden * may_be_hidden,) if len(coordinates) == 1 else self.grid.shape
        are_whole = len(coordinates) == len(limits) and all(hasattr(x, "__index__") for x in coordinates)
        if not (are_whole and all(0 <= x < limit for x, limit in zip(coordinates, limits, strict=True))):
            known = f"from 0 to {self.size + self.hidden * may_be_hidden - 1}"
            if self.grid.ndim > 1:
                last = tuple(length - 1 for length in self.grid.shape)
                known += f", or as {','.join(self.grid.axes)} up to {','.join(map(str, last))}"
            got = excerpt(",".join(map(str, coordinates)))
            raise InputError(f"{named('site')}: the sites of {self.stored.path} run {known} (got {got})")
        return int(np.ravel_multi_index(coordinates, limits))

    def row_of(self, cycle: int | None) -> int:
        """By default the last that is drawn."""
        stored = self.stored
        if cycle is None:
            return self.rows - 1
        self._check_cycle(cycle)
        row = int(np.abs(stored.cycle_numbers - cycle).argmin())
        if (nearest := stored.cycle_numbers[row]) != cycle:
            raise InputError(
                f"{named('cycle', cycle)}: output.every left it out of {stored.path}; the nearest is {nearest}"
            )
        return row

    def _check_cycle(self, cycle: int) -> None:
        if not 1 <= cycle <= (last := self.stored.header.completed):
            raise InputError(f"{named('cycle', cycle)}: the cycles of {self.stored.path} run from 1 to {last}")

    def analysis_again(self, canvas: Canvas, cycle: int, purpose: str) -> OneAnalysis:
        self._check_cycle(cycle)
        self.require_no_plugin(self.stored.header.plugins)
        analysis = OneAnalysis(self.stored, cycle, purpose)
        if not analysis.is_as_stored:
            canvas.footnote = "The experiment was run again for this, and rounding has taken it off the stored run."
        return analysis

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
        if columns is None and (rows.stop - rows.start) * min(self.size, SHOWN_SITES) > _MOST_VALUES:
            raise InputError(f"{named('cycles')}: that is over {_MOST_VALUES:,} values to draw; give a shorter range")
        return self.stored.read(name, (rows, self.shown_sites if columns is None else columns))

    def history(self, name: str) -> Array:
        return self.stored.read(name, slice(self.start, self.rows))

    def in_blocks(self, rows: slice) -> Iterator[slice]:
        """Parts of these rows whose states fit in memory."""
        numbers, length = range(self.stored.rows)[rows], block_length(self.size + self.hidden)
        for first in range(0, len(numbers), length):
            part = numbers[first : first + length]
            yield slice(part.start, part.stop, part.step)

    def last_rows(self, count: int) -> slice:
        """A range that was asked for is drawn whole."""
        return slice(self.start if self.has_range else max(0, self.rows - count), self.rows)

    def blocks(self, *names: str, every_cycle: bool = True) -> Iterator[Block]:
        return self.stored.blocks(names, self.start, self.rows, every_cycle)

    def require_no_plugin(self, keys: Iterable[str], command: str | None = None) -> None:
        """For a figure that runs the model again. Drawing never loads a user's code."""
        try:
            require_loaded(self.stored.header.plugins, keys, self.stored.path)
        except InputError:
            advice = f"`l96run {command} --plugin FILE.py` prints the numbers"
            advice = as_called(advice if command else "in Python, import it and call l96run.plot", "import it first")
            raise InputError(
                f"{self.stored.path}: this figure would run its plug-in, which `plot` never loads; {advice}"
            ) from None

    def first_scored(self, burn_in: int | None) -> int:
        """The cycles that statistics leave out. A range counts whole, as does a run that ended within its burn-in."""
        before = self.start * self.stored.thinning.every
        first = before if self.has_range and burn_in is None else scored_from(self.stored, burn_in)
        return max(before, first) if first < self.cycles else before

    def drawn_part(self) -> StoredFile:
        part = copy.copy(self.stored)
        part.header = dataclasses.replace(part.header, completed=self.cycles)
        return part if self.rows < self.stored.rows else self.stored

    def diagnosis(self, burn_in: int | None) -> Diagnosis:
        return diagnose_file(self.drawn_part(), self.first_scored(burn_in))


def _rows_of(stored: StoredFile, cycles: Any) -> tuple[int, int]:
    """The rows of 'FIRST:LAST' or of such a pair. Both cycles are included, and either may be left out."""
    ends = cycles
    if isinstance(cycles, str) and (match := re.fullmatch(r"(\d{0,18}):(\d{0,18})", cycles.replace(" ", ""))):
        ends = [int(end) if end else None for end in match.groups()]
    is_pair = isinstance(ends, list | tuple) and len(ends) == 2
    if not (is_pair and all(end is None or hasattr(end, "__index__") for end in ends)):
        form = as_called("100:200", "(100, 200)")
        raise InputError(f"{named('cycles')}: give the first and the last, as in {form} (got {excerpt(cycles)})")
    count = stored.header.completed
    first, last = 1 if ends[0] is None else ends[0], count if ends[1] is None else ends[1]
    if not 1 <= first <= min(last, count):
        raise InputError(f"{named('cycles')}: those of {stored.path} run from 1 to {count} (got {excerpt(cycles)})")
    start, stop = map(int, np.searchsorted(stored.cycle_numbers, [first, min(last, count) + 1]))
    if start == stop:
        raise InputError(f"{named('cycles')}: output.every left them all out of {stored.path}; give a longer range")
    return start, stop


def _until_runaway(stored: StoredFile) -> tuple[int, int, float]:
    """The rows before the estimate leaves the truth's range for good, and how far it then goes; 0 if it stays."""
    names = [name for name in _ESTIMATES if name in stored]
    if not names or isinstance(stored, OutsideResult):
        return 0, stored.rows, 0.0
    sizes = np.fmax.reduce([_largest_by_row(stored, name) for name in names])
    usual = np.fmin.reduce(sizes)
    if not sizes[-1] > RUNAWAY * usual:
        return 0, stored.rows, 0.0
    if "truth" in stored:
        usual = max(usual, _largest_by_row(stored, "truth").max())
    elif "observation" in stored:
        observed = _largest_by_row(stored, "observation")
        usual = np.fmax(usual, np.nanmedian(observed) if np.isfinite(observed).any() else np.nan)
    rows = int(np.flatnonzero(~(sizes > RUNAWAY * usual))[-1]) + 1
    return 0, rows, float(sizes[np.isfinite(sizes)].max()) if rows < stored.rows else 0.0


def _largest_by_row(stored: StoredFile, name: str) -> Array:
    length = block_length(stored.shapes[name][1])
    blocks = (stored.read(name, slice(start, start + length)) for start in range(0, stored.rows, length))
    return np.concatenate([np.fmax.reduce(np.abs(block), axis=1) for block in blocks])
