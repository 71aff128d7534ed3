"""What the observations are worth: their influence on the analysis, and their impact on a forecast."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.maps import Plane
from l96run.plots.run import SHOWN_CYCLES, Run
from l96run.plots.stations import StationPlaces
from l96run.plots.style import GREY, colour, colour_bar, reach_of, signed_image, signed_scale, thin, whole_ticks
from l96run.review.impact import impact_of
from l96run.review.influence import influence_of
from l96run.review.repetition import MOST_STATIONS
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named

_MOST_DOTS = 3000


def influence(canvas: Canvas, run: Run, burn_in: int | None = None) -> None:
    if (
        not run.is_ours
        or run.stored.moves
        or run.stored.header.plugins
        or run.stored.shapes["station"][0] > MOST_STATIONS
    ):
        _stored_influence(canvas, run, burn_in)
        return
    found = influence_of(run.drawn_part(), run.first_scored(burn_in))
    run.head(canvas, f"influence, mean of {found['analyses']} analyses")
    types, withheld, HK = run.types(), _withheld(canvas, run), found["matrix"]
    matrix, *diagonal, spectrum = canvas.panels(2 + (len(run.station_types) == 1), 3, 4.2, 3.2)
    HK[withheld] = HK[:, withheld] = np.nan
    # Between two types H K has the ratio of their units, so each is measured in its assumed errors.
    sizes = np.ones(len(HK)) if diagonal else np.sqrt(np.fmin.reduce(run.stored.read("r", run.last_rows(SHOWN_CYCLES))))
    colour_bar(
        signed_image(matrix, HK * sizes / sizes[:, None]), matrix, "H K" + ", in units of the errors" * (not diagonal)
    )
    matrix.set(title="The influence matrix", xlabel="observing station", ylabel="analysed station")
    whole_ticks(matrix)
    for part in canvas.each(types, "type") if not diagonal else [run]:
        _by_station(
            diagonal[0] if diagonal else _panel(canvas, run),
            run,
            found["station"][part.stations],
            HK.diagonal()[part.stations],
        )
    values = found["eigenvalues"]
    spectrum.plot(np.arange(1, values.size + 1), values, ".-")
    spectrum.axhline(0.5, color=GREY, linestyle=":", label="observations and background weigh the same")
    dfs, cycles = found["dfs"], found["eigenvalues"].size // len(found["station"])
    per = f"{dfs:.3g} per window of {cycles} cycles, or " * (cycles > 1) + f"{dfs / cycles:.3g} per cycle"
    spectrum.set(title=f"Its spectrum, which sums to the DFS: {per}", xlabel="direction", ylabel="eigenvalue")
    spectrum.set_ylim(min(0, values.min()), 1.05 * max(0.5, values.max()))
    whole_ticks(spectrum)
    canvas.panel_legend(spectrum)


def _stored_influence(canvas: Canvas, run: Run, burn_in: int | None) -> None:
    """Draw only the diagonal of H K, which is stored. The whole matrix needs the experiment to run again."""
    if StationPlaces(run).move:
        run.stored.need("influence", "position", every_cycle=False)
        rows = run.last_rows(max(1, _MOST_DOTS // run.stored.shapes["station"][0]))
        first = min(run.first_scored(burn_in) // run.stored.thinning.every, run.rows - 1)
        positions, values = (
            run.stored.read(name, slice(max(rows.start, first), run.rows)) for name in ("position", "influence")
        )
        run.head(canvas, f"the influence of each observation of the last {len(values)} stored cycles")
    else:
        positions, values = np.asarray(run.stored.positions)[None], run.diagnosis(burn_in).arrays["influence"][None]
        run.head(canvas, "the stored influence; the whole matrix needs a run that can be repeated")
    values = np.where(_withheld(canvas, run), np.nan, values)
    if not np.isfinite(values).any():
        raise InputError(f"{run.stored.path}: holds no influence, which needs R and the analysis spread")
    for part in canvas.each(run.types(), "type"):
        _by_station(_panel(canvas, run), run, *(np.concatenate(x[:, part.stations]) for x in (positions, values)))


def _withheld(canvas: Canvas, run: Run) -> Array:
    """Which stations were withheld, with a footnote on them. Drawn as 0, they would look useless."""
    withheld = StationPlaces(run).withheld
    if withheld.any():
        canvas.footnote = f"Withheld stations are left out: {withheld.sum()} of {withheld.size}."
    return withheld


def _panel(canvas: Canvas, run: Run) -> Axes:
    return Plane(run).panels(canvas, 1, 1)[0] if _is_flat_map(run) else canvas.panel(8, 3.6)


def _is_flat_map(run: Run) -> bool:
    return len(run.long_axes) == 2


def _across(axes: Axes, run: Run, positions: Array) -> Array:
    """Label the x axis, and return the stations' coordinates along the grid's first long axis."""
    axis = run.long_axes[0]
    axes.set_xlabel(f"{run.grid.axes[axis]} of the station" if run.is_map else "position of the station")
    whole_ticks(axes)
    return run.grid.split(positions)[axis]


def _by_station(axes: Axes, run: Run, positions: Array, values: Array) -> None:
    axes.set_title("Each station's influence on itself")
    if _is_flat_map(run):
        Plane(run).scatter(axes, positions, values, "diagonal of H K", vmin=min(0, np.nanmin(values)))
        return
    axes.plot(_across(axes, run, positions), values, ".")
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set_ylabel("diagonal of H K")


def impact(canvas: Canvas, run: Run, lead: int | None = None, burn_in: int | None = None) -> None:
    run.require_no_plugin(run.stored.header.plugins, "impact")
    StationPlaces(run).require_fixed("the impact of each station")
    found = impact_of(run.drawn_part(), lead, burn_in=run.first_scored(burn_in))
    if run.field.start and not found["fields"]:
        raise InputError(
            f"{run.stored.path}: has no truth, so the impact is on its observations; remove {named('field')}"
        )
    found |= found["fields"].get(run.field.name, {})
    if found["total"] is None or found["actual"] is None:
        raise InputError(f"{run.stored.path}: some forecast overflowed; lower {named('lead')}")
    against = (
        "the truth" + f" of {run.name}" * bool(run.name) if found["verified_by"] == "truth" else "later observations"
    )
    run.head(canvas, f"impact on forecasts of {found['lead']} cycles, against {against}")
    canvas.title += f"\nsum {found['total']:.3g}, actual {found['actual']:.3g}"
    for part in canvas.each(run.types(), "type"):
        used = ~_withheld(canvas, run)[part.stations]
        axes = _panel(canvas, run)
        _impacts(
            axes,
            run,
            *(np.array(found[key], float)[part.stations][used] for key in ("station", "impact", "impact_margin")),
        )
    canvas.legend(title="by the 95% interval")


def _impacts(axes: Axes, run: Run, stations: Array, values: Array, intervals: Array) -> None:
    quantity = run.with_units("change of the MSE", 2) if "truth" in run else "change of the MSE"
    helps, harms = values < -intervals, values > intervals
    groups = [
        (chosen, shade, marker, label)
        for chosen, shade, marker, label in (
            (helps, colour(0), "v", "helps"),
            (harms, colour("fault"), "^", "harms"),
            (~helps & ~harms, GREY, "o", "not sure"),
        )
        if chosen.any()
    ]
    if _is_flat_map(run):
        plane, scale = Plane(run), signed_scale(reach_of(values))
        for index, (chosen, _, marker, label) in enumerate(groups):
            bar = quantity if index == 0 else None
            plane.scatter(axes, stations[chosen], values[chosen], bar, marker=marker, edgecolors=GREY, **scale)
            axes.plot([], [], marker, color=GREY, fillstyle="none", label=label)
    else:
        across = _across(axes, run, stations)
        for chosen, shade, marker, label in groups:
            look: Any = {"fmt": marker, "color": shade, "markersize": 4, "elinewidth": thin(), "label": label}
            axes.errorbar(across[chosen], values[chosen], intervals[chosen], **look)
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.set_ylabel(quantity)
