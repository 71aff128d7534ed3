"""Phase portraits: one variable against another, which is how a model with two or three is best seen."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.run import Run, Site
from l96run.plots.stations import Stations
from l96run.plots.style import GREY, colour, thin
from l96run.runtime.errors import InputError, named

_ATTRACTOR_CYCLES = 5000
_ESTIMATED_CYCLES = 150


def phase(canvas: Canvas, run: Run, site: Site = None) -> None:
    """Each pair among three variables, from `site` on."""
    if run.size < 2:
        advice = f"use {named('kind', 'series')}"
        raise InputError(f"{run.stored.path}: a phase portrait needs two variables, and it has one; {advice}")
    run.states("truth", "analysis")
    sites = [(run.site(site) + step) % (run.size + run.hidden) for step in range(min(run.size, 3))]
    pairs = list(itertools.combinations(sites, 2))
    run.head(canvas, "phase portrait")
    panels = canvas.panels(len(pairs), 3, 2.7 + 3.5 / len(pairs), 3.2)
    for axes, (across, up) in zip(panels, pairs, strict=True):
        draw_phase(axes, run, across, up)
    canvas.legend()


def draw_phase(axes: Axes, run: Run, across: int, up: int) -> None:
    whole = "truth" if "truth" in run else "analysis"
    path = np.array([run.recent(whole, site, _ATTRACTOR_CYCLES) for site in (across, up)])
    # Joining the states of a map, or of a flow that is seldom stored, would draw a path that it never took.
    is_smooth = path.shape[1] > 2 and np.abs(np.diff(path, 2)).mean() < 0.5 * np.abs(np.diff(path)).mean()
    axes.plot(*path, "-" if is_smooth else ".", color=GREY, linewidth=0.6 * thin(), markersize=2, label=whole)
    last = f", last {_ESTIMATED_CYCLES} cycles" if run.rows > _ESTIMATED_CYCLES and not run.has_range else ""
    x, y = (Stations(run).observations(run.last_rows(_ESTIMATED_CYCLES), site) for site in (across, up))
    both, of_x, of_y = np.intersect1d(x.row, y.row, return_indices=True)
    if both.size:
        axes.plot(
            x.value[of_x], y.value[of_y], "+", color=colour("observation"), markersize=5, label=f"observation{last}"
        )
    if "analysis" in run and whole == "truth":
        analysis = [run.recent("analysis", site, _ESTIMATED_CYCLES) for site in (across, up)]
        axes.plot(*analysis, ".", color=colour("analysis"), markersize=4, label=f"analysis{last}")
    axes.set(xlabel=run.variable(across), ylabel=run.variable(up))
