"""Figures of one or more runs together."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from l96run.errors import printable
from l96run.plots.style import GREY, TIME, log_scale, new_figure
from l96run.review.diagnosis import diagnose_file
from l96run.review.forecast import forecast_errors
from l96run.storage.reader import StoredFile

_SMOOTHING = 25


def _labels(files: Sequence[StoredFile]) -> list[str]:
    stems = [stored.path.stem for stored in files]
    return list(map(printable, stems if len(set(stems)) == len(stems) else (str(stored.path) for stored in files)))


def compare(files: Sequence[StoredFile], burn_in: int | None = None) -> Figure:
    diagnoses, labels = [diagnose_file(stored, burn_in) for stored in files], _labels(files)
    has_truth = all("truth" in stored for stored in files)
    key, name = ("rmse_analysis", "analysis RMSE") if has_truth else ("innovation_estimated", "innovation variance")
    figure = new_figure("Runs compared", 11, 5.4 + 0.3 * len(files))
    panels = figure.subplot_mosaic([["time", "time"], ["mean", "ratio"]], height_ratios=[3, 1 + 0.3 * len(files)])
    for row, found in enumerate(diagnoses):
        time, values = found.arrays["time"], found.arrays[f"{key}_series" if has_truth else f"{key}_running"]
        kernel = np.ones(min(_SMOOTHING if has_truth else 1, values.size))
        smooth = np.convolve(values, kernel / kernel.size, "valid")
        (line,) = panels["time"].plot(time[kernel.size - 1 :], smooth)
        for panel, value in (("mean", found[key]), ("ratio", found["consistency_ratio"])):
            bars = panels[panel].barh(row, np.nan if value is None else value, color=line.get_color())
            panels[panel].bar_label(bars, fmt="{:.3g}", padding=3)
    panels["time"].set(xlabel=TIME, ylabel=f"{name}, running mean")
    log_scale(panels["time"])
    panels["time"].legend(panels["time"].lines, labels, ncols=2)
    panels["ratio"].axvline(1, color=GREY, linestyle=":")
    for panel, title, ticks in (
        ("mean", f"mean {name}", labels),
        ("ratio", "consistency ratio", [""] * len(labels)),
    ):
        panels[panel].set_yticks(range(len(files)), ticks)
        panels[panel].set(xlabel=title, ylim=(len(files) - 0.5, -0.5), xmargin=0.12)
    return figure


def forecast(files: Sequence[StoredFile], lead: int | None = None, burn_in: int | None = None) -> Figure:
    figure = new_figure("Forecast error growth", 8, 4.6)
    axes, labels = figure.subplots(), []
    for stored, label in zip(files, _labels(files), strict=True):
        errors = forecast_errors(stored, lead, burn_in=burn_in)
        key, name = ("rmse", "RMSE") if "truth" in stored else ("rms_omf", "rms observation - forecast")
        (line,) = axes.plot(errors["time"], np.array(errors[key], float))
        labels.append(f"{label}: {name}")
        if "analysis_ensemble" in stored:
            axes.plot(errors["time"], np.array(errors["spread"], float), "--", color=line.get_color())
            labels.append(f"{label}: spread")
    axes.set(xlabel="lead time (model units)", ylabel="rms over sites", xlim=(0, None), ylim=(0, None))
    axes.legend(axes.lines, labels)
    return figure
