"""Observation networks: where on the grid the stations stand."""

import math
from typing import Self

import numpy as np
from pydantic import model_validator

from l96run.extension.options import Count, PerStation, Whole, option
from l96run.extension.registry import Component, register
from l96run.geometry.grid import Grid, written
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError


class Network(Component):
    family = "network"

    def station_count(self, grid: Grid) -> int:
        """The number of stations. Raises SettingError if they do not fit the grid."""
        raise NotImplementedError

    def stations(self, grid: Grid, rng: np.random.Generator) -> Array:
        """Their positions. If they move, these are of no particular cycle."""
        raise NotImplementedError

    def moves(self, grid: Grid) -> bool:
        return False

    def positions(self, cycles: int, grid: Grid, rng: np.random.Generator) -> Array:
        """The positions [cycle, station] of moving stations in the next cycles, however many are drawn at once."""
        raise NotImplementedError

    def silent(self, cycles: int, grid: Grid, rng: np.random.Generator) -> Array | None:
        """Which stations are off in each of the next cycles, if any ever is."""
        return None


@register
class AllSites(Network):
    """A station at every site."""

    name = "all"
    aliases = ("full",)

    def station_count(self, grid: Grid) -> int:
        return grid.size

    def stations(self, grid: Grid, rng: np.random.Generator) -> Array:
        return grid.points()


class _Counted(Network):
    count: Count = option(20, "stations")

    def station_count(self, grid: Grid) -> int:
        return _fitting(self.count, grid)


def _fitting(count: int, grid: Grid) -> int:
    if count > grid.size:
        raise SettingError("count", f"{count} stations do not fit on {grid.size} sites; use at most {grid.size}")
    return count


@register
class Regular(_Counted):
    """Sites spread as evenly as whole numbers allow."""

    name = "regular"

    def stations(self, grid: Grid, rng: np.random.Generator) -> Array:
        return grid.points(_lattice(self.count, grid.shape, grid.periodic))


