"""States in space and time. Only the last cycles of a long run are drawn, so that waves stay visible."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.maps import Shading, draw_maps
from l96run.plots.run import SHOWN_CYCLES, SHOWN_SITES, Run, Site
from l96run.plots.stations import Observed, StationPlaces
from l96run.plots.style import colour, colour_bar, reach_of, role_look, thin, whole_ticks
from l96run.runtime.arrays import Array
from l96run.stages.screen import REJECTED, WITHHELD

_SERIES_CYCLES = SHOWN_CYCLES // 2


def space_time(axes: Axes, run: Run, shading: Shading) -> None:
    """The values [cycle, site] of the last cycles. Each is drawn halfway to the times before and after it."""
    time, count = run.time(run.last_rows(SHOWN_CYCLES)), shading.values.shape[1]
    halves = np.diff(time) / 2 if time.size > 1 else np.abs(time) / 2 + (time == 0)
    edges = np.concatenate([time[:1] - halves[0], time[:-1] + halves[: time.size - 1], time[-1:] + halves[-1]])
    image = axes.pcolorfast(edges, np.arange(count + 1) - 0.5, shading.values.T, **shading.scale)
    image.set(interpolation="none")
    colour_bar(image, axes, shading.label)
    place = run.site_word if run.is_ours else "stations by position"
    axes.set(xlabel=run.time_label, ylabel=place if run.size <= SHOWN_SITES else f"{place}, of {run.size:,}")
    axes.grid(False)
    whole_ticks(axes, "y")


def hovmoller(canvas: Canvas, run: Run) -> None:
    if run.is_map or not run.is_spatial:
        (draw_maps if run.is_map else series)(canvas, run)
        return
    states = {name: run.recent(name) for name in run.states("truth", "analysis")}
    first, *others = states.values()
    shadings = [Shading.of_state(run, name, values, first) for name, values in states.items()]
    shadings += [Shading.signed(run.with_units("analysis − truth"), x - first, reach_of(x - first)) for x in others]
    run.head(canvas)
    columns = len(shadings) if canvas.is_repeating else 1
    for axes, shading in zip(canvas.panels(len(shadings), columns, 8.5 / columns + 1.5, 2.3), shadings, strict=True):
        space_time(axes, run, shading)


def series(canvas: Canvas, run: Run, site: Site = None) -> None:
    """One site of a field, or each variable of a small model."""
    sites = [run.site(site)] if run.is_spatial or site is not None else list(range(run.size))
    run.states("analysis", "truth", "smoothed", "background")
    run.head(canvas, run.variable(sites[0]) if len(sites) == 1 and not canvas.is_repeating else "")
    panels = canvas.panels(len(sites), 1, 10, 1.6 + 1.6 / len(sites), sharex=True)
    for axes, shown in zip(panels, sites, strict=True):
        draw_series(axes, run, shown)
    panels[-1].set_xlabel(run.time_label)
    canvas.legend()


def draw_series(axes: Axes, run: Run, site: int) -> None:
    def recent(name: str) -> Array:
        return run.recent(name, site, _SERIES_CYCLES)

    time, stage = run.time(run.last_rows(_SERIES_CYCLES)), "analysis" if "analysis" in run else "background"
    marker = "o" if time.size == 1 else "" if run.is_ours else "."  # A value between gaps would not show as a line.
    if stage in run:
        mean = recent(stage)
        axes.plot(time, mean, color=colour("analysis"), linestyle="-", marker=marker, label=stage)
        if f"{stage}_spread" in run:
            draw_band(axes, time, mean, recent(f"{stage}_spread"))
    for name in ("smoothed", "truth"):
        if name in run:
            axes.plot(time, recent(name), **role_look(name), marker=marker, label=name)
    draw_observations(axes, time, StationPlaces(run).observations(run.last_rows(_SERIES_CYCLES), site))
    axes.set_ylabel(run.with_units(run.variable(site)))


def draw_bars(canvas: Canvas, axes: Axes, run: Run, states: dict[str, Array]) -> None:
    """Draw each state as a bar for each variable, for a model with only a few."""
    width = 0.8 / len(states)
    for index, (label, values) in enumerate(states.items()):
        places = np.arange(run.size) + (index + 0.5) * width - 0.4
        axes.bar(places, values, width, color=canvas.look(index)["color"], label=label)
    axes.set_xticks(range(run.size), map(run.variable, range(run.size)))


def draw_band(axes: Axes, time: Array, mean: Array, spread: Array) -> None:
    if np.isfinite(spread).any():
        look: Any = {"color": colour("analysis"), "alpha": 0.25, "linewidth": 0}
        axes.fill_between(time, mean - 2 * spread, mean + 2 * spread, label="± 2 spreads", **look)


def draw_observations(axes: Axes, time: Array, observed: Observed, has_bars: bool = False) -> None:
    """Draw the observations against time, with other marks for the withheld and the rejected."""
    withheld, rejected = observed.qc_flag == WITHHELD, observed.qc_flag == REJECTED
    used = colour("observation")
    groups: list[tuple[str, Array, dict[str, Any]]] = [
        ("observation", ~withheld & ~rejected, {"marker": "o" if has_bars else ".", "color": used}),
        ("withheld observation", withheld, {"marker": "o", "color": used, "fillstyle": "none"}),
        ("rejected observation", rejected, {"marker": "x", "color": colour("fault")}),
    ]
    for label, chosen, look in groups:
        if chosen.any():
            at, values = time[observed.row[chosen]], observed.value[chosen]
            (marks,) = axes.plot(at, values, linestyle="none", label=label, zorder=1.5, **look)
            if look["marker"] != ".":
                marks.set_markersize(0.7 * marks.get_markersize())
            if has_bars:
                deviation = observed.deviation[chosen]
                axes.vlines(at, values - deviation, values + deviation, look["color"], linewidth=thin(), zorder=1.4)
