"""What the observations are worth: their influence on the analysis, and their impact on a forecast."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l96run.plots.run import Run
from l96run.plots.style import BLUE, GREY, RED, colour_bar, legend_below, signed_image
from l96run.review.impact import impact_of
from l96run.review.influence import influence_of
from l96run.review.repetition import MOST_STATIONS
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError
from l96run.storage.reader import StoredFile


def influence(stored: StoredFile, burn_in: int | None = None) -> Figure:
    run = Run(stored)
    if not run.is_ours or stored.header.plugins or stored.shapes["station"][0] > MOST_STATIONS:
        return _stored_influence(run, burn_in)
    found = influence_of(run.drawn_part(), run.first_scored(burn_in))
    figure = run.figure(f"influence, mean of {found['analyses']} analyses", 12.5, 4)
    matrix, diagonal, spectrum = figure.subplots(1, 3)
    colour_bar(signed_image(matrix, found["matrix"]), matrix, "H K")
    matrix.set(title="The influence matrix", xlabel="station that reports", ylabel="station whose analysis moves")
    matrix.locator_params("x", integer=True, min_n_ticks=1)
    _by_station(diagonal, found["station"], found["matrix"].diagonal())
    values = found["eigenvalues"]
    spectrum.plot(np.arange(1, values.size + 1), values, ".-")
    spectrum.axhline(0.5, color=GREY, linestyle=":", label="observations and background weigh the same")
    spectrum.set(
        title=f"Its spectrum, which sums to the DFS: {found['dfs']:.3g}", xlabel="direction", ylabel="eigenvalue"
    )
    spectrum.set_ylim(min(0, values.min()), 1.2 * max(0.5, values.max()))
    spectrum.locator_params("x", integer=True, min_n_ticks=1)
    spectrum.legend(loc="upper right")
    return figure


def _stored_influence(run: Run, burn_in: int | None) -> Figure:
    """The whole matrix comes from running the experiment again. Its diagonal is in the file."""
    arrays = run.diagnosis(burn_in).arrays
    if not np.isfinite(arrays["influence"]).any():
        raise InputError(f"{run.stored.path}: holds no influence, which needs R and the analysis spread")
    figure = run.figure("the stored influence; the whole matrix needs a run that `plot` can repeat", 8, 4)
    _by_station(figure.subplots(), arrays["station"], arrays["influence"])
    return figure


def _by_station(axes: Axes, stations: Array, values: Array) -> None:
    axes.plot(stations, values, ".")
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(title="Each station's influence on itself", xlabel="position of the station", ylabel="diagonal of H K")
    axes.locator_params("x", integer=True, min_n_ticks=1)


def impact(stored: StoredFile, lead: int | None = None, burn_in: int | None = None) -> Figure:
    run = Run(stored)
    run.require_no_plugin("impact", stored.header.plugins)
    found = impact_of(run.drawn_part(), lead, burn_in=run.first_scored(burn_in))
    if found["total"] is None or found["actual"] is None:
        raise InputError(f"{stored.path}: some forecast overflowed; lower --lead")
    stations, values, margins = (np.array(found[key], float) for key in ("station", "impact", "impact_margin"))
    figure = run.figure(f"impact on forecasts of {found['lead']} cycles", 9, 4.2)
    axes = figure.subplots()
    helps, harms = values < -margins, values > margins
    for chosen, colour, label in ((helps, BLUE, "helps"), (harms, RED, "harms"), (~helps & ~harms, GREY, "not sure")):
        if chosen.any():
            axes.errorbar(stations[chosen], values[chosen], margins[chosen], fmt="o", color=colour, ms=4, label=label)
    axes.axhline(0, color=GREY, linewidth=0.6)
    against = "the truth" if found["verified_by"] == "truth" else "later observations"
    axes.set_title(f"Against {against}: sum {found['total']:.3g}, actual {found['actual']:.3g}. Bars: 95% intervals")
    axes.set(xlabel="position of the station", ylabel="change of the mean square error")
    axes.locator_params("x", integer=True, min_n_ticks=1)
    legend_below(figure, axes)
    return figure