def _lattice(count: int, shape: tuple[int, ...], periodic: tuple[bool, ...]) -> Array:
    """Sites in evenly spaced rows, which share the stations and lie as far apart as the stations within a row."""
    n, per_row = shape[0], math.prod(shape[1:])
    spacing = (n * per_row / count) ** (1 / len(shape))
    rows = min(max(round(n / spacing), math.ceil(count / per_row)), n, count)
    places = (2 * np.arange(rows) + (not periodic[0])) * n // (2 * rows)  # Half a spacing from either end.
    if len(shape) == 1:
        return places
    shares = np.diff(np.arange(rows + 1) * count // rows).tolist()
    within = {share: _lattice(share, shape[1:], periodic[1:]) for share in set(shares)}
    return np.concatenate([place * per_row + within[share] for place, share in zip(places, shares, strict=True)])


@register
class Contiguous(_Counted):
    """Sites that follow each other in the state, leaving one gap."""

    name = "block"

    start: Whole = option(0, "the first site")

    def station_count(self, grid: Grid) -> int:
        if self.start >= grid.size:
            raise SettingError("start", f"sites run from 0 to {grid.size - 1} (got {self.start})")
        return super().station_count(grid)

    def stations(self, grid: Grid, rng: np.random.Generator) -> Array:
        return grid.points((self.start + np.arange(self.count)) % grid.size)


@register
class Random(_Counted):
    """Sites drawn at random, once or every cycle."""

    name = "random"

    moving: bool = option(False, "draw anew every cycle; on one axis every site is then a station, and `count` observe")

    def moves(self, grid: Grid) -> bool:
        return self.moving and max(grid.shape) < grid.size

    def _takes_turns(self, grid: Grid) -> bool:
        """Whether movement is stored as a station at every site, silent when not drawn. That is so on one axis."""
        return self.moving and not self.moves(grid)

    def station_count(self, grid: Grid) -> int:
        count = super().station_count(grid)
        return grid.size if self._takes_turns(grid) else count

    def stations(self, grid: Grid, rng: np.random.Generator) -> Array:
        if self._takes_turns(grid):
            return grid.points()
        return grid.points(np.sort(np.argsort(rng.random(grid.size))[: self.count]))

    def positions(self, cycles: int, grid: Grid, rng: np.random.Generator) -> Array:
        return grid.points(np.sort([rng.choice(grid.size, self.count, replace=False) for _ in range(cycles)]))

    def silent(self, cycles: int, grid: Grid, rng: np.random.Generator) -> Array | None:
        return np.argsort(rng.random((cycles, grid.size))) >= self.count if self._takes_turns(grid) else None


@register
class Tracks(Network):
    """Sites evenly spaced through the state, and shifted together at random every cycle, like a satellite's tracks."""

    name = "tracks"

    count: Count | None = option(None, "stations; unset: 300, or half the sites if that is fewer")

    def station_count(self, grid: Grid) -> int:
        return _fitting(self.count or min(300, math.ceil(grid.size / 2)), grid)

    def stations(self, grid: Grid, rng: np.random.Generator) -> Array:
        return grid.points(self._unshifted(grid))

    def moves(self, grid: Grid) -> bool:
        return True

    def positions(self, cycles: int, grid: Grid, rng: np.random.Generator) -> Array:
        sites = self._unshifted(grid)
        shifts = (rng.random((cycles, 1)) * (grid.size // sites.size)).astype(np.int64)
        return grid.points(sites + shifts)

    def _unshifted(self, grid: Grid) -> Array:
        count = self.station_count(grid)
        return np.arange(count) * grid.size // count


@register
class Sites(Network):
    """The positions listed; one between sites is interpolated linearly."""

    name = "sites"

    sites: tuple[PerStation, ...] = option(
        ..., "positions, counted from 0; on a grid of several axes each is a list, as in [[3, 4.5]]", min_length=1
    )

    def station_count(self, grid: Grid) -> int:
        seen = set()
        for index, site in enumerate(self.sites):
            place = site if isinstance(site, tuple) else (site,)
            if len(place) != grid.ndim:
                example = [[0] * grid.ndim, [n // 2 for n in grid.shape]] if grid.ndim > 1 else [0, grid.size // 2]
                wanted = "one number" if grid.ndim == 1 else f"a list of {grid.ndim} coordinates"
                raise SettingError(f"sites.{index}", f"on the {grid} a position is {wanted}, as in 'sites: {example}'")
            if place in seen:
                raise SettingError(f"sites.{index}", f"site {written(place)} is listed twice; remove one")
            seen.add(place)
        positions = self._positions(grid)
        for index in np.flatnonzero(~grid.contains(positions)).tolist():
            problem = f"sites count from 0 and are {grid.limits} (got {written(positions[index])})"
            raise SettingError(f"sites.{index}", problem)
        return len(self.sites)

    def stations(self, grid: Grid, rng: np.random.Generator) -> Array:
        return self._positions(grid)

    def _positions(self, grid: Grid) -> Array:
        return grid.join(list(np.array([np.ravel(site) for site in self.sites]).T))


@register
class Variables(Network):
    """Variables of the state by their numbers, including hidden ones such as the fast variables of two scales."""

    name = "variables"
    aliases = ("state",)

    indices: tuple[Whole, ...] | None = option(None, "counted from 0; the hidden ones follow the sites", min_length=1)
    hidden_step: Count | None = option(None, "or every site, and one in this many hidden variables; with neither: 1")

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.indices is None:
            self.fill("hidden_step", 1)
        elif self.hidden_step is not None:
            raise SettingError("hidden_step", "give either 'indices' or 'hidden_step'")
        return self

    def chosen(self, size: int, state_size: int) -> Array:
        """The variables of a state whose first `size` are its sites."""
        if self.indices is None:
            return np.concatenate([np.arange(size), np.arange(size, state_size, self.hidden_step)])
        seen = set()
        for place, index in enumerate(self.indices):
            if index >= state_size:
                raise SettingError(
                    f"indices.{place}", f"the variables of `model` run from 0 to {state_size - 1} (got {index})"
                )
            if index in seen:
                raise SettingError(f"indices.{place}", f"variable {index} is listed twice; remove one")
            seen.add(index)
        return np.array(self.indices)
