"""The model time of every cycle, and the steps that lead from one cycle to the next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from l96run.runtime.arrays import Array

_ON_A_STEP = 1e-9
"""In steps: a time this near to the end of a step is taken for it, so that rounding adds no tiny step."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Cycle k ends at the time `at(k)`, and time 0 is the end of cycle 0.

    Cycles are `interval` apart. If `times` lists some, from cycle 0, that holds only before and after those, where a
    spin-up and a training run go.
    """

    interval: float
    times: Array | None = None

    @classmethod
    def through(cls, times: Array, dt: float) -> "Timeline":
        """The timeline with cycles 1, 2, ... at these times.

        Any others are their mean distance apart, in whole steps.
        """
        return cls(dt * max(1, round(times[-1] / len(times) / dt)), np.append(0.0, times))

    @property
    def is_even(self) -> bool:
        return self.times is None

    def at(self, cycles: Any) -> Any:
        """The time at the end of one cycle, or of each in an array."""
        if self.times is None:
            return self.interval * cycles
        listed = np.minimum(np.maximum(cycles, 0), len(self.times) - 1)
        return self.times[listed] + self.interval * (cycles - listed)

    def moved(self, done: int, times: Sequence[float]) -> "Timeline":
        """The timeline with the cycles after the first `done` at these times, followed by any later listed ones."""
        later = () if self.times is None else self.times[self.times > max(times[-1], self.at(done))]
        return Timeline(self.interval, np.concatenate([self.at(np.arange(done + 1)), times, later]))

    def steps(self, done: int, dt: float, is_flow: bool = True) -> list[tuple[float, float]]:
        """The start and the length of each step of the cycle after the first `done`, in units of dt.

        Steps end at the multiples of dt, so a time between two of them splits that step of a flow in two.
        """
        start, end = (_in_steps(float(self.at(cycle)) / dt, is_flow) for cycle in (done, done + 1))
        edges = [start, *range(math.floor(start) + 1, math.ceil(end)), end] if end > start else []
        return [(first, second - first) for first, second in zip(edges, edges[1:], strict=False)]


def _in_steps(count: float, may_be_split: bool) -> float:
    return count if may_be_split and not is_whole(count) else round(count)


def is_whole(steps: float) -> bool:
    return math.isclose(steps, round(steps), rel_tol=1e-14, abs_tol=_ON_A_STEP)
