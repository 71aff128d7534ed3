"""One page on one run."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l96run.plots.fields import draw_series, space_time
from l96run.plots.parameters import draw_parameter, estimated_options
from l96run.plots.phase import draw_phase
from l96run.plots.run import SHOWN_SITES, Run
from l96run.plots.style import BLUE, GREEN, GREY, ORANGE, STATISTICS, log_scale, note
from l96run.review.diagnosis import Diagnosis, diagnose_file
from l96run.runtime.errors import printable
from l96run.storage.reader import StoredFile


def overview(stored: StoredFile, burn_in: int | None = None) -> Figure:
    run, advice = Run(stored), diagnose_file(stored, burn_in)["advice"]
    diagnosis = run.diagnosis(burn_in)
    extras = ["effective_size"] * ("effective_size" in run) + estimated_options(stored)
    figure = run.figure(
        f"{diagnosis['method']}, {stored.header.completed} cycles".removeprefix("unknown, "),
        11,
        8.2 + 1.8 * len(extras),
    )
    has_phase = not run.is_ring and run.size > 1 and "analysis" in run and "background" in run
    state = ["phase" if has_phase else "field", "field", "field"]
    rows: Any = [
        ["skill"] * 3,
        *([f"extra {name}"] * 3 for name in extras),
        state,
        ["desroziers", "histogram", "inflation"],
    ]
    panels = figure.subplot_mosaic(rows)
    _skill(panels["skill"], run, diagnosis)
    for name in extras:
        _extra(panels[f"extra {name}"], run, name)
    _state(panels, run)
    _desroziers(panels["desroziers"], diagnosis)
    _histogram(panels["histogram"], diagnosis)
    _inflation(panels["inflation"], run, diagnosis)
    figure.supxlabel(textwrap.fill(printable(advice), 150), fontsize=9)
    return figure


def _skill(axes: Axes, run: Run, diagnosis: Diagnosis) -> None:
    time = diagnosis.arrays["time"]
    stage = "analysis" if np.isfinite(diagnosis.arrays["spread_analysis_series"]).any() else "background"
    for key, label, colour in (
        ("rmse_analysis", "analysis RMSE", BLUE),
        (f"spread_{stage}", f"{stage} spread", ORANGE),
    ):
        values = diagnosis.arrays[f"{key}_series"]
        if np.isfinite(values).any():
            axes.plot(time, values, color=colour, linewidth=0.8, label=label + _mean(diagnosis[key]))
    if "smoothed" in run and "truth" in run:
        blocks = run.drawn_part().blocks(("smoothed", "truth"))
        errors = [np.sqrt(((b["smoothed"] - b["truth"])[:, : run.size] ** 2).mean(axis=1)) for b in blocks]
        label = "smoothed RMSE" + _mean(diagnosis.get("rmse_smoothed"))
        axes.plot(run.history("time"), np.concatenate(errors), color=GREEN, linewidth=0.8, label=label)
    title, unit = "Error and spread", "rms over sites" if run.is_ours else "rms over stations"
    if not axes.lines:
        title, unit = "Innovations (there is no truth and no spread)", "rms over stations"
        axes.plot(time, np.sqrt(diagnosis.arrays["innovation_estimated_running"]), label="OMB, running mean")
    if diagnosis["burn_in"]:
        scored = time[-1] * diagnosis["burn_in"] / run.cycles
        axes.axvspan(0, scored, color=GREY, alpha=0.12, linewidth=0, label="burn-in")
    axes.set(xlabel=run.time_label, ylabel=unit, xlim=(0, time[-1]), title=title)
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])  # Room for the legend.
    axes.legend(ncols=4, loc="upper right", borderaxespad=0)


def _mean(value: float | None) -> str:
    return "" if value is None else f", mean {value:.3g}"


def _extra(axes: Axes, run: Run, name: str) -> None:
    if name == "effective_size":
        time = run.history("time")
        axes.plot(time, run.history(name), color=BLUE, linewidth=0.8)
        axes.set(title="Effective sample size", ylabel="members", xlim=(0, time[-1]), ylim=(0, None))
    else:
        draw_parameter(axes, run, name)
        axes.legend(ncols=3)
    axes.set_xlabel(run.time_label)


def _state(panels: dict[str, Axes], run: Run) -> None:
    axes, reference = panels["field"], "truth" if "truth" in run else "background"
    if "analysis" not in run or reference not in run:
        space_time(axes, run, run.recent("omb", slice(0, SHOWN_SITES)), "OMB")
        axes.set_ylabel("station number")
    elif run.is_ring:
        difference = run.recent("analysis") - run.recent(reference)
        space_time(axes, run, difference, f"analysis - {reference}")
        axes.set_title(f"The last {len(difference)} cycles")
    else:
        draw_series(axes, run, 0)
        axes.set_xlabel(run.time_label)
        axes.legend(ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1))
        if "phase" in panels:
            draw_phase(panels["phase"], run, 0, run.size - 1)
            panels["phase"].set_title("Phase portrait")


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
    low, high = axes.get_ylim()
    axes.set_ylim(low, high * (high / low) ** 0.2)
    axes.legend(ncols=3, loc="upper center", borderaxespad=0, columnspacing=0.5, handletextpad=0)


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
    axes.legend(loc="upper right", handlelength=1, borderaxespad=0)


def _inflation(axes: Axes, run: Run, diagnosis: Diagnosis) -> None:
    factor = diagnosis.arrays["inflation_series"]
    axes.set_title("Inflation")
    if not np.isfinite(factor).any():
        note(axes, "none in this method" if run.is_ours else "not known")
        return
    axes.plot(diagnosis.arrays["time"], factor, color=BLUE)
    axes.axhline(1, color=GREY, linestyle=":")
    axes.set(xlabel=run.time_label, ylabel="factor on the variance")
