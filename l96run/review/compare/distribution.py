"""Whether a file could be one of our runs, where random draws or chaos rule out comparing them value by value.

Each statistic is the logarithm of a mean over a span of cycles. With s and m its standard deviation and mean over N of
our runs, t = (theirs - m) / (s √(1 + 1/N)) has Student's distribution. Since a run that loses the truth by chance lies
far out in the tail, a large t counts only if it also lies beyond a hundred more runs.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from l96run.review.compare.agreement import Agreement, FirstDifference, Judge, label
from l96run.review.compare.variants import Variant
from l96run.runtime.arrays import Array, Block

LONGEST = 1000
"""Cycles that are compared."""
_RUNS, _MORE_RUNS = 16, 100
_LARGEST_T = 5.5
"""With 15 degrees of freedom it is passed once in 16,000 times, and a file has up to 30 statistics."""
_SPAN_ENDS: tuple[int, ...] = (1, 10, 100)
_DISTANCE, _LEVEL, _FIT = "RMS distance from our runs' mean", "mean", "RMS distance from the observations"


def differs_in_distribution(judge: Judge, variant: Variant, found: Agreement) -> FirstDifference | None:
    """The first difference in distribution, if any, over the cycles that `found` could not check."""
    theirs, noise = judge.theirs, found.excuse.noise
    if noise.other_draws:
        first, edges = 0, _SPAN_ENDS
        noise = noise if noise.of_increment else replace(noise, relative=0.0)
    else:
        first, edges = found.checked, ()
    last = min(theirs.cycles, first + LONGEST)
    anchor = theirs.anchor if judge.restarts(found.excuse) else None
    like = judge.run(variant, min(last, 8), anchor is not None)[1]

    def sample(seed: int, cycles: int) -> Block:
        return judge.expressed(variant.run(cycles + 1, noise, seed, anchor), cycles, like)[0]

    runs: list[Block] = []
    for start, end in itertools.pairwise([first, *(edge for edge in edges if edge < last), last]):
        if not runs or len(runs[0]["analysis"]) < end:
            runs = [
                sample(seed, end if end > _SPAN_ENDS[1] else min(last, _SPAN_ENDS[1])) for seed in range(1, _RUNS + 1)
            ]
        for name, series in theirs.series.items():
            rows = start + np.flatnonzero(~found.sharp[name][start:end] & ~np.isnan(found.excess[name][start:end]))
            kinds = [_DISTANCE] * noise.other_draws + [_FIT] * (name == "analysis")
            for kind in (kinds + [_LEVEL] * name.endswith(("spread", "inflation"))) * bool(rows.size):
                statistic = _Statistic(judge, variant, name, kind, rows, [run[name] for run in runs])
                value = statistic.of(series.values)
                more = (sample(seed, end)[name] for seed in range(_RUNS + 1, _RUNS + _MORE_RUNS + 1))
                if statistic.is_far(value) and not any(statistic.is_beyond(statistic.of(one), value) for one in more):
                    span = f"over cycles {start + 1} to {end}, " * (end > start + 1)
                    words = f"its {kind} is {math.exp(value - statistic.mean):.3g} times that of our runs"
                    words = words if math.isfinite(value) else f"your {label(name)} is not finite"
                    return FirstDifference(int(rows[0]) + 1, name, span + words, is_exact=False)
    return None


class _Statistic:
    def __init__(self, judge: Judge, variant: Variant, name: str, kind: str, rows: Array, runs: list[Array]) -> None:
        self._kind, self._rows, self._size = kind, rows, judge.size(name)
        self._rounding = judge.theirs.series[name].precision[rows]
        assignment = variant.assignment
        self._H, nature = assignment.plan.observing.H, variant.setup.nature
        self._y = assignment.estimator.assimilated(nature)[rows]
        self._r = assignment.estimator.assumed_variance(nature)[rows]
        self._positions = nature["position"][rows] if "position" in nature else None
        runs = [run for run in runs if np.isfinite(run[rows]).all()]
        count = len(runs)
        self._centre = np.mean([run[rows] for run in runs], axis=0) if runs else np.nan
        # A run is nearer to a mean that includes it.
        shift = 0.5 * math.log((count + 1) / (count - 1)) if kind == _DISTANCE and count > 1 else 0.0
        values = np.array([self.of(run) + shift for run in runs])
        self.mean = float(values.mean()) if count > _RUNS / 2 else math.nan
        self._deviation = float(values.std(ddof=1)) * math.sqrt(1 + 1 / count) if count > _RUNS / 2 else math.nan
        self._resolution = self._printed_share()

    def _printed_share(self) -> float:
        """How much of a logarithm the file's rounding can account for."""
        if self._kind == _FIT:
            level = math.exp(self.mean) * float(np.sqrt(np.nanmin(self._r, initial=np.inf)))
            return float(self._rounding.max()) / level
        return float(np.mean(self._rounding / self._size)) / math.exp(self.mean) if math.isfinite(self.mean) else 0.0

    def of(self, values: Array) -> float:
        values = values[self._rows]
        if np.isinf(values).any():
            return math.inf
        if self._kind == _LEVEL:
            return float(np.log(np.mean(values / self._size)))
        if self._kind == _DISTANCE:
            return 0.5 * float(np.log(np.mean(((values - self._centre) / self._size) ** 2)))
        if self._positions is None:
            seen = self._H(values)
        else:
            seen = np.array([self._H.at(at)(x) for at, x in zip(self._positions, values, strict=True)])
        squares = (self._y - seen) ** 2 / self._r
        return 0.5 * float(np.log(np.nansum(squares) / np.isfinite(squares).sum()))

    def is_far(self, value: float) -> bool:
        return abs(value - self.mean) > _LARGEST_T * self._deviation + self._resolution + 1e-9

    def is_beyond(self, ours: float, theirs: float) -> bool:
        """Whether a run of ours lies nearly as far out as theirs, on its side."""
        if math.isinf(theirs):
            return ours == theirs
        return (ours - self.mean) / (theirs - self.mean) >= 0.7
