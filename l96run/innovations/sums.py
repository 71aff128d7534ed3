"""The one accumulator: sums over a bounded number of stretches of cycles, and over groups of observations."""

import copy
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from l96run.runtime.arrays import Array, ratio

MOST_SEGMENTS = 4000
MOST_BATCHES, FEWEST_BATCHES = 20, 5
BATCH_CYCLES = 20
"""A batch is this long where the run allows, which is several times the memory of a filter's errors."""
# Student's t for 95%, by degrees of freedom; SciPy would take longer to import than the diagnosis takes.
_T_95 = {1: 12.71, 2: 4.30, 3: 3.18, 4: 2.78, 6: 2.45, 9: 2.26, 14: 2.14, 19: 2.09}


class Estimate(NamedTuple):
    value: float
    margin: float
    """Half the width of the 95% interval."""


def batch_count(cycles: int) -> int:
    """Into how many batches a series of so many cycles is cut for its intervals."""
    return max(1, min(MOST_BATCHES, cycles // BATCH_CYCLES), min(FEWEST_BATCHES, cycles // 2))


def batch_half_width(sums: Array, counts: Array) -> Array:
    """The 95% half-width of Σ sums / Σ counts, from the scatter of the batches along the first axis.

    Batches much longer than the series' memory are nearly independent, so this respects correlation in time.
    """
    total, batches = counts.sum(axis=0), np.count_nonzero(counts, axis=0)
    scatter = ((sums - ratio(sums.sum(axis=0), total) * counts) ** 2).sum(axis=0)
    t = np.interp(batches - 1, list(_T_95), list(_T_95.values()), left=np.nan)
    return np.asarray(t * ratio(np.sqrt(scatter * ratio(batches, batches - 1)), total))


def estimate_of(sums: Array, counts: Array, batches: int | None = None) -> Estimate:
    """Σ sums / Σ counts with its margin. Neighbouring entries are first merged into so many batches."""
    if batches is not None and len(sums) > batches:
        starts = np.arange(batches) * len(sums) // batches
        sums, counts = np.add.reduceat(sums, starts), np.add.reduceat(counts, starts)
    return Estimate(float(ratio(sums.sum(), counts.sum())), float(batch_half_width(sums, counts)))


class Sums:
    """Named sums [stretch] or [stretch, group]. No stretch straddles the end of the burn-in.

    Cycles are added one after another, so no sum depends on how the run was cut into blocks.
    """

    def __init__(self, cycles: int, burn_in: int, starts: Array | None = None) -> None:
        """`starts` are the stretches' first cycles, from 0. Unset, a stretch is one cycle, or a few in a long run."""
        self.length = max(1, -(-cycles // MOST_SEGMENTS))
        if starts is None:
            starts = np.arange(-(-burn_in % self.length), max(cycles, burn_in) + 1, self.length).clip(0)
        self.starts, self.planned, self.burn_in, self.cycles = starts, cycles, burn_in, 0
        self._sums: dict[str, Array] = {}

    @classmethod
    def in_batches(cls, cycles: int, burn_in: int, most: int = MOST_BATCHES) -> Self:
        """The burn-in is one stretch, and the other cycles are cut into equal batches."""
        scored = max(0, cycles - burn_in)
        batches = min(most, batch_count(scored))
        return cls(cycles, burn_in, np.unique([0, *(burn_in - (-np.arange(batches) * scored // batches))]))

    @classmethod
    def pooled(cls, parts: Sequence["Sums"]) -> Self:
        """The total of some sums over the same stretches."""
        total = cls(parts[0].planned, parts[0].burn_in, parts[0].starts)
        for part in parts:
            total.cycles = max(total.cycles, part.cycles)
            total._sums |= {name: total._sums.get(name, 0) + sums for name, sums in part._sums.items()}
        return total

    @property
    def first_scored(self) -> int:
        """The number of the first stretch after the burn-in."""
        return int(self.starts.searchsorted(self.burn_in))

    def with_burn_in(self, burn_in: int) -> Self:
        """The same sums, scored from the first stretch that starts at that cycle or later."""
        other = copy.copy(self)
        other.burn_in = burn_in
        return other

    def add(self, count: int, series: dict[str, Array]) -> None:
        """The next `count` cycles of some series [cycle] or [cycle, group]. Zero stands for what is absent."""
        self.add_at(np.arange(self.cycles, self.cycles + count), series | {"cycles": np.ones(count)})

    def add_at(self, cycles: Array, series: dict[str, Array]) -> None:
        """Like `add`, for the cycles with these numbers, which rise."""
        if not cycles.size:
            return
        stretch = np.searchsorted(self.starts, cycles, "right") - 1
        edges = [0, *(np.flatnonzero(stretch[1:] != stretch[:-1]) + 1).tolist(), cycles.size]
        for name, values in series.items():
            if name not in self._sums:
                self._sums[name] = np.zeros((self.starts.size, *values.shape[1:]))
            sums = self._sums[name]
            if values.ndim == 1 or values.shape[1] == 1:
                np.add.at(sums, stretch, values)
                continue
            for first, end in itertools.pairwise(edges):
                rows = values[first:end].astype(float)
                rows[0] += sums[stretch[first]]
                rows.sum(axis=0, out=sums[stretch[first]])
        self.cycles = max(self.cycles, int(cycles[-1]) + 1)

    def add_terms(
        self, cycles: Array, terms: Iterable[tuple[str, Array]], groups: Array | None = None, count: int = 0
    ) -> None:
        """Terms [cycle, column], with NaN for what is absent. Each keeps a count of its own, `<name>_count`.

        By default each column is a group. Otherwise `groups` numbers each term's, from 0 to `count`; and with a
        `count` of 1 and no `groups`, all columns are summed.
        """
        cells = None if groups is None else (groups + count * np.arange(cycles.size)[:, None]).ravel()
        for name, values in terms:
            is_known = values == values
            parts = {name: values if is_known.all() else np.where(is_known, values, 0.0), f"{name}_count": is_known}
            if cells is not None:
                size = cycles.size * count
                parts = {key: np.bincount(cells, one.ravel(), size).reshape(-1, count) for key, one in parts.items()}
            elif count == 1:
                parts = {key: one @ np.ones(one.shape[1]) for key, one in parts.items()}
            self.add_at(cycles, parts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._sums)

    def __contains__(self, name: str) -> bool:
        return name in self._sums

    def __getitem__(self, name: str) -> Array:
        """The sums of each stretch so far; NaN for a quantity that this run lacks."""
        used = int(self.starts.searchsorted(self.cycles))
        return self._sums[name][:used] if name in self._sums else np.full(used, np.nan)

    def last_cycles(self) -> Array:
        """The number of each stretch's last cycle, counted from 1."""
        return np.append(self.starts[1:], self.cycles).clip(0, self.cycles)[: np.searchsorted(self.starts, self.cycles)]

    def scored(self, name: str) -> Array:
        """The sums of the stretches after the burn-in. `total`, `mean` and `estimate` are of these too."""
        return self[name][self.first_scored :]

    def total(self, name: str) -> float:
        return float(self.scored(name).sum()) if name in self else np.nan

    def count_of(self, name: str) -> str:
        """The name of the sum that a mean of this one is divided by."""
        return f"{name}_count" if f"{name}_count" in self else "cycles"

    def mean(self, name: str, per: str | None = None) -> float:
        total, count = self.total(name), self.total(per or self.count_of(name))
        return total / count if count else float(ratio(total, count))

    def means(self, name: str, axis: int) -> Array:
        """A term's mean for each group over the scored stretches (axis 0), or for each stretch (axis 1)."""
        return np.asarray(ratio(self.scored(name).sum(axis=axis), self.scored(f"{name}_count").sum(axis=axis)))

    def estimate(self, sums: Array, counts: Array) -> Estimate:
        """The ratio of two quantities that are given for each stretch, with its margin."""
        batches = batch_count(self.cycles - self.burn_in)
        return estimate_of(sums[self.first_scored :], counts[self.first_scored :], batches)

    def running(self, name: str, per: str, cycles: int) -> Array:
        """For each stretch, the mean over about that many cycles up to it."""
        kernel = np.ones(max(1, round(cycles / self.length)))
        if not self.cycles:
            return np.empty(0)
        top, bottom = (np.convolve(self[key], kernel)[: self[key].size] for key in (name, per))
        return ratio(top, bottom)

    def running_apart(self, name: str, per: str, cycles: int) -> Array:
        """Like `running`, but no scored stretch's mean reaches back into the burn-in; the first ones reach forward."""
        means, first = self.running(name, per, cycles), self.first_scored
        early = slice(first, first + max(1, round(cycles / self.length)))
        if first:
            means[early] = ratio(self[name][early].sum(), self[per][early].sum())
        return means
