"""Where a run's stations stand, as far as a remedy needs it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l96run.geometry import Grid
from l96run.geometry.nearest import adjacent, distance_to_nearest
from l96run.runtime.arrays import Array

REACH_OF_A_GAP = 4
"""In spacings of the stations. The background is worse than elsewhere up to this far from a gap."""


@dataclass(frozen=True, eq=False)
class UsedNetwork:
    grid: Grid
    positions: Array | None
    """Of all the run's stations, by number. It is None if they move."""
    used: Array
    """The numbers of those whose observations count."""

    @property
    def coverage(self) -> float:
        """Stations for each site, up to 1."""
        return min(1.0, max(1, self.used.size) / self.grid.size)

    @cached_property
    def spacing(self) -> float:
        """The usual distance between neighbouring stations."""
        if self.positions is None or not self.used.size:
            return float(self.coverage ** (-1 / self.grid.ndim))
        used = self.positions[self.used]
        return float(np.median(self.grid.distance(used, used[adjacent(self.grid, used)[0]])))

    @cached_property
    def remoteness(self) -> Array:
        """By site: the distance to the nearest station. Stations that move are taken to reach every site."""
        if self.positions is None:
            return np.zeros(self.grid.size)
        return distance_to_nearest(self.grid, self.grid.points(), self.positions[self.used])

    def is_beside_a_gap(self, number: int) -> bool:
        """A gap is where sites lie further than the usual spacing from every station."""
        spacing = max(self.spacing, 1)
        in_gaps = self.grid.points(np.flatnonzero(self.remoteness > spacing))
        if self.positions is None or not len(in_gaps):
            return False
        return bool(self.grid.distance(self.positions[number], in_gaps).min() <= REACH_OF_A_GAP * spacing)
