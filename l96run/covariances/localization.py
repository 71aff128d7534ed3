"""Tapers: how much of an observation's weight is left at a distance."""

import functools
import math
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict

from l96run.extension.options import Options, Positive, option
from l96run.extension.registry import Component, register
from l96run.geometry import Grid
from l96run.models.fields import OnlyOnInstances
from l96run.observations import Observer
from l96run.runtime.arrays import Array

# With this half-width per unit length, Gaspari-Cohn and the Gaussian have the same curvature at 0.
HALF_WIDTH = math.sqrt(10 / 3)
FARTHEST = 1e9
"""The cutoff of a taper that never vanishes. An infinite one means that there is no localization at all."""
MIXED = -1
"""The number of the field of a station that sees several."""


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def parts(rows: int, width: int) -> list[slice]:
    """Slices of a table of distances, small enough for a taper's temporary arrays not to count."""
    length = max(1, 2**17 // max(1, width))
    return [slice(first, first + length) for first in range(0, rows, length)]


class TypeLocalization(Options):
    length: Positive | None = option(None, "for this type of observation", role="localization_length")
    keep_from: Annotated[tuple[str, ...] | None, BeforeValidator(_listed)] = option(
        None, "fields that this type must not correct"
    )


class Localization(Component):
    """A taper needs `weight`. Its `cutoff`, beyond which the weight counts as 0, is by default where it vanishes."""

    model_config = ConfigDict(ignored_types=(int, float, OnlyOnInstances))  # So that a plain `cutoff = 9` works.
    family = "localization"
    default_name = "gaspari_cohn"

    types: dict[str, TypeLocalization] | None = option(None, "by type of observation: {length, keep_from}")

    if TYPE_CHECKING:

        @property
        def cutoff(self) -> float: ...

    else:
        cutoff = OnlyOnInstances(lambda taper: _distance_of_weight(taper, np.finfo(float).eps))

    def __hash__(self) -> int:
        return hash(self.name)  # It is a key of memos in every cycle, and `types` has no hash.

    def weight(self, r: Array) -> Array:
        """The share of an observation's effect that is left at each distance r, in sites: 1 at 0, and never below 0."""
        raise NotImplementedError

    @property
    def equivalent_length(self) -> float:
        """The length of the Gaspari-Cohn taper that reaches about as far."""
        return min(self.cutoff, _distance_of_weight(self, math.exp(-0.5)))

    @property
    def longest_cutoff(self) -> float:
        """The largest cutoff of any type of observation."""
        return max([self.cutoff, *(self.of_type(name).cutoff for name in self.types or ())])

    def of_type(self, name: str) -> Self:
        """The same taper, with the length for this type of observation."""
        length = self.types[name].length if self.types and name in self.types else None
        return self if length is None else self.model_copy(update={"length": length})

    def at(self, r: Array) -> Array:
        """`weight`, cut off."""
        return np.where(r <= self.cutoff, self.weight(r), 0.0)

    def by_type(self, r: Array, H: Observer, types: Array, fields: Array) -> Array:
        """`at`, from observations of these types to variables of these fields. The arrays broadcast with r."""
        if not self.types:
            return self.at(r)
        weights = np.zeros(r.shape)
        for number, name in enumerate(H.types.names):
            kept_from = (self.types[name].keep_from if name in self.types else None) or ()
            is_corrected = np.array([field not in kept_from for field in H.layout.names] + [True])  # Last for MIXED.
            weights += self.of_type(name).at(r) * ((types == number) & is_corrected[fields])
        return weights

    def between(self, centres: Array, points: Array, grid: Grid) -> Array:
        """The dense matrix of weights, without regard to `types`."""
        return self.at(grid.distance(centres[:, None], points))

    def on_state(self, H: Observer) -> Array:
        """The dense matrix of weights [station, variable]."""
        r = H.grid.distance(H.centres[:, None], H.state_positions)
        return self.by_type(r, H, H.types.numbers[:, None], H.layout.field_numbers)

    def neighbours(self, centres: Array, points: Array, grid: Grid) -> tuple[Array, Array]:
        """`between` in sparse form: index[centre, i] of the points in reach, and their weights."""
        index = grid.within_reach(centres, points, self.cutoff)
        weights = np.empty(index.shape)
        if index.size > 2 * grid.size and all((x == np.rint(x)).all() for x in (centres, points)):
            sites = grid.points()  # The same distances recur, and stations that move need them in every cycle.
            by_site = self.at(grid.distance(sites, sites[:1]))
            for part in parts(*index.shape):
                weights[part] = by_site[grid.separations(centres[part], points, index[part])]
        else:
            for part in parts(*index.shape):
                weights[part] = self.at(grid.distance(centres[part, None], points[index[part]]))
        return index, weights

    def reached(self, H: Observer, stations: "Sources", targets: "Targets") -> tuple[Array, Array]:
        """index[station, i] of the targets in each station's reach, and the weights."""
        if not self.types:
            return self.neighbours(stations.positions, targets.positions, H.grid)
        index = H.grid.within_reach(stations.positions, targets.positions, self.longest_cutoff)
        r = H.grid.distance(stations.positions[:, None], targets.positions[index])
        return index, self.by_type(r, H, stations.types[:, None], targets.fields[index])

    def reaching(self, H: Observer, targets: "Targets") -> tuple[Array, Array]:
        """index[target, i] of the stations that reach each target, and the weights."""
        if not self.types:
            return self.neighbours(targets.positions, H.centres, H.grid)
        index = H.grid.within_reach(targets.positions, H.centres, self.longest_cutoff)
        r = H.grid.distance(targets.positions[:, None], H.centres[index])
        return index, self.by_type(r, H, H.types.numbers[index], targets.fields[:, None])

    def near_sites(self, H: Observer) -> tuple[Array, Array]:
        """`reaching` for each variable of the state, among all the network's stations."""
        return H.network.memo(("near sites", self), lambda: self.reaching(H.network, Targets.of_state(H)))

    def stations_in_reach(self, grid: Grid, stations: int) -> float:
        """About how many stations a site sees."""
        sites = math.prod(min(n, 2 * self.longest_cutoff + 1) for n in grid.shape)
        return min(stations, sites * max(1, stations / grid.size))


@functools.lru_cache(64)
def _distance_of_weight(taper: Localization, weight: float) -> float:
    """A distance, right to 1%, beyond which the taper stays below this weight."""
    r = np.geomspace(1e-3, FARTHEST, 3000)
    with np.errstate(all="ignore"):
        return float(r[min(np.flatnonzero(taper.weight(r) >= weight).max(initial=-1) + 1, r.size - 1)])


class Sources(NamedTuple):
    """Observations as a taper sees them: their centres, and the numbers of their types."""

    positions: Array
    types: Array

    @classmethod
    def of(cls, *observers: Observer) -> Self:
        return cls(np.concatenate([H.centres for H in observers]), np.concatenate([H.types.numbers for H in observers]))


class Targets(NamedTuple):
    """What an observation corrects: variables or other stations' forecasts, with the numbers of their fields."""

    positions: Array
    fields: Array

    @classmethod
    def of_state(cls, H: Observer) -> Self:
        return cls(H.state_positions, H.layout.field_numbers)

    @classmethod
    def of_stations(cls, *observers: Observer) -> Self:
        H = observers[0]
        fields = np.array([MIXED if field is None else H.layout.number(field) for field in H.types.fields])
        stations = Sources.of(*observers)
        return cls(stations.positions, fields[stations.types])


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
        return FARTHEST if self.types else math.inf

    @property
    def equivalent_length(self) -> float:
        return math.inf

    def weight(self, r: Array) -> Array:
        return np.ones(r.shape)
