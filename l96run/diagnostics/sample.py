"""The innovations that a verdict looks at: all that are scored, or in a very large run the latest."""

from dataclasses import dataclass

import numpy as np

from l96run.diagnostics.running_sums import is_silent
from l96run.runtime.arrays import Array, Block

MOST_OBSERVATIONS = 500_000
_FEWEST_CYCLES_KEPT = 250
_FIELDS = ("observation", "omb", "oma", "r", "hbh")


@dataclass(frozen=True)
class Sample:
    """Arrays [cycle, station], with NaN for no report. Neighbours on the ring are neighbouring columns."""

    observation: Array
    omb: Array
    oma: Array
    r: Array
    hbh: Array
    window_end: Array
    """[cycle, 1]: whether the next background is a forecast from this analysis."""
    columns: Array
    """The place of each column among the run's stations."""


class Sampler:
    """Add the scored cycles in order. Those in which nothing reports are left out."""

    def __init__(self, cycles: int, stations: Array) -> None:
        length = min(cycles, max(_FEWEST_CYCLES_KEPT, MOST_OBSERVATIONS // max(stations.size, 1)))
        self.columns = np.argsort(stations, kind="stable")[: MOST_OBSERVATIONS // max(length, 1)]
        self.cycles, self._to_skip = length, cycles - length
        self._parts: dict[str, list[Array]] = {name: [np.empty((0, self.columns.size))] for name in _FIELDS}
        self._ends = [np.empty((0, 1), bool)]

    def add(self, block: Block) -> None:
        count = len(block["omb"])
        first, self._to_skip = min(count, self._to_skip), max(0, self._to_skip - count)
        if first == count:
            return
        silent = is_silent(block)[first:, self.columns]
        heard = ~silent.all(axis=1)
        for name, parts in self._parts.items():
            parts.append(np.where(silent, np.nan, block[name][first:, self.columns])[heard])
        self._ends.append(block.get("window_end", np.ones(count))[first:][heard, None] == 1)

    def sample(self) -> Sample:
        fields = {name: np.concatenate(parts) for name, parts in self._parts.items()}
        return Sample(**fields, window_end=np.concatenate(self._ends), columns=self.columns)
