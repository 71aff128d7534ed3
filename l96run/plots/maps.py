"""Fields on a grid of two axes, with their stations. A grid of more axes is cut through one site."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.run import Run, Site
from l96run.plots.stations import Observed, Stations
from l96run.plots.style import colour_bar, reach_of, signed_image, whole_ticks
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named
from l96run.stages.screen import WITHHELD
from l96run.storage.reader import StoredFile

_LONGEST_SHAPE = 3.0
"""A map whose sides differ by more than this factor is stretched."""


class Plane:
    """The last two axes that have more than one point: the first runs up a map, and the second across."""

    def __init__(self, run: Run, site: int | None = None) -> None:
        self._grid = grid = run.grid
        self.axes = run.long_axes[-2:]
        centre = np.unravel_index(run.site(None) if site is None else site, grid.shape)
        self._held = {axis: int(centre[axis]) for axis in run.long_axes[:-2]}
        cut: Any = tuple(slice(None) if axis in self.axes else at for axis, at in enumerate(centre))
        self.sites = np.arange(grid.size).reshape(grid.shape)[cut]
        """[up, across]."""
        self.level = ", ".join(f"{grid.axes[axis]} = {at}" for axis, at in self._held.items())
        self.proportion = float(np.clip(len(self.sites) / len(self.sites.T), 1 / _LONGEST_SHAPE, _LONGEST_SHAPE / 2))
        """Of its height to its width."""

    def panels(self, canvas: Canvas, count: int, columns: int) -> list[Axes]:
        return canvas.panels(count, columns, 4.4, 0.7 + 3.0 * self.proportion, is_map=True)

    def project(self, positions: Array) -> tuple[Array, Array]:
        """Across and up. NaN for a position that is nearer to another plane."""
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

    def draw(self, axes: Axes, state: Array, label: str, reach: float | None = None, centre: float = 0.0) -> None:
        colour_bar(signed_image(axes, state[self.sites], reach, centre, origin="lower"), axes, label)
        self.frame(axes)

    def draw_unsigned(self, axes: Axes, state: Array, label: str) -> None:
        values = state[self.sites]
        colour_bar(
            axes.imshow(values, vmin=0, vmax=reach_of(values), origin="lower", interpolation="none"), axes, label
        )
        axes.grid(False)
        self.frame(axes)

    def scatter(self, axes: Axes, positions: Array, values: Array, label: str | None, **look: Any) -> None:
        """A value at each position. With a label, they get a colour bar."""
        dots = axes.scatter(*self.project(positions), 24 if values.size < 500 else 6, values, linewidths=0.4, **look)
        if label:
            colour_bar(dots, axes, label)
        self.frame(axes)

    def mark_stations(self, axes: Axes, observed: Observed) -> None:
        """Not where they are so many that they would hide the field."""
        across, up = self.project(observed.position)
        withheld, size = observed.qc_flag == WITHHELD, float(np.clip(20 / np.sqrt(1 + across.size), 1.5, 4))
        used = ~withheld & (np.isfinite(across).sum() < self.sites.size / 2 or self.sites.size < 400)
        for label, chosen, look in (
            ("station", used, {"marker": "o", "color": "black", "markeredgewidth": 0, "markersize": size}),
            ("withheld station", withheld, {"marker": "^", "color": "white", "mec": "black", "markersize": size + 2}),
        ):
            if np.isfinite(across[chosen]).any():
                axes.plot(across[chosen], up[chosen], linestyle="none", label=label, **look)

    def mark_site(self, axes: Axes, position: Array, label: str) -> None:
        axes.plot(*self.project(position), "+", color="black", markersize=8, label=label)


def maps(canvas: Canvas, stored: StoredFile, site: Site = None, cycle: int | None = None) -> None:
    run = Run(stored)
    if not run.is_map:
        advice = f"use {named('kind', 'hovmoller')}"
        raise InputError(f"{stored.path}: a map needs a grid of two axes, and this is a {run.grid}; {advice}")
    if site is not None and len(run.long_axes) == 2:
        raise InputError(f"{named('site')} chooses the level of a map on a grid of three axes or more; remove it")
    plane, row = Plane(run, run.site(site, may_be_hidden=False)), run.row_of(cycle)
    held = run.states("truth", "background", "analysis")
    names = [name for name in held if name != "background" or "truth" not in held]
    fields = [stored.read(name, row) for name in names]
    spread = stored.read("analysis_spread", row) if "analysis_spread" in run else np.full(1, np.nan)
    count = (3 if len(names) == 2 else 1) + bool(np.isfinite(spread).any())
    run.head(canvas, ", ".join(filter(None, [f"cycle {stored.cycle_numbers[row]}", plane.level])))
    panels = plane.panels(canvas, count, 2 if count == 4 else 3)
    centre = centre_of(fields[0][plane.sites])
    for axes, name, field in zip(panels, names, fields, strict=False):
        plane.draw(axes, field, name, reach_of(fields[0][plane.sites], centre), centre)
    if len(names) == 2:
        plane.draw(panels[2], fields[1] - fields[0], f"{names[1]} − {names[0]}")
    if np.isfinite(spread).any():
        plane.draw_unsigned(panels[-1], spread, "analysis spread")
    observed = Stations(run).observations(slice(row, row + 1))
    for axes in panels[1:] or panels:
        plane.mark_stations(axes, observed)
    canvas.legend()


def centre_of(field: Array) -> float:
    """Of its colours: 0 for a field that swings about it, and otherwise its mean."""
    mean = float(np.nanmean(field))
    return mean if abs(mean) > 0.3 * np.nanstd(field) else 0.0
