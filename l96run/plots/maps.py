"""Fields on a grid of two axes, with their stations. A grid of more axes is cut through one site."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.run import Run, Site
from l96run.plots.stations import Observed, StationPlaces
from l96run.plots.style import colour_bar, reach_of, signed_colours, whole_ticks
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named
from l96run.stages.screen import WITHHELD

_LONGEST_SHAPE = 3.0
"""A map whose sides differ by more than this factor is stretched."""


class Shading(NamedTuple):
    """Values to be drawn as colours."""

    label: str
    values: Array
    limits: tuple[float, float]
    """The values at the two ends of the colour scale."""
    is_signed: bool = True

    @classmethod
    def signed(cls, label: str, values: Array, reach: float, centre: float = 0.0) -> "Shading":
        return cls(label, values, (centre - reach, centre + reach))

    @classmethod
    def of_state(cls, run: Run, name: str, values: Array, like: Array) -> "Shading":
        """A shading whose scale suits the state `like`.

        A bounded field, such as a concentration, gets an unsigned one.
        """
        label, mean = run.with_units(name), float(np.nanmean(like))
        if run.field.lower is not None or run.field.upper is not None:
            low = float(np.nanmin(like))
            return cls(label, values, (low, low + reach_of(like, low)), is_signed=False)
        centre = mean if abs(mean) > 0.3 * np.nanstd(like) else 0.0
        return cls.signed(label, values, reach_of(like, centre), centre)

    @property
    def scale(self) -> dict[str, Any]:
        return {"vmin": self.limits[0], "vmax": self.limits[1], "cmap": signed_colours() if self.is_signed else None}


class Plane:
    """The last two axes that have more than one point: the first runs up a map, and the second across."""

    def __init__(self, run: Run, site: int | None = None) -> None:
        self._grid = grid = run.grid
        self.axes = run.long_axes[-2:]
        centre = np.unravel_index(run.site(None) if site is None else site, grid.shape)
        self._held = {axis: int(centre[axis]) for axis in run.long_axes[:-2]}
        cut: Any = tuple(slice(None) if axis in self.axes else at for axis, at in enumerate(centre))
        self.sites = np.arange(grid.size).reshape(grid.shape)[cut]
        """The numbers of the plane's sites, as [up, across]."""
        self.level = ", ".join(f"{grid.axes[axis]} = {at}" for axis, at in self._held.items())
        self.proportion = float(np.clip(len(self.sites) / len(self.sites.T), 1 / _LONGEST_SHAPE, _LONGEST_SHAPE / 2))
        """The map's height over its width."""

    def panels(self, canvas: Canvas, count: int, columns: int) -> list[Axes]:
        return canvas.panels(count, columns, 4.4, 0.7 + 3.0 * self.proportion, is_map=True)

    def project(self, positions: Array) -> tuple[Array, Array]:
        """The map's coordinates, across and up, of positions. One that is nearer to another plane gets NaN."""
        coordinates = self._grid.split(positions)
        is_here = np.all([np.abs(coordinates[axis] - at) <= 0.5 for axis, at in self._held.items()], axis=0)
        up, across = (np.where(is_here, coordinates[axis], np.nan) for axis in self.axes)
        return across, up

    def frame(self, axes: Axes) -> None:
        rows, columns = self.sites.shape
        up, across = (f"{self._grid.axes[axis]} (grid points)" for axis in self.axes)
        axes.set(xlabel=across, ylabel=up, xlim=(-0.5, columns - 0.5), ylim=(-0.5, rows - 0.5))
        axes.set_aspect(self.proportion * columns / rows)
        whole_ticks(axes, "both")

    def entitle(self, axes: Axes, title: str) -> None:
        axes.set_title(", ".join(filter(None, [title, self.level])))

    def draw(self, axes: Axes, state: Array, label: str, reach: float | None = None) -> None:
        values = state[self.sites]
        self.shade(axes, Shading.signed(label, values, reach or reach_of(values)))

    def shade(self, axes: Axes, shading: Shading) -> None:
        """Draw the shading, whose values are those at `sites`, as an image."""
        image = axes.imshow(
            shading.values.reshape(self.sites.shape), origin="lower", interpolation="none", **shading.scale
        )
        colour_bar(image, axes, shading.label)
        axes.grid(False)
        self.frame(axes)

    def scatter(self, axes: Axes, positions: Array, values: Array, label: str | None, **look: Any) -> None:
        """A value at each position. With a label, they get a colour bar."""
        dots = axes.scatter(*self.project(positions), 24 if values.size < 500 else 6, values, linewidths=0.4, **look)
        if label:
            colour_bar(dots, axes, label)
        self.frame(axes)

    def mark_stations(self, axes: Axes, observed: Observed) -> None:
        """Mark the stations, unless they are so many that they would hide the field."""
        across, up = self.project(observed.position)
        withheld, size = observed.qc_flag == WITHHELD, float(np.clip(25 / np.sqrt(1 + across.size), 2, 4.5))
        used = ~withheld & (np.isfinite(across).sum() < self.sites.size / 2 or self.sites.size < 400)
        dot: dict[str, Any] = {"marker": "o", "color": "black", "mec": "white", "mew": size / 8, "markersize": size}
        triangle: dict[str, Any] = {"marker": "^", "color": "white", "mec": "black", "markersize": size + 2}
        for label, chosen, look in (("station", used, dot), ("withheld station", withheld, triangle)):
            if (chosen := chosen & np.isfinite(across)).any():
                axes.plot(across[chosen], up[chosen], linestyle="none", label=label, **look)

    def mark_site(self, axes: Axes, position: Array, label: str) -> None:
        axes.plot(*self.project(position), "P", color="white", mec="black", mew=0.6, markersize=6, label=label)


