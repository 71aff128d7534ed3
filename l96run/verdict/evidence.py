"""The second reading of a record: the sums of the tests' terms for one type, by batch and by station."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from l96run.innovations.record import Piece
from l96run.innovations.statistics import BLOCKS, MOST_CELLS, SMALL_BLOCKS, TypeStatistics, estimate_in
from l96run.innovations.sums import MOST_BATCHES, Estimate, Sums
from l96run.runtime.arrays import Array, ratio
from l96run.verdict import sizes
from l96run.verdict.divergence import Tracking
from l96run.verdict.setup import Setup
from l96run.verdict.whitened import Whitened

Terms = Iterator[tuple[str, Array]]
MOST_STATIONS = MOST_CELLS // MOST_BATCHES
LEAST_MEMORY = 0.3
"""A smaller memory is mostly noise, which a division by it would magnify."""
_MEAN_LOG_OF_NORMAL = -0.635


def median(values: Array) -> float:
    """The median of the finite values, or NaN without a warning if there are none."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else math.nan


class Evidence:
    """All that the tests know of one type. A group of its sums is a station, or else a block in space."""

    def __init__(self, statistics: TypeStatistics, setup: Setup) -> None:
        self.statistics, self.kind, self.setup = statistics, statistics.kind, setup
        self.is_series, self.cycles = statistics.is_series, statistics.cycles
        self.heard = np.flatnonzero(statistics.reports) if self.kind.stations is not None else np.empty(0, int)
        """The columns of the stations that have observations."""
        visits = statistics.count / self.heard.size if self.heard.size else 0
        self.stations_stay = bool(visits >= min(sizes.FEWEST_VISITS, self.cycles / 2 + 1))
        """Whether the same stations report again and again."""
        self.follows_stations = self.stations_stay and self.is_series
        self.is_by_station = self.follows_stations and statistics.reports.size <= MOST_STATIONS
        self._centres = {name: self._centre(name) for name in ("d", "increment", "background")}
        self.scale, self.step_scale = (
            np.exp(self._centre(key) - _MEAN_LOG_OF_NORMAL) for key in ("log_size", "log_step")
        )
        """Standard deviations of d and d - d₋ from their mean logs, on which outliers have little hold; by station."""
        self.sums = self.whole = self._new_sums()
        """`whole` is of all the observations, and `sums` leaves out any outliers."""

    def _centre(self, name: str) -> Array:
        sums = self.statistics.by_group
        return sums.means(name, 0) if self.follows_stations and name in sums else np.array(sums.mean(name))

    def _new_sums(self) -> Sums:
        self._carried: dict[str, Array] | None = {} if self.follows_stations else None
        starts = self.statistics.by_cycle
        return Sums.in_batches(starts.planned, starts.burn_in)

    def leave_out_outliers(self) -> None:
        """The next reading fills `sums` afresh."""
        self.sums = self._new_sums()

    @property
    def has_outliers(self) -> bool:
        return self.sums is not self.whole

    def add(self, piece: Piece, terms: Sequence[Callable[[Whitened], Terms]]) -> None:
        if self.has_outliers:
            is_gross = np.abs(Whitened(piece, self._centres, None).d) > sizes.GROSS * self.scale
            piece = Piece.of(piece.cycles, piece.values, piece.is_counted & ~is_gross)
        whitened = Whitened(piece, self._centres, self._carried)
        groups = (None, 0) if self.is_by_station else (piece.blocks_in_space(BLOCKS), BLOCKS)
        for some in (self._shared_terms, *terms) if piece.cycles.size else ():
            self.sums.add_terms(piece.cycles, some(whitened), *groups)

    def _shared_terms(self, w: Whitened) -> Terms:
        yield from {"d": w.d, "square": w.d * w.d, "r": w.r}.items()
        yield from {"gain": w.increment_c * w.d_c, "centred_square": w.d_c * w.d_c}.items()
        yield "background_square", w.background_c * w.background_c
        if self.follows_stations:
            yield "persistent", w.d_c * w.before("d_c")
            analysis = w.before("background_c") + w.before("increment_c")
            yield from {"memory": w.background_c * analysis, "analysis_square": analysis * analysis * w.r / w.r}.items()
            step = w.step * w.step
            yield from {"step_square": step, "step_fourth": step * step}.items()

    def has(self, column: str) -> bool:
        """Whether enough observations have that column of the record."""
        name = {"oma": "r_estimated", "r": "r_inverse", "hbh": "hbh_assumed"}[column]
        return self.statistics.count_of(name) >= min(sizes.FEWEST_OBSERVATIONS, self.statistics.count)

    def mean(self, name: str) -> float:
        """A term's mean as a NumPy number, so that an overflow or a division by 0 raises no exception."""
        return np.float64(self.sums.mean(name))

    def estimate(self, name: str, blocks: int = SMALL_BLOCKS, groups: Array | slice = slice(None)) -> Estimate:
        return Estimate(*np.array(estimate_in(self.sums, name, self.is_series, blocks, groups)))

    def quotient(self, top: str, bottom: str, groups: Array | slice = slice(None)) -> Estimate:
        """The mean of one term over that of another, whose own uncertainty is small."""
        found, scale = self.estimate(top, groups=groups), self.estimate(bottom, groups=groups).value
        return Estimate(found.value / scale, found.margin / abs(scale))

    def mean_square(self, name: str, fourth_moment: float = 2) -> Estimate:
        """The mean of a squared term.

        Its margin is at least that of Gaussian terms, which few batches can understate.
        """
        found = self.estimate(name)
        least = 2 * abs(found.value) * math.sqrt(ratio(fourth_moment, self.sums.total(f"{name}_count")))
        return Estimate(found.value, max(found.margin, least))

    @cached_property
    def tracking(self) -> Tracking:
        return Tracking(self.statistics.by_cycle)

    @cached_property
    def has_diverged(self) -> bool:
        return self.setup.overflowed or self.tracking.onset() is not None

    @cached_property
    def gain(self) -> float:
        """The share of an innovation that the analysis takes up: the regression of AMB on OMB."""
        return self.quotient("gain", "centred_square").value

    @property
    def background_varies(self) -> bool:
        """Whether its anomaly is large enough to regress on."""
        return self.mean("background_square") > sizes.BIAS**2

    @cached_property
    def memory(self) -> float:
        """How much of an error is left a cycle later: the regression of the background on the analysis before it."""
        slope = self.quotient("memory", "analysis_square").value
        return min(max(slope, LEAST_MEMORY), 1.0) if self.background_varies and math.isfinite(slope) else 1.0

    @property
    def kurtosis(self) -> float:
        """The kurtosis of a station's change in OMB, which a slow background error hardly enters; 3 if Gaussian."""
        return float(ratio(self.whole.mean("step_fourth"), np.square(self.whole.mean("step_square"))))

    def station(self, column: int) -> int:
        assert self.kind.stations is not None, "nothing is said of one station if they move"
        return int(self.kind.stations[column])

    def cycles_of(self, first_batch: int, last_batch: int) -> tuple[int, int]:
        """The first and last cycle, from 1, of some scored batches."""
        offset = self.whole.first_scored
        return int(self.whole.starts[offset + first_batch]) + 1, int(self.whole.last_cycles()[offset + last_batch])
