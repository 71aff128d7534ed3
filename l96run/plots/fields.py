"""States in space and time. Only the last cycles of a long run are drawn, so that waves stay visible."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l96run.plots.run import SHOWN_CYCLES, SHOWN_SITES, Run
from l96run.plots.style import BLUE, GREEN, ORANGE, colour_bar, legend_below, reach_of, signed_image
from l96run.runtime.arrays import Array
from l96run.storage.reader import StoredFile

_SERIES_CYCLES = SHOWN_CYCLES // 2


def space_time(
    axes: Axes, run: Run, values: Array, label: str, reach: float | None = None, centre: float = 0.0
) -> None:
    time = run.recent("time")
    half = (time[-1] - time[0]) / (2 * (time.size - 1)) if time.size > 1 else time[0] / 2
    extent = (time[0] - half, time[-1] + half, -0.5, values.shape[1] - 0.5)
    colour_bar(signed_image(axes, values.T, reach, centre, extent=extent, origin="lower"), axes, label)
    place = "site" if run.is_ours else "stations by position"
    axes.set(xlabel=run.time_label, ylabel=place if run.size <= SHOWN_SITES else f"{place}, of {run.size:,}")


def hovmoller(stored: StoredFile) -> Figure:
    run = Run(stored)
    if not run.is_ring:  # A few variables make no field.
        return series(stored)
    names = run.states("truth", "analysis")
    groups = [run.shown_sites]
    if run.hidden:  # They are smaller, and need colours of their own.
        groups.append(slice(run.size, run.size + min(run.hidden, SHOWN_SITES)))
    rows = 3 if len(names) == 2 else 1
    figure = run.figure("", 7 + 3 * len(groups), 0.6 + 2.3 * rows)
    for column, sites in zip(figure.subplots(rows, len(groups), squeeze=False).T, groups, strict=True):
        fields = [run.recent(name, sites) for name in names]
        centre = float(np.nanmean(fields[0]))
        for axes, name, values in zip(column, names, fields, strict=False):
            space_time(axes, run, values, name, reach_of(fields[0], centre), centre)
        if len(names) == 2:
            space_time(column[2], run, fields[1] - fields[0], "analysis - truth")
        if sites is not run.shown_sites:
            for axes in column:
                axes.set_ylabel("hidden variable")
    return figure


def series(stored: StoredFile, site: int | None = None) -> Figure:
    """One site of a ring, or each variable of a small model."""
    run = Run(stored)
    sites = [site or 0] if run.is_ring or site is not None else list(range(run.size))
    run.check_site(sites[0])
    run.states("analysis", "truth", "smoothed", "background")
    figure = run.figure(run.variable(sites[0]) if len(sites) == 1 else "", 10, 2.2 + 1.6 * len(sites))
    panels = figure.subplots(len(sites), sharex=True, squeeze=False)[:, 0]
    for axes, shown in zip(panels, sites, strict=True):
        draw_series(axes, run, shown)
    panels[-1].set_xlabel(run.time_label)
    legend_below(figure, max(panels, key=lambda axes: len(axes.lines)))
    return figure


def draw_series(axes: Axes, run: Run, site: int) -> None:
    def recent(name: str, column: int = site) -> Array:
        return run.recent(name, column, _SERIES_CYCLES)

    time, stage = recent("time"), "analysis" if "analysis" in run else "background"
    marker = "o" if time.size == 1 else "" if run.is_ours else "."  # A value between gaps would not show as a line.
    if stage in run:
        mean = recent(stage)
        axes.plot(time, mean, color=BLUE, marker=marker, label=stage)
        if f"{stage}_spread" in run and np.isfinite(spread := recent(f"{stage}_spread")).any():
            axes.fill_between(time, mean - 2 * spread, mean + 2 * spread, alpha=0.25, lw=0, label="± 2 spreads")
    if "smoothed" in run:
        axes.plot(time, recent("smoothed"), color=GREEN, label="smoothed")
    if "truth" in run:
        axes.plot(time, recent("truth"), "k--", marker=marker, linewidth=0.9, label="truth")
    for station in run.stations_at(site):
        axes.plot(time, recent("observation", station), ".", color=ORANGE, label="observation", zorder=1.5)
    axes.set_ylabel(run.variable(site))