def maps(canvas: Canvas, run: Run, site: Site = None, cycle: int | None = None) -> None:
    if not any(part.is_map for part in run.fields(site).values()):
        advice = f"use {named('kind', 'hovmoller')}"
        raise InputError(f"{run.stored.path}: a map needs a grid of two axes, and this is a {run.grid}; {advice}")
    if site is not None and len(run.long_axes) == 2:
        raise InputError(f"{named('site')} chooses the level of a map on a grid of three axes or more; remove it")
    for part in canvas.each({name: part for name, part in run.fields(site).items() if part.is_map}, "field"):
        draw_maps(canvas, part, site, cycle)


def draw_maps(canvas: Canvas, run: Run, site: Site = None, cycle: int | None = None) -> None:
    plane, row = Plane(run, run.site(site)), run.row_of(cycle)
    shadings = map_shadings(run, slice(row, row + 1), np.ravel(plane.sites))
    run.head(canvas, ", ".join(filter(None, [f"cycle {run.stored.cycle_numbers[row]}", plane.level])))
    panels = plane.panels(canvas, len(shadings), 2 if len(shadings) == 4 and not canvas.is_repeating else 4)
    for axes, shading in zip(panels, shadings, strict=True):
        plane.shade(axes, shading)
    observed = StationPlaces(run).observations(slice(row, row + 1))
    for axes in panels[1:] or panels:
        plane.mark_stations(axes, observed)
    canvas.legend()


def map_shadings(run: Run, rows: slice, sites: Array) -> list[Shading]:
    """The truth or else the background, the analysis, their difference and the spread, as far as they are stored."""

    def read(name: str) -> Array:
        return np.concatenate([run.state(name, part)[:, sites] for part in run.in_blocks(rows)])

    held = run.states("truth", "background", "analysis")
    states = {name: read(name) for name in held if name != "background" or "truth" not in held}
    (first_name, first), *others = states.items()
    shadings = [Shading.of_state(run, name, values, first) for name, values in states.items()]
    settled = slice(len(first) // 2, None)  # The errors of the first cycles would wash out the others.
    for name, values in others:
        errors = values - first
        shadings.append(Shading.signed(run.with_units(f"{name} − {first_name}"), errors, reach_of(errors[settled])))
    if "analysis_spread" in run and np.isfinite(spread := read("analysis_spread")).any():
        limits = 0, reach_of(spread[settled])
        shadings.append(Shading(run.with_units("analysis spread"), spread, limits, is_signed=False))
    return shadings
