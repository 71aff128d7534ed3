"""What the observations are worth: their influence on the analysis, and their impact on a forecast."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.run import Run
from l96run.plots.style import GREY, colour, colour_bar, signed_image, thin, whole_ticks
from l96run.review.impact import impact_of
from l96run.review.influence import influence_of
from l96run.review.repetition import MOST_STATIONS
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named
from l96run.storage.reader import StoredFile


def influence(canvas: Canvas, stored: StoredFile, burn_in: int | None = None) -> None:
    run = Run(stored)
    if not run.is_ours or stored.header.plugins or stored.shapes["station"][0] > MOST_STATIONS:
        _stored_influence(canvas, run, burn_in)
        return
    found = influence_of(run.drawn_part(), run.first_scored(burn_in))
    run.head(canvas, f"influence, mean of {found['analyses']} analyses")
    matrix, diagonal, spectrum = canvas.panels(3, 3, 4.2, 3.2)
    colour_bar(signed_image(matrix, found["matrix"]), matrix, "H K")
    matrix.set(title="The influence matrix", xlabel="observing station", ylabel="analysed station")
    whole_ticks(matrix)
    _by_station(diagonal, found["station"], found["matrix"].diagonal())
    values = found["eigenvalues"]
    spectrum.plot(np.arange(1, values.size + 1), values, ".-")
    spectrum.axhline(0.5, color=GREY, linestyle=":", label="observations and background weigh the same")
    spectrum.set(
        title=f"Its spectrum, which sums to the DFS: {found['dfs']:.3g}", xlabel="direction", ylabel="eigenvalue"
    )
    spectrum.set_ylim(min(0, values.min()), 1.05 * max(0.5, values.max()))
    whole_ticks(spectrum)
    canvas.panel_legend(spectrum)


def _stored_influence(canvas: Canvas, run: Run, burn_in: int | None) -> None:
    """The whole matrix comes from running the experiment again. Its diagonal is in the file."""
    arrays = run.diagnosis(burn_in).arrays
    if not np.isfinite(arrays["influence"]).any():
        raise InputError(f"{run.stored.path}: holds no influence, which needs R and the analysis spread")
    run.head(canvas, "the stored influence; the whole matrix needs a run that can be repeated")
    _by_station(canvas.panel(8, 3.6), arrays["station"], arrays["influence"])


def _by_station(axes: Axes, stations: Array, values: Array) -> None:
    axes.plot(stations, values, ".")
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(title="Each station's influence on itself", xlabel="position of the station", ylabel="diagonal of H K")
    whole_ticks(axes)


def impact(canvas: Canvas, stored: StoredFile, lead: int | None = None, burn_in: int | None = None) -> None:
    run = Run(stored)
    run.require_no_plugin("impact", stored.header.plugins)
    found = impact_of(run.drawn_part(), lead, burn_in=run.first_scored(burn_in))
    if found["total"] is None or found["actual"] is None:
        raise InputError(f"{stored.path}: some forecast overflowed; lower {named('lead')}")
    stations, values, intervals = (np.array(found[key], float) for key in ("station", "impact", "impact_margin"))
    run.head(canvas, f"impact on forecasts of {found['lead']} cycles")
    axes = canvas.panel(9, 3.8)
    helps, harms = values < -intervals, values > intervals
    for chosen, shade, marker, label in (
        (helps, colour(0), "v", "helps"),
        (harms, colour("fault"), "^", "harms"),
        (~helps & ~harms, GREY, "o", "not sure"),
    ):
        if chosen.any():
            look: Any = {"fmt": marker, "color": shade, "markersize": 4, "elinewidth": thin(), "label": label}
            axes.errorbar(stations[chosen], values[chosen], intervals[chosen], **look)
    axes.axhline(0, color=GREY, linewidth=0.6)
    against = "the truth" if found["verified_by"] == "truth" else "later observations"
    axes.set_title(f"Against {against}: sum {found['total']:.3g}, actual {found['actual']:.3g}. Bars: 95% intervals")
    axes.set(xlabel="position of the station", ylabel="change of the MSE")
    whole_ticks(axes)
    canvas.legend()
