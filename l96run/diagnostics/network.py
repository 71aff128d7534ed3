"""Where a run's stations stand, as far as a verdict needs it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l96run.geometry import Grid
from l96run.geometry.grid import written
from l96run.geometry.nearest import adjacent, distance_to_nearest
from l96run.runtime.arrays import Array

_FEWEST_PEERS = 5
_REACH_OF_A_GAP = 3
"""In spacings of the stations."""


@dataclass(frozen=True, eq=False)
class Network:
    grid: Grid
    positions: Array | None
    """None if the stations move. Each is then only a slot among a cycle's observations."""
    is_used: Array
    """By station: whether it has observations that were assimilated."""
    names: tuple[str, ...] = ()
    """Of the stations, where they are not known by their positions."""

    def name(self, number: int) -> str:
        """By position, and by the number that a config takes if that differs."""
        if self.names:
            return f"station {self.names[number]}"
        place = self._fixed[number]
        if self.grid.ndim > 1:
            return f"station {number} at {written(place)}"
        return f"station {place:g}" + f" (number {number})" * bool(place != number)

    @property
    def _fixed(self) -> Array:
        assert self.positions is not None, "nothing is said of one station if they move"
        return self.positions

    @property
    def coverage(self) -> float:
        """Stations for each site, up to 1."""
        return min(1.0, max(1, int(self.is_used.sum())) / self.grid.size)

    @cached_property
    def spacing(self) -> float:
        """The usual distance between neighbouring stations."""
        used = self._fixed[self.is_used]
        return float(np.median(self.grid.distance(used, used[adjacent(self.grid, used)[0]]))) if len(used) else 0.0

    @cached_property
    def remoteness(self) -> Array:
        """By site: the distance to the nearest station. Stations that move are taken to reach every site."""
        if self.positions is None:
            return np.zeros(self.grid.size)
        return distance_to_nearest(self.grid, self.grid.points(), self.positions[self.is_used])

    def has_peers(self, number: int) -> bool:
        """Whether the other stations show what this one's innovations should be like.

        Beside a gap the background is worse than elsewhere, and a few stations may each see another kind of variable.
        """
        spacing = max(self.spacing, 1)
        in_gaps = self.grid.points(np.flatnonzero(self.remoteness > spacing))
        to_a_gap = self.grid.distance(self._fixed[number], in_gaps).min(initial=np.inf)
        return bool(self.is_used.sum() >= _FEWEST_PEERS and to_a_gap > (1 + _REACH_OF_A_GAP) * spacing)
