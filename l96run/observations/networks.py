"""Observation networks: where on the ring the stations stand."""

import numpy as np

from l96run.extension.options import Count, NonNegative, Whole, option
from l96run.extension.registry import Component, register
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError


class Network(Component):
    family = "network"

    def station_count(self, size: int) -> int:
        """How many stations a ring of `size` sites gets. Raises SettingError if they do not fit."""
        raise NotImplementedError

    def stations(self, size: int, rng: np.random.Generator) -> Array:
        """Their positions."""
        raise NotImplementedError

    def silent(self, cycles: int, size: int, rng: np.random.Generator) -> Array | None:
        """Which stations are off in each of the next cycles, if any ever is."""
        return None


@register
class AllSites(Network):
    """A station at every site."""

    name = "all"
    aliases = ("full",)

    def station_count(self, size: int) -> int:
        return size

    def stations(self, size: int, rng: np.random.Generator) -> Array:
        return np.arange(size)


class _Counted(Network):
    count: Count = option(20, "stations")

    def station_count(self, size: int) -> int:
        if self.count > size:
            raise SettingError("count", f"{self.count} stations do not fit on {size} sites; use at most {size}")
        return self.count


@register
class Regular(_Counted):
    """Sites spread as evenly as whole numbers allow."""

    name = "regular"

    def stations(self, size: int, rng: np.random.Generator) -> Array:
        return np.arange(self.count) * size // self.count


@register
class Contiguous(_Counted):
    """Neighbouring sites, leaving one gap."""

    name = "block"

    start: Whole = option(0, "the first site")

    def station_count(self, size: int) -> int:
        if self.start >= size:
            raise SettingError("start", f"sites run from 0 to {size - 1} (got {self.start})")
        return super().station_count(size)

    def stations(self, size: int, rng: np.random.Generator) -> Array:
        return (self.start + np.arange(self.count)) % size


@register
class Random(_Counted):
    """Sites drawn at random, once or every cycle."""

    name = "random"

    moving: bool = option(False, "draw anew every cycle; every site is then a station, and `count` report")

    def station_count(self, size: int) -> int:
        count = super().station_count(size)
        return size if self.moving else count

    def stations(self, size: int, rng: np.random.Generator) -> Array:
        return np.arange(size) if self.moving else np.sort(np.argsort(rng.random(size))[: self.count])

    def silent(self, cycles: int, size: int, rng: np.random.Generator) -> Array | None:
        return np.argsort(rng.random((cycles, size))) >= self.count if self.moving else None


@register
class Sites(Network):
    """The positions listed; one between two sites is interpolated linearly."""

    name = "sites"

    sites: tuple[NonNegative, ...] = option(..., "positions, counted from 0", min_length=1)

    def station_count(self, size: int) -> int:
        seen = set()
        for index, site in enumerate(self.sites):
            if site >= size:
                raise SettingError(f"sites.{index}", f"sites count from 0 and are below {size} (got {site:g})")
            if site in seen:
                raise SettingError(f"sites.{index}", f"site {site:g} is listed twice; remove one")
            seen.add(site)
        return len(self.sites)

    def stations(self, size: int, rng: np.random.Generator) -> Array:
        return np.array(self.sites)
