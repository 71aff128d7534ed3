"""What one observation does to every site: a column of the gain, with and without the taper."""

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.fields import draw_bars
from l96run.plots.maps import Plane
from l96run.plots.run import Run, Site
from l96run.plots.style import GREY, colour, thin, whole_ticks
from l96run.review.one_analysis import Increments
from l96run.runtime.arrays import Array

_QUANTITY = "increment / innovation"
_MOST_MARKERS = 60


def increment(canvas: Canvas, run: Run, site: Site = None, cycle: int | None = None) -> None:
    """By default in the middle of the grid, where the increment does not wrap round, and just after the burn-in.

    The observation is of the first type, unless another is chosen.
    """
    observed = next(iter(run.types().values()))
    gridded = run.of_field(run.layout.names[0])
    position = gridded.position(site := gridded.middle if site is None else gridded.site(site))
    cycle = min(run.first_scored(None) + 1, run.cycles) if cycle is None else cycle
    found = run.analysis_again(canvas, cycle, "the increment").increments(position, observed.stations)
    is_placed = bool(np.isfinite(found.position).all()) and gridded.is_spatial
    subject = f"at {gridded.place(found.position)}" if is_placed else f"by station {found.station}"
    run.head(canvas, f"one observation{f' of {observed.type}' * bool(observed.type)} {subject}, cycle {cycle}")
    curves = {"with the taper" if found.taper is not None else "with no taper": found.own}
    if found.untapered is not None:
        curves["without the taper"] = found.untapered
    elif found.taper is not None:
        canvas.footnote = "The analysis without the taper is too large to do."
    for part in canvas.each(run.fields(), "field"):
        own = {label: values[part.field.part] for label, values in curves.items()}
        units = part.units, observed.units
        quantity = _QUANTITY + (" ({} per {})".format(*units) if all(units) and len(set(units)) > 1 else "")
        if part.is_map:
            _on_maps(canvas, part, site, found, own, quantity)
        else:
            axes = canvas.panel(8, 3.2)
            axes.axhline(0, color=GREY, linewidth=0.6)
            axes.set_ylabel(quantity)
            (_along_sites if part.is_spatial else _by_variable)(canvas, axes, part, found, own)
    canvas.legend()


def _on_maps(canvas: Canvas, run: Run, site: int, found: Increments, curves: dict[str, Array], quantity: str) -> None:
    nearest = run.grid.distance(run.grid.points(), found.position)
    plane = Plane(run, int(nearest.argmin()) if np.isfinite(nearest).all() else site)
    reach = max(np.abs(values[plane.sites]).max() for values in curves.values())
    for axes, (title, values) in zip(plane.panels(canvas, len(curves), 2), curves.items(), strict=True):
        plane.draw(axes, values, quantity, reach)
        plane.mark_site(axes, found.position, "the observation")
        plane.entitle(axes, title)


def _along_sites(canvas: Canvas, axes: Axes, run: Run, found: Increments, curves: dict[str, Array]) -> None:
    for index, (label, values) in enumerate(curves.items()):
        look = canvas.look(index, has_markers=run.size <= _MOST_MARKERS)
        axes.plot(values, **look, label=label, zorder=3 - index)
    place = float(run.along(found.position)) if run.field.on_grid else np.nan
    if np.isfinite(place):
        if found.taper is not None:
            peak = max(next(iter(curves.values())), key=abs)
            look = {"color": colour(2), "alpha": 0.15, "linewidth": 0, "label": "the taper, scaled"}
            axes.fill_between(range(run.size), peak * found.taper[run.field.part], **look)
        axes.axvline(place, color=GREY, linestyle=":", linewidth=thin(), label="the observation")
    axes.set(xlabel=run.site_word, xlim=(-0.5, run.size - 0.5))
    whole_ticks(axes)


def _by_variable(canvas: Canvas, axes: Axes, run: Run, found: Increments, curves: dict[str, Array]) -> None:
    draw_bars(canvas, axes, run, curves)
    if len(run.layout) == 1 and (place := run.along(found.position)) in range(run.size):
        axes.set_xlabel(f"variable ({run.variable(int(place))} is observed)")
