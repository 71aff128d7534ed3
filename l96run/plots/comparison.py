"""Figures of one or more runs together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l96run.plots.labels import file_labels, run_labels
from l96run.plots.run import Run
from l96run.plots.style import COLOURS, GREY, TIME, log_scale, new_figure
from l96run.review.forecast import forecast_errors
from l96run.storage.reader import StoredFile

_SMOOTHING = 25


def _look(index: int) -> dict[str, Any]:
    """Dashes tell runs apart once the colours have run out."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": ("-", "-.", ":")[index // len(COLOURS) % 3]}


def _legend(figure: Figure, lines: Sequence[Any], labels: list[str]) -> None:
    figure.legend(lines, labels, loc="outside lower center", alignment="left")


def compare(files: Sequence[StoredFile], burn_in: int | None = None) -> Figure:
    runs = [Run(stored) for stored in files]
    diagnoses = [run.diagnosis(burn_in) for run in runs]
    has_truth = all(found["rmse_analysis"] is not None for found in diagnoses)
    key, name = ("rmse_analysis", "analysis RMSE") if has_truth else ("innovation_estimated", "innovation variance")
    # Earlier in a window an analysis has seen the future, which a filter's has not.
    windowed = [has_truth and found["rmse_window_end"] is not None for found in diagnoses]
    is_timed = all(run.is_ours for run in runs)
    at_ends = any(windowed) and not all(windowed)
    figure = new_figure("Runs compared", 11, 5.4 + 0.5 * len(files))
    panels = figure.subplot_mosaic([["time", "time"], ["mean", "ratio"]], height_ratios=[3, 1 + 0.3 * len(files)])
    for row, (run, found) in enumerate(zip(runs, diagnoses, strict=True)):
        time, values = found.arrays["time"], found.arrays[f"{key}_series" if has_truth else f"{key}_running"]
        kernel = np.ones(max(1, min(_SMOOTHING if has_truth else 1, values.size // 20)))
        smooth = np.convolve(values, kernel / kernel.size, "valid")
        time = time if is_timed else time * (run.cycles / time[-1])
        end: dict[str, Any] = {"marker": "X", "markevery": [-1], "markersize": 8} if run.caveat else {}
        panels["time"].plot(time[kernel.size - 1 :], smooth, **_look(row), **end)
        _bar(panels["mean"], row, run, found["rmse_window_end" if at_ends and windowed[row] else key])
        _bar(panels["ratio"], row, run, found["consistency_ratio"])
    panels["time"].set(xlabel=TIME if is_timed else "cycle", ylabel=f"{name}, running mean")
    log_scale(panels["time"])
    panels["ratio"].axvline(1, color=GREY, linestyle=":")
    for panel, title, ticks in (
        ("mean", f"mean {name}" + at_ends * " (at window ends, where a method has windows)", file_labels(files)),
        ("ratio", "consistency ratio (below 1 is overconfident)", [""] * len(files)),
    ):
        panels[panel].set_yticks(range(len(files)), ticks)
        panels[panel].set(xlabel=title, ylim=(len(files) - 0.5, -0.5), xmargin=0.12)
        panels[panel].set_xlim(left=0)
    labels = [
        f"{label} ({run.caveat})" if run.caveat else label for label, run in zip(run_labels(files), runs, strict=True)
    ]
    _legend(figure, panels["time"].lines, labels)
    return figure


def _bar(axes: Axes, row: int, run: Run, value: float | None) -> None:
    """The mean of a run that overflowed would speak only of the time before."""
    is_shown = value is not None and not run.caveat
    bars = axes.barh(row, (value or 0) if is_shown else 0, color=_look(row)["color"])
    axes.bar_label(bars, [f"{value:.3g}" if is_shown else "overflow" if run.caveat else "none"], padding=3)


def forecast(files: Sequence[StoredFile], lead: int | None = None, burn_in: int | None = None) -> Figure:
    runs = [Run(stored) for stored in files]
    figure = new_figure("Forecast error growth", 8, 4.4 + 0.25 * len(files))
    axes, labels = figure.subplots(), []
    for index, (run, label) in enumerate(zip(runs, run_labels(files), strict=True)):
        run.require_no_plugin("forecast", ("model", "observations.operator", "observations.assumed.operator"))
        errors = forecast_errors(run.drawn_part(), lead, burn_in=run.first_scored(burn_in))
        key, name = ("rmse", "RMSE") if "truth" in run else ("rms_omf", "rms observation - forecast")
        axes.plot(errors["time"], np.array(errors[key], float), **_look(index))
        labels.append(f"{name} of {label}" + (run.caveat and f" ({run.caveat})"))
        if "analysis_ensemble" in run:
            axes.plot(errors["time"], np.array(errors["spread"], float), "--", color=_look(index)["color"])
            labels.append("its spread")
    axes.set(xlabel="lead time (model units)", ylabel="rms over sites", xlim=(0, None), ylim=(0, None))
    _legend(figure, axes.lines, labels)
    return figure
