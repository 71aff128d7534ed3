"""One page on one run."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l96run.plots.fields import recent, space_time
from l96run.plots.style import BLUE, GREEN, GREY, ORANGE, STATISTICS, TIME, log_scale, new_figure, note
from l96run.review.diagnosis import Diagnosis, diagnose_file
from l96run.storage.reader import StoredFile


def overview(stored: StoredFile, burn_in: int | None = None) -> Figure:
    diagnosis = diagnose_file(stored, burn_in)
    figure = new_figure(f"{stored.path.name}: {diagnosis['method']}, {diagnosis['cycles']} cycles", 11, 8.2)
    panels = figure.subplot_mosaic([["skill"] * 3, ["field"] * 3, ["desroziers", "histogram", "inflation"]])
    _skill(panels["skill"], diagnosis)
    reference = "truth" if "truth" in stored else "background"
    difference = recent(stored, "analysis") - recent(stored, reference)
    space_time(panels["field"], stored, difference, f"analysis - {reference}")
    panels["field"].set_title(f"The last {len(difference)} cycles")
    _desroziers(panels["desroziers"], diagnosis)
    _histogram(panels["histogram"], diagnosis)
    _inflation(panels["inflation"], diagnosis)
    figure.supxlabel(textwrap.fill(diagnosis["advice"], 150), fontsize=9)
    return figure


def _skill(axes: Axes, diagnosis: Diagnosis) -> None:
    time = diagnosis.arrays["time"]
    stage = "analysis" if np.isfinite(diagnosis.arrays["spread_analysis_series"]).any() else "background"
    for key, label, colour in (
        ("rmse_analysis", "analysis RMSE", BLUE),
        (f"spread_{stage}", f"{stage} spread", ORANGE),
    ):
        values = diagnosis.arrays[f"{key}_series"]
        if np.isfinite(values).any():
            mean = "" if diagnosis[key] is None else f", mean {diagnosis[key]:.3g}"
            axes.plot(time, values, color=colour, linewidth=0.8, label=label + mean)
    if not axes.lines:
        note(axes, "no truth and no spread")
        return
    scored = time[-1] * min(1, diagnosis["burn_in"] / diagnosis["cycles"])
    axes.axvspan(0, scored, color=GREY, alpha=0.12, linewidth=0, label="burn-in")
    axes.set(xlabel=TIME, ylabel="rms over sites", xlim=(0, time[-1]), ylim=(0, None), title="Error and spread")
    axes.legend(ncols=3, loc="best")


def _desroziers(axes: Axes, diagnosis: Diagnosis) -> None:
    axes.set_title("Desroziers statistics")
    views = (("estimated", "o", BLUE), ("assumed", "s", ORANGE), ("actual", "^", GREEN))
    for offset, (view, marker, colour) in enumerate(views, -1):
        values = np.array([diagnosis[f"{name}_{view}"] for name in STATISTICS], float)
        if (values > 0).any():
            shown = np.where(values > 0, values, np.nan)
            axes.plot(np.arange(4) + 0.18 * offset, shown, marker, color=colour, label=view)
    if not axes.lines:
        note(axes, "no observation after the burn-in")
        return
    axes.set(ylabel="variance per observation", xlim=(-0.5, 3.5))
    axes.set_xticks(range(4), STATISTICS.values())
    log_scale(axes)
    axes.legend()


def _histogram(axes: Axes, diagnosis: Diagnosis) -> None:
    centres, counts = diagnosis.arrays["normalised_omb"], diagnosis.arrays["omb_histogram"]
    axes.set_title("Innovations")
    if not counts.any():
        note(axes, "no assumed variance")
        return
    width = centres[1] - centres[0]
    axes.bar(centres, counts / (counts.sum() * width), width, color=BLUE, alpha=0.6, label="OMB")
    axes.plot(centres, np.exp(-(centres**2) / 2) / np.sqrt(2 * np.pi), color="black", label="expected")
    reach = max(4.0, np.abs(centres[counts > 0]).max() + width)
    axes.set(xlabel="OMB / assumed standard deviation", ylabel="density", xlim=(-reach, reach))
    axes.legend()


def _inflation(axes: Axes, diagnosis: Diagnosis) -> None:
    factor = diagnosis.arrays["inflation_series"]
    axes.set_title("Inflation")
    if not np.isfinite(factor).any():
        note(axes, "none in this method")
        return
    axes.plot(diagnosis.arrays["time"], factor, color=BLUE)
    axes.axhline(1, color=GREY, linestyle=":")
    axes.set(xlabel=TIME, ylabel="factor on the variance")
