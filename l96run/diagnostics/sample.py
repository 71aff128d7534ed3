"""The innovations that a verdict looks at: all that are scored, or in a very large run the latest."""

from dataclasses import dataclass

import numpy as np

from l96run.diagnostics.running_sums import is_silent
from l96run.geometry import Grid
from l96run.geometry.nearest import adjacent
from l96run.runtime.arrays import Array, Block

MOST_OBSERVATIONS = 500_000
_FEWEST_CYCLES_KEPT = 250
_FIELDS = ("observation", "omb", "oma", "r", "hbh")


@dataclass(frozen=True)
class Sample:
    """Arrays [cycle, column], with NaN for no observation. A column is a station that has any."""

    observation: Array
    omb: Array
    oma: Array
    r: Array
    hbh: Array
    window_end: Array
    """[cycle, 1]: whether the next background is a forecast from this analysis."""
    columns: Array
    """The number of each column's station."""
    neighbours: Array
    """[4, column]: the columns around each, the closer ones first."""
    moves: bool
    """Whether a column is only a slot, whose observations are of another place in each cycle."""
    earlier_increment: Array | None = None
    """For stations that move: the increment of the cycle before, at the places of this cycle's observations."""


def at_places(fields: Array, grid: Grid, positions: Array) -> Array:
    """Each cycle's field at that cycle's positions."""
    corners, weights = grid.interpolation(np.nan_to_num(np.concatenate(positions)))
    cycles = np.arange(len(fields)).repeat(positions.shape[1])
    return (weights * fields[cycles, corners]).sum(axis=0).reshape(positions.shape[:2])


class Sampler:
    """Add the scored cycles in order. Those with no observation are left out."""

    def __init__(self, cycles: int, grid: Grid, count: int, positions: Array | None) -> None:
        """Stations that move have no `positions`, and are taken to lie in a row."""
        length = min(cycles, max(_FEWEST_CYCLES_KEPT, MOST_OBSERVATIONS // max(count, 1)))
        self._moves = positions is None
        self._grid = Grid.ring(count) if positions is None else grid
        self._positions: Array = np.arange(count) if positions is None else positions
        in_order = np.lexsort(self._grid.split(self._positions)[::-1])
        self.columns = in_order[: MOST_OBSERVATIONS // max(length, 1)]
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
        for name in filter(block.__contains__, (*_FIELDS, "earlier_increment")):
            self._parts.setdefault(name, []).append(np.where(silent, np.nan, block[name][first:, self.columns])[heard])
        self._ends.append(block.get("window_end", np.ones(count))[first:][heard, None] == 1)

    def sample(self) -> Sample:
        fields = {name: np.concatenate(parts) for name, parts in self._parts.items()}
        is_heard = ~np.isnan(fields["omb"]).all(axis=0)
        kept = is_heard if is_heard.any() else ~is_heard
        columns = self.columns[kept]
        return Sample(
            **{name: values.compress(kept, axis=1) for name, values in fields.items()},
            window_end=np.concatenate(self._ends),
            columns=columns,
            neighbours=adjacent(self._grid, self._positions[columns]),
            moves=self._moves,
        )
