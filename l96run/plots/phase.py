"""Phase portraits: one variable against another, which is how a model with two or three is best seen."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l96run.plots.run import Run
from l96run.plots.style import BLUE, GREY, ORANGE, legend_below
from l96run.runtime.errors import InputError
from l96run.storage.reader import StoredFile

_ATTRACTOR_CYCLES = 5000
_ESTIMATED_CYCLES = 150


def phase(stored: StoredFile, site: int | None = None) -> Figure:
    """Each pair among three variables, from `site` on."""
    run = Run(stored)
    if run.size < 2:
        raise InputError(f"{stored.path}: a phase portrait needs two variables, and it has one; use --kind series")
    run.check_site(site or 0)
    run.states("truth", "analysis")
    sites = [((site or 0) + step) % (run.size + run.hidden) for step in range(min(run.size, 3))]
    pairs = list(itertools.combinations(sites, 2))
    figure = run.figure("phase portrait", 3.5 + 2.7 * len(pairs), 4.4)
    panels = figure.subplots(1, len(pairs), squeeze=False)[0]
    for axes, (across, up) in zip(panels, pairs, strict=True):
        draw_phase(axes, run, across, up)
    legend_below(figure, max(panels, key=lambda axes: len(axes.lines)))
    return figure


def draw_phase(axes: Axes, run: Run, across: int, up: int) -> None:
    whole = "truth" if "truth" in run else "analysis"
    path = np.array([run.recent(whole, site, _ATTRACTOR_CYCLES) for site in (across, up)])
    # Joining the states of a map, or of a flow that is seldom stored, would draw a path that it never took.
    is_smooth = path.shape[1] > 2 and np.abs(np.diff(path, 2)).mean() < 0.5 * np.abs(np.diff(path)).mean()
    axes.plot(*path, "-" if is_smooth else ".", color=GREY, linewidth=0.5, markersize=2, label=whole)
    last = f", last {_ESTIMATED_CYCLES} cycles" if run.rows > _ESTIMATED_CYCLES else ""
    stations = [run.stations_at(site) for site in (across, up)]
    if all(stations):
        observed = [run.recent("observation", found[0], _ESTIMATED_CYCLES) for found in stations]
        axes.plot(*observed, "+", color=ORANGE, markersize=5, label=f"observation{last}")
    if "analysis" in run and whole == "truth":
        analysis = [run.recent("analysis", site, _ESTIMATED_CYCLES) for site in (across, up)]
        axes.plot(*analysis, ".", color=BLUE, markersize=4, label=f"analysis{last}")
    axes.set(xlabel=run.variable(across), ylabel=run.variable(up))
