"""One field of a stored run, as a figure draws it, and what its variables are called."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from l96run.config.observation_options import instruments_in
from l96run.geometry import Grid
from l96run.geometry.fields import PlacedField
from l96run.observations.types import StationTypes
from l96run.plots.span import Span
from l96run.review.diagnosis import Diagnosis
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError, excerpt, named, printable, suggestion
from l96run.storage.reader import StoredFile

Site = int | Sequence[int] | None
SHOWN_CYCLES = 300
SHOWN_SITES = 1000
FEWEST_SITES = 4
"""Fewer are drawn as single variables, and not as a state in space."""
_MOST_VALUES = 20_000_000


class Run(Span):
    """A stored run seen through one field, within which sites are counted, and one type of observation or all.

    `fields` and `types` give a copy for each.
    """

    def __init__(self, stored: StoredFile, cycles: Any = None, time: str | None = None, **chosen: str) -> None:
        """`chosen` may name a `field` and a `type`, which are then the only ones drawn."""
        super().__init__(stored, cycles, time)
        self.station_types = stored.types if self.is_ours else StationTypes.single(self.layout.size, self.layout)
        for option, name in chosen.items():
            if name not in (known := self.layout.names if option == "field" else self.station_types.names):
                raise InputError(
                    f"{named(option)}: {stored.path} has no {option} {excerpt(name)}; {suggestion(name, known)}"
                )
        self._is_chosen, self._chosen_type = "field" in chosen, chosen.get("type")
        self.stations, self.type = slice(None), ""
        """The type's name is empty for all stations, and where the config has no types."""
        self._turn_to(self.layout[chosen.get("field", 0)])

    def _turn_to(self, field: PlacedField) -> Self:
        self.field, self.size, self.units = field, field.size, printable(field.units)
        self.grid = self.stored.grid if self.is_ours and field.on_grid else Grid(self.size, periodic=False)
        self.long_axes = [axis for axis, length in enumerate(self.grid.shape) if length > 1] or [0]
        self.is_map, self.is_spatial = len(self.long_axes) > 1, self.size >= FEWEST_SITES
        self.name = printable(field.name) if len(self.layout) > 1 or self.layout.is_declared else ""
        """Empty for the only field of a model that names none."""
        self.site_word = "site" if field.on_grid else "variable"
        self.shown_sites: Any = slice(0, min(self.size, SHOWN_SITES))
        if not self.is_ours:
            self.shown_sites = np.argsort(self.stored["station"], kind="stable")[:SHOWN_SITES]
        return self

    def of_field(self, name: str) -> Self:
        return copy.copy(self)._turn_to(self.layout[name])

    def fields(self, site: Site = None) -> dict[str, Self]:
        """The fields to draw, by name: the chosen one, or the one that holds a `site` off the grid, or else all."""
        if self._is_chosen:
            return {self.name: copy.copy(self)}
        number = _coordinates(site)[0] if site is not None and np.size(site) == 1 else None
        holding = [one for one in self.layout.fields[1:] if number in range(one.start, one.stop)]
        return {run.name: run for run in (self.of_field(one.name) for one in holding or self.layout)}

    def types(self) -> dict[str, Self]:
        """A copy for each type, by name, set to the field that it observes.

        A direct observation has that field's units.
        """
        found, types = {}, self.station_types
        for name, field, stations, is_direct in zip(
            types.names, types.fields, types.parts, self.are_direct, strict=True
        ):
            if self._chosen_type in (None, name):
                run = self.of_field(field or self.layout.names[0])
                run.stations, run.type = stations, name * types.is_declared
                run.units *= is_direct and field is not None
                found[run.type] = run
        return found

    @property
    def are_direct(self) -> list[bool]:
        """For each type, whether it reports values of the state, and so can be drawn on it."""
        if not self.is_ours:
            return [True]
        blocks = instruments_in(self.stored.config["observations"]).values()
        return [block["operator"]["name"] == "identity" for block in blocks]

    @property
    def shows_truth(self) -> bool:
        """Whether its errors are drawn against a truth. If not, or for a chosen type, they are the departures."""
        return self._chosen_type is None and ("truth" in self or "truth" in self.stored.left_out)

    def scored_parts(self) -> dict[str, Self]:
        """The parts whose errors are drawn: the fields, or without a truth the types and unobserved fields."""
        if self.shows_truth:
            return self.fields()
        fields = self.fields()
        parts = {name or run.name: run for name, run in self.types().items() if run.name in fields}
        for name, run in fields.items() if self._chosen_type is None else ():
            if all(part.name != name for part in parts.values()):
                parts[name + " (the field)" * (name in parts)], run.stations = run, slice(0)
        if not parts:
            raise InputError(f"the type '{self._chosen_type}' does not observe '{self.name}'; remove {named('field')}")
        return parts

    def statistics(self, burn_in: int | None) -> Diagnosis:
        """The diagnosis of this copy's type of observation."""
        found = self.diagnosis(burn_in)
        return found.of_type(self.type) if len(self.station_types) > 1 else found

    def with_units(self, quantity: str, power: int = 1) -> str:
        """A label with this field's units, such as 'RMSE (m/s)' or 'covariance (m/s)²'."""
        return f"{quantity} ({self.units}){'²' * (power == 2)}" if self.units else quantity

    def variable(self, site: int) -> str:
        if not self.is_ours:
            return f"station number {site}"
        if self.stored.config["model"]["name"] in ("lorenz63", "henon"):
            return "xyz"[site]
        if not self.field.on_grid:
            return f"{self.name} variable {site}"
        if self.is_spatial:
            return f"{self.name or ('value' if self.is_map else 'x')} at {self.place(self.position(site))}"
        return (self.name or "x") + str(site) * (self.size > 1)

    def position(self, site: int) -> Array:
        return self.grid.points(np.array([site]))[0]

    def place(self, position: Array) -> str:
        if not self.is_map:
            return f"site {self.along(position):.4g}"
        return ", ".join(f"{self.grid.axes[axis]} = {position[axis]:.4g}" for axis in self.long_axes)

    def along(self, positions: Array) -> Array:
        """The coordinate on a grid that is a line."""
        return self.grid.split(positions)[self.long_axes[-1]]

    @property
    def middle(self) -> int:
        if not self.is_spatial:
            return 0
        return int(np.ravel_multi_index([length // 2 for length in self.grid.shape], self.grid.shape))

    def site(self, given: Site) -> int:
        """From coordinates or a number. By default 0; on a map, where that may be on a wall, the middle.

        Unless the field was named, a number counts through the whole state, and a site of the grid stands for the
        variable that is as far through a hidden field.
        """
        if given is None:
            return self.middle if self.is_map else 0
        coordinates = _coordinates(given)
        grid = self.grid if self._is_chosen or not self.is_ours else self.stored.grid
        count = grid.size if self._is_chosen else self.layout.size
        limits = (count,) if len(coordinates) == 1 else grid.shape
        are_whole = len(coordinates) == len(limits) and all(hasattr(x, "__index__") for x in coordinates)
        if not (are_whole and all(0 <= x < limit for x, limit in zip(coordinates, limits, strict=True))):
            known = f"from 0 to {count - 1}"
            if grid.ndim > 1:
                known += f", or as {','.join(grid.axes)} up to {','.join(str(length - 1) for length in grid.shape)}"
            got = excerpt(",".join(map(str, coordinates)))
            raise InputError(f"{named('site')}: the sites of {self.stored.path} run {known} (got {got})")
        number = int(np.ravel_multi_index(coordinates, limits))
        return number * self.size // grid.size if number < grid.size else number - self.field.start

    def state(self, name: str, rows: int | slice, sites: Any = slice(None)) -> Array:
        """This field's part of a dataset whose last axis is the state, at one site, a slice or several."""
        if isinstance(sites, slice):
            part = range(self.field.start, self.field.stop)[sites]
            return self.stored.read(name, (rows, ..., slice(part.start, part.stop)))
        return self.stored.read(name, (rows, ..., self.field.start + sites))

    def recent(self, name: str, site: int | None = None, count: int = SHOWN_CYCLES) -> Array:
        """The last rows of a state, at one site or at all that are shown."""
        rows = self.last_rows(count)
        if site is None and (rows.stop - rows.start) * min(self.size, SHOWN_SITES) > _MOST_VALUES:
            raise InputError(f"{named('cycles')}: that is over {_MOST_VALUES:,} values to draw; give a shorter range")
        return self.state(name, rows, self.shown_sites if site is None else site)

    def blocks(self, *names: str, first: int | None = None, every_cycle: bool = True) -> Iterator[Block]:
        """This field of those states that the run has, from the row `first` or from the first that is drawn."""
        return self._cut(names, self.field.part, self.start if first is None else first, every_cycle)

    def station_blocks(self, *names: str, every_cycle: bool = True) -> Iterator[Block]:
        """This type's stations, of those datasets that the run has."""
        return self._cut(names, self.stations, self.start, every_cycle)

    def _cut(self, names: Sequence[str], columns: slice, first: int, every_cycle: bool) -> Iterator[Block]:
        for block in self.stored.blocks(names, first, self.rows, every_cycle):
            yield {name: values[..., columns] if values.ndim > 1 else values for name, values in block.items()}


def _coordinates(site: Site) -> list[Any]:
    return list(np.ravel(np.array(site, object)))
