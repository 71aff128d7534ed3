"""The cycles of a stored run that a figure draws, and their times."""

import copy
import dataclasses
import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes

from l96run.extension.plugins import require_loaded
from l96run.extension.registry import lookup
from l96run.geometry.fields import StateLayout
from l96run.plots.canvas import Canvas
from l96run.plots.labels import heading
from l96run.plots.station_view import StationView, diagnosis_of
from l96run.plots.style import TIME
from l96run.review.diagnosis import Diagnosis, scored_from
from l96run.review.one_analysis import OneAnalysis
from l96run.runtime.arrays import Array, block_length
from l96run.runtime.errors import InputError, as_called, excerpt, named, suggestion
from l96run.storage.reader import StoredFile

TIME_LABELS = {"model": TIME, "days": "time (days)", "cycles": "cycle"}
RUNAWAY = 10
"""An estimate this many times the size of the truth is on its way to an overflow."""
_ESTIMATES = ("background", "analysis", "background_spread", "analysis_spread")
T = TypeVar("T")


class Span:
    """The rows from `start` up to `rows` are drawn.

    Unless a range is given, the last cycles before an overflow are left out, since one value of 1e28 flattens the rest.
    """

    def __init__(self, stored: StoredFile, cycles: Any = None, time: str | None = None) -> None:
        if not stored.rows:
            stored.need()
        self.stored, self.has_range = stored, cycles is not None
        self.is_ours = not isinstance(stored, StationView)
        """Of another system only the values at its stations are known, so those stand for the sites."""
        size = stored.shapes["site"][0]
        self.layout = stored.layout if self.is_ours else StateLayout.implied(size, size)
        self.start, self.rows, self._peak = 0, stored.rows, 0.0
        if self.has_range:
            self.start, self.rows = _rows_of(stored, cycles)
        elif self.is_ours:
            self.rows, self._peak = min(_until_runaway(stored, field.part) for field in self.layout)
        self.cycle_numbers = stored.cycle_numbers[self.start : self.rows]
        self.cycles = int(self.cycle_numbers[-1])
        self.time_unit = time or ("model" if self.is_ours else "cycles")
        self.per_model_time = self._per_model_time()
        self.time_label = TIME_LABELS[self.time_unit]
        self._found: dict[Hashable, Any] = {}

    def once(self, key: Hashable, work: Callable[[], T]) -> T:
        """The outcome of slow work, which the panels of all fields and types share."""
        if key not in self._found:
            self._found[key] = work()
        return self._found[key]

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

    def row_of(self, cycle: int | None) -> int:
        """The stored row of a cycle; by default the last that is drawn."""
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
        analysis = self.once(("analysis", cycle), lambda: OneAnalysis(self.stored, cycle, purpose))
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

    def history(self, name: str) -> Array:
        return self.stored.read(name, slice(self.start, self.rows))

    def in_blocks(self, rows: slice) -> Iterator[slice]:
        """Parts of these rows whose states fit in memory."""
        numbers, length = range(self.stored.rows)[rows], block_length(self.layout.size)
        for first in range(0, len(numbers), length):
            part = numbers[first : first + length]
            yield slice(part.start, part.stop, part.step)

    def last_rows(self, count: int) -> slice:
        """The last `count` rows that are drawn, or all of a range that the user asked for."""
        return slice(self.start if self.has_range else max(0, self.rows - count), self.rows)

    def require_no_plugin(self, keys: Iterable[str], command: str | None = None) -> None:
        """Refuse a figure that would run a plug-in again, since drawing never loads a user's code."""
        try:
            require_loaded(self.stored.header.plugins, keys, self.stored.path)
        except InputError:
            advice = f"`l96run {command} --plugin FILE.py` prints the numbers"
            advice = as_called(advice if command else "in Python, import it and call l96run.plot", "import it first")
            raise InputError(
                f"{self.stored.path}: this figure would run its plug-in, which `plot` never loads; {advice}"
            ) from None

    def first_scored(self, burn_in: int | None) -> int:
        """The number of cycles before those that the statistics cover. A chosen range or a short run counts whole."""
        before = self.start * self.stored.thinning.every
        first = before if self.has_range and burn_in is None else scored_from(self.stored, burn_in)
        return max(before, first) if first < self.cycles else before

    def drawn_part(self) -> StoredFile:
        part = copy.copy(self.stored)
        part.header = dataclasses.replace(part.header, completed=self.cycles)
        return part if self.rows < self.stored.rows else self.stored

    def diagnosis(self, burn_in: int | None) -> Diagnosis:
        return self.once(("diagnosis", burn_in), lambda: diagnosis_of(self.drawn_part(), self.first_scored(burn_in)))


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


def _until_runaway(stored: StoredFile, field: slice) -> tuple[int, float]:
    """The rows before a field's estimate leaves the truth's range for good, and how far it then goes; 0 if it stays."""
    names = [name for name in _ESTIMATES if name in stored]
    if not names:
        return stored.rows, 0.0
    # A pressure of 1e5 Pa is lost long before it is ten times that. Without an overflow, only the plain sizes count.
    centre = np.mean(stored.read(names[0], (0, field))) if stored.status == "blew_up" else 0.0

    def largest(name: str, columns: slice = field) -> Array:
        length, offset = block_length(stored.shapes[name][1]), 0.0 if name.endswith("_spread") else centre
        blocks = (stored.read(name, (slice(row, row + length), columns)) for row in range(0, stored.rows, length))
        return np.concatenate([np.fmax.reduce(np.abs(block - offset), axis=1) for block in blocks])

    sizes = np.fmax.reduce(list(map(largest, names)))
    usual = sizes[0]
    if not sizes[-1] > RUNAWAY * usual:
        return stored.rows, 0.0
    if "truth" in stored:
        usual = max(usual, largest("truth").max())
    else:
        is_observed = "observation" in stored and len(stored.layout) == 1
        known = largest("observation", slice(None)) if is_observed else sizes[: (sizes.size + 1) // 2]
        usual = np.fmax(usual, np.nanmedian(known) if np.isfinite(known).any() else np.nan)
    rows = int(np.flatnonzero(~(sizes > RUNAWAY * usual))[-1]) + 1
    return (rows, float(sizes[np.isfinite(sizes)].max())) if rows < stored.rows and usual > 0 else (stored.rows, 0.0)
