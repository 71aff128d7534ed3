"""Phase portraits: one variable against another, which is how a model with two or three is best seen."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.run import Run, Site
from l96run.plots.stations import StationPlaces
from l96run.plots.style import GREY, colour, thin
from l96run.runtime.errors import InputError, named

_ATTRACTOR_CYCLES = 5000
_ESTIMATED_CYCLES = 150


def phase(canvas: Canvas, run: Run, site: Site = None) -> None:
    """Each pair among three variables from `site` on. Of several fields, two neighbours in each.

    Fields that have one variable each are drawn against each other.
    """
    fields = run.fields(site)
    if sum(part.size for part in fields.values()) < 2:
        advice = f"use {named('kind', 'series')}"
        raise InputError(f"{run.stored.path}: a phase portrait needs two variables, and it has one; {advice}")
    run.states("truth", "analysis")
    run.head(canvas, "phase portrait")
    count = 3 if len(fields) == 1 else 2
    groups = [
        [(part, (part.site(site) + k) % part.size) for k in range(min(part.size, count))] for part in fields.values()
    ]
    if len(groups[0]) == 1:
        groups = [list(itertools.chain(*groups))[:4]]
    pairs = [pair for group in groups for pair in itertools.combinations(group, 2)]
    for axes, pair in zip(canvas.panels(len(pairs), 3, 2.7 + 3.5 / len(pairs), 3.2), pairs, strict=True):
        draw_phase(axes, *pair)
    canvas.legend()


def draw_phase(axes: Axes, across: tuple[Run, int], up: tuple[Run, int]) -> None:
    """Draw one variable against another. Each is given as a field and a site in it."""
    run = across[0]
    whole = "truth" if "truth" in run else "analysis"
    path = np.array([part.recent(whole, site, _ATTRACTOR_CYCLES) for part, site in (across, up)])
    # Joining the states of a map, or of a flow that is seldom stored, would draw a path that it never took.
    is_smooth = path.shape[1] > 2 and all(np.abs(np.diff(x, 2)).mean() <= 0.6 * np.abs(np.diff(x)).mean() for x in path)
    axes.plot(*path, "-" if is_smooth else ".", color=GREY, linewidth=0.6 * thin(), markersize=2, label=whole)
    last = f", last {_ESTIMATED_CYCLES} cycles" if run.rows > _ESTIMATED_CYCLES and not run.has_range else ""
    x, y = (StationPlaces(part).observations(run.last_rows(_ESTIMATED_CYCLES), site) for part, site in (across, up))
    both, of_x, of_y = np.intersect1d(x.row, y.row, return_indices=True)
    if both.size:
        axes.plot(
            x.value[of_x], y.value[of_y], "+", color=colour("observation"), markersize=5, label=f"observation{last}"
        )
    if "analysis" in run and whole == "truth":
        analysis = [part.recent("analysis", site, _ESTIMATED_CYCLES) for part, site in (across, up)]
        axes.plot(*analysis, ".", color=colour("analysis"), markersize=4, label=f"analysis{last}")
    xlabel, ylabel = (part.with_units(part.variable(site)) for part, site in (across, up))
    axes.set(xlabel=xlabel, ylabel=ylabel)
