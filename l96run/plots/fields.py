"""States in space and time. Only the last cycles of a long run are drawn, so that waves stay visible."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.maps import centre_of, maps
from l96run.plots.run import SHOWN_CYCLES, SHOWN_SITES, Run, Site
from l96run.plots.stations import Observed, Stations
from l96run.plots.style import colour, colour_bar, reach_of, role_look, signed_image, thin
from l96run.runtime.arrays import Array
from l96run.stages.screen import REJECTED, WITHHELD

_SERIES_CYCLES = SHOWN_CYCLES // 2


def space_time(
    axes: Axes, run: Run, values: Array, label: str, reach: float | None = None, centre: float = 0.0
) -> None:
    time = run.time(run.last_rows(SHOWN_CYCLES))
    half = (time[-1] - time[0]) / (2 * (time.size - 1)) if time.size > 1 else time[0] / 2
    extent = (time[0] - half, time[-1] + half, -0.5, values.shape[1] - 0.5)
    colour_bar(signed_image(axes, values.T, reach, centre, extent=extent, origin="lower"), axes, label)
    place = "site" if run.is_ours else "stations by position"
    axes.set(xlabel=run.time_label, ylabel=place if run.size <= SHOWN_SITES else f"{place}, of {run.size:,}")


def hovmoller(canvas: Canvas, run: Run) -> None:
    if run.is_map or not run.has_field:
        (maps if run.is_map else series)(canvas, run)
        return
    names = run.states("truth", "analysis")
    groups = [run.shown_sites]
    if run.hidden:  # They are smaller, and need colours of their own.
        groups.append(slice(run.size, run.size + min(run.hidden, SHOWN_SITES)))
    rows, columns = 3 if len(names) == 2 else 1, len(groups)
    run.head(canvas)
    panels = canvas.panels(rows * columns, columns, 7 / columns + 3, 2.3)
    for first, sites in enumerate(groups):
        column, fields = panels[first::columns], [run.recent(name, sites) for name in names]
        centre = centre_of(fields[0])
        for axes, name, values in zip(column, names, fields, strict=False):
            space_time(axes, run, values, name, reach_of(fields[0], centre), centre)
        if len(names) == 2:
            space_time(column[2], run, fields[1] - fields[0], "analysis − truth")
        if sites is not run.shown_sites:
            for axes in column:
                axes.set_ylabel("hidden variable")


def series(canvas: Canvas, run: Run, site: Site = None) -> None:
    """One site of a field, or each variable of a small model."""
    sites = [run.site(site)] if run.has_field or site is not None else list(range(run.size))
    run.states("analysis", "truth", "smoothed", "background")
    run.head(canvas, run.variable(sites[0]) if len(sites) == 1 else "")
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
    draw_observations(axes, time, Stations(run).observations(run.last_rows(_SERIES_CYCLES), site))
    axes.set_ylabel(run.variable(site))


def draw_bars(canvas: Canvas, axes: Axes, run: Run, states: dict[str, Array]) -> None:
    """For a model of a few variables."""
    width = 0.8 / len(states)
    for index, (label, values) in enumerate(states.items()):
        places = np.arange(run.size) + (index + 0.5) * width - 0.4
        axes.bar(places, values[: run.size], width, color=canvas.look(index)["color"], label=label)
    axes.set_xticks(range(run.size), map(run.variable, range(run.size)))


def draw_band(axes: Axes, time: Array, mean: Array, spread: Array) -> None:
    if np.isfinite(spread).any():
        look: Any = {"color": colour("analysis"), "alpha": 0.25, "linewidth": 0}
        axes.fill_between(time, mean - 2 * spread, mean + 2 * spread, label="± 2 spreads", **look)


def draw_observations(axes: Axes, time: Array, observed: Observed, has_bars: bool = False) -> None:
    """Those that the analysis did not use have marks of their own."""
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
