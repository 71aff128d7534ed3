"""Per-cycle quantities, summed over a bounded number of stretches of a run."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from l96run.runtime.arrays import Array, ratio

MAX_SEGMENTS = 4000
BATCHES = 20
# Student's t for 95%, by degrees of freedom; SciPy would take longer to import than the diagnosis takes.
_T_95 = {1: 12.71, 2: 4.30, 3: 3.18, 4: 2.78, 6: 2.45, 9: 2.26, 14: 2.14, 19: 2.09}


class Estimate(NamedTuple):
    value: float
    margin: float
    """Half the width of the 95% interval."""


def batch_half_width(sums: Array, counts: Array) -> Array:
    """The 95% half-width of Σ sums / Σ counts from batches along the first axis.

    Batches much longer than the series' memory are nearly independent, so this respects correlation in time.
    """
    batches = len(sums)
    if batches < 2:
        return np.full(sums.shape[1:], np.nan)
    total = counts.sum(axis=0)
    residuals = sums - ratio(sums.sum(axis=0), total) * counts
    t = np.interp(batches - 1, list(_T_95), list(_T_95.values()))
    return t * ratio(np.sqrt((residuals**2).sum(axis=0) * batches / (batches - 1)), total)


def means(terms: Array, axis: int | None = 0) -> Array:
    """Without NaN, and quiet where nothing is left."""
    return ratio(np.nansum(terms, axis=axis), np.count_nonzero(terms == terms, axis=axis))


def batch_count(cycles: int) -> int:
    return max(1, min(BATCHES, cycles // 20))


class Segments:
    """Cycles are added one by one, so no sum depends on how the run was cut into blocks."""

    def __init__(self, cycles: int, burn_in: int) -> None:
        self.length = max(1, -(-cycles // MAX_SEGMENTS))
        self.burn_in = burn_in
        self.first_scored = -(-burn_in // self.length)
        self._count = self.first_scored + max(0, cycles - burn_in) // self.length + 1
        self._sums: dict[str, Array] = {}
        self.cycles = 0

    def add(self, count: int, series: dict[str, Array]) -> None:
        index = (np.arange(self.cycles, self.cycles + count) - self.burn_in) // self.length + self.first_scored
        for name, values in (series | {"cycles": np.ones(count)}).items():
            if name not in self._sums:
                self._sums[name] = np.zeros(self._count)
            np.add.at(self._sums[name], index, values)
        self.cycles += count

    def __iter__(self) -> Iterator[str]:
        return iter(self._sums)

    def __contains__(self, name: str) -> bool:
        return name in self._sums

    def __getitem__(self, name: str) -> Array:
        """The sum in each segment so far; NaN for a quantity that this run lacks."""
        used = (self.cycles - 1 - self.burn_in) // self.length + self.first_scored + 1 if self.cycles else 0
        return self._sums[name][:used] if name in self._sums else np.full(used, np.nan)

    def last_cycles(self) -> Array:
        """The number of each segment's last cycle."""
        return np.cumsum(self["cycles"])

    def total(self, name: str) -> float:
        """After the burn-in, as are `mean` and `estimate`."""
        return float(self[name][self.first_scored :].sum()) if name in self else np.nan

    def mean(self, name: str, per: str = "cycles") -> float:
        return float(ratio(self.total(name), self.total(per)))

    def estimate(self, sums: Array, counts: Array) -> Estimate:
        """The ratio of two quantities given per segment, with its uncertainty."""
        sums, counts = sums[self.first_scored :], counts[self.first_scored :]
        if not sums.size:
            return Estimate(np.nan, np.nan)
        batches = min(sums.size, batch_count(self.cycles - self.burn_in))
        starts = np.arange(batches) * sums.size // batches
        margin = batch_half_width(np.add.reduceat(sums, starts), np.add.reduceat(counts, starts))
        return Estimate(float(ratio(sums.sum(), counts.sum())), float(margin))

    def running(self, name: str, per: str, cycles: int) -> Array:
        """For each segment, the mean over about that many cycles up to it."""
        kernel = np.ones(max(1, round(cycles / self.length)))
        if not self.cycles:
            return np.empty(0)
        top, bottom = (np.convolve(self[key], kernel)[: self[key].size] for key in (name, per))
        return ratio(top, bottom)
