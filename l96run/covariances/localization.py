"""Tapers: how much of an observation's weight is left at a distance."""

import math

import numpy as np

from l96run.extension.options import Positive, option
from l96run.extension.registry import Component, register
from l96run.geometry import Grid
from l96run.observations import Observer
from l96run.runtime.arrays import Array

# With this half-width per unit length, Gaspari-Cohn and the Gaussian have the same curvature at 0.
HALF_WIDTH = math.sqrt(10 / 3)


def parts(rows: int, width: int) -> list[slice]:
    """Slices of a table of distances, small enough for a taper's temporary arrays not to count."""
    length = max(1, 2**17 // max(1, width))
    return [slice(first, first + length) for first in range(0, rows, length)]


class Localization(Component):
    family = "localization"
    default_name = "gaspari_cohn"

    @property
    def cutoff(self) -> float:
        """The distance beyond which the weight is 0."""
        raise NotImplementedError

    @property
    def equivalent_length(self) -> float:
        """The length of the Gaspari-Cohn taper that reaches about as far."""
        return self.cutoff / (2 * HALF_WIDTH)

    def weight(self, r: Array) -> Array:
        raise NotImplementedError

    def between(self, centres: Array, points: Array, grid: Grid) -> Array:
        """The dense matrix of weights."""
        return self.weight(grid.distance(centres[:, None], points))

    def neighbours(self, centres: Array, points: Array, grid: Grid) -> tuple[Array, Array]:
        """The same in sparse form: index[centre, i] of the points in reach, and their weights."""
        index = grid.within_reach(centres, points, self.cutoff)
        weights = np.empty(index.shape)
        if index.size > 2 * grid.size and all((x == np.rint(x)).all() for x in (centres, points)):
            sites = grid.points()  # The same distances recur, and stations that move need them in every cycle.
            by_site = self.weight(grid.distance(sites, sites[:1]))
            for part in parts(*index.shape):
                weights[part] = by_site[grid.separations(centres[part], points, index[part])]
        else:
            for part in parts(*index.shape):
                weights[part] = self.weight(grid.distance(centres[part, None], points[index[part]]))
        return index, weights

    def near_sites(self, H: Observer) -> tuple[Array, Array]:
        """`neighbours` of each site among the network's stations."""
        network = H.network
        return network.memo(("near sites", self), lambda: self.neighbours(H.state_positions, network.centres, H.grid))

    def stations_in_reach(self, grid: Grid, stations: int) -> float:
        """About how many stations a site sees."""
        sites = math.prod(min(n, 2 * self.cutoff + 1) for n in grid.shape)
        return min(stations, sites * max(1, stations / grid.size))


class _WithLength(Localization):
    length: Positive = option(5.0, "L, in sites", role="localization_length")

    @property
    def cutoff(self) -> float:
        return 2 * HALF_WIDTH * self.length

    @property
    def equivalent_length(self) -> float:
        return self.length


@register
class GaspariCohn(_WithLength):
    """Close to exp(-r²/2L²), but falls smoothly to 0 at 3.65 L."""

    name = "gaspari_cohn"
    aliases = ("gc",)

    def weight(self, r: Array) -> Array:
        z = np.minimum(r / (HALF_WIDTH * self.length), 2)
        inner = 1 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
        # In factors, since the expanded polynomial cancels to small negative values near the cut-off.
        outer = np.square(np.square(2 - z)) * (2 * z * z + 4 * z - 1) / (24 * np.maximum(z, 1))
        return np.where(z <= 1, inner, outer)


@register
class Gaussian(_WithLength):
    """exp(-r²/2L²), cut off at 3.65 L."""

    name = "gaussian"
    aliases = ("gauss",)

    def weight(self, r: Array) -> Array:
        return np.exp(-0.5 * (np.minimum(r, self.cutoff) / self.length) ** 2) * (r <= self.cutoff)


@register
class Boxcar(_WithLength):
    """Full weight up to the distance L, and none beyond."""

    name = "boxcar"

    @property
    def cutoff(self) -> float:
        return self.length

    @property
    def equivalent_length(self) -> float:
        return self.length / 2

    def weight(self, r: Array) -> Array:
        return (r <= self.length).astype(float)


@register
class NoLocalization(Localization):
    """Every observation reaches every site."""

    name = "none"

    @property
    def cutoff(self) -> float:
        return math.inf

    def weight(self, r: Array) -> Array:
        return np.ones(r.shape)
