"""Errors and spreads against time, of one run or of several, and how a forecast's error grows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.labels import file_labels, run_labels
from l96run.plots.run import Run
from l96run.plots.style import GREY, TIME, from_zero, log_scale, thin
from l96run.review.forecast import forecast_errors
from l96run.runtime.arrays import Array, ratio
from l96run.storage.reader import StoredFile

_MOST_POINTS = 2000
_SMOOTHING = 25
_WIDE_RANGE = 8


class Curve(NamedTuple):
    """The rms over sites or stations of a dataset, or of its difference from another."""

    label: str
    names: tuple[str, ...]
    look: int


ANALYSIS_RMSE, RMS_OMB = Curve("analysis RMSE", ("analysis", "truth"), 0), Curve("rms OMB", ("omb",), 2)
_BACKGROUND_RMSE = Curve("background RMSE", ("background", "truth"), 2)
_RMS_OMA = Curve("rms OMA", ("oma",), 0)
_SMOOTHED_RMSE = Curve("smoothed RMSE", ("smoothed", "truth"), 4)
_SPREADS = Curve("analysis spread", ("analysis_spread",), 1), Curve("background spread", ("background_spread",), 1)


def rms_series(run: Run, curve: Curve) -> Array:
    """For each row drawn. NaN where nothing is known."""
    parts = []
    for block in run.drawn_part().blocks(curve.names, every_cycle=False):
        first, *others = (block[name] for name in curve.names)
        parts.append(rms_by_row((first - sum(others))[:, : None if curve.names[0] in ("omb", "oma") else run.size]))
    return np.concatenate(parts)


def rms_by_row(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.sqrt(ratio(np.nansum(np.square(values), axis=1), (~np.isnan(values)).sum(axis=1)))


def thinned(time: Array, values: Array, length: int = 1) -> tuple[Array, Array]:
    """Running means over `length` rows, or over more if there would be too many points."""
    step = -(-values.size // _MOST_POINTS)
    length = max(length, step)
    if length == 1:
        return time, values
    sums, counts = (np.concatenate([[0], np.cumsum(x)]) for x in (np.nan_to_num(values), ~np.isnan(values)))
    ends = np.arange(values.size, length - 1, -step)[::-1]
    return time[ends - 1], ratio(sums[ends] - sums[ends - length], counts[ends] - counts[ends - length])


def rmse(canvas: Canvas, files: Sequence[StoredFile], burn_in: int | None = None) -> None:
    runs, axes = [Run(stored) for stored in files], canvas.panel(8, 3.4)
    if len(runs) == 1:
        runs[0].head(canvas)
        draw_errors(canvas, axes, runs[0], burn_in, has_background=True)
        canvas.legend()
    else:
        means = [_mean(run, rms_series(run, _shared_curve(runs)), run.first_scored(burn_in)) for run in runs]
        draw_runs(canvas, axes, runs, means)


def draw_errors(canvas: Canvas, axes: Axes, run: Run, burn_in: int | None, has_background: bool = False) -> None:
    def held(*curves: Curve) -> dict[Curve, Array]:
        found = {curve: rms_series(run, curve) for curve in curves if all(name in run for name in curve.names)}
        return {curve: values for curve, values in found.items() if np.isfinite(values).any()}

    errors = held(ANALYSIS_RMSE, *[_BACKGROUND_RMSE] * has_background, _SMOOTHED_RMSE)
    if not errors:
        run.stored.need(*(ANALYSIS_RMSE if _had_truth(run) else RMS_OMB).names, every_cycle=False)
    curves = (errors or held(RMS_OMB, _RMS_OMA)) | (held(_SPREADS[0]) or held(_SPREADS[1]))
    time, first = run.history("time"), run.first_scored(burn_in)
    for curve, values in curves.items():
        look: dict[str, Any] = canvas.look(curve.look) | {"linewidth": thin(), "marker": "o" if time.size == 1 else ""}
        look["zorder"] = 1.9 if curve is _BACKGROUND_RMSE else 2
        axes.plot(*thinned(time, values), **look, label=curve.label + _mean(run, values, first))
    if first:
        axes.axvspan(0, time[-1] * first / run.cycles, color=GREY, alpha=0.15, linewidth=0, label="burn-in")
    subject = "RMSE" if errors else "rms departure"
    has_spread = any(curve in curves for curve in _SPREADS)
    axes.set(xlabel=run.time_label, ylabel=subject + " and spread" * has_spread, xlim=(0, time[-1]))
    from_zero(axes)


def _had_truth(run: Run) -> bool:
    return "truth" in run or "truth" in run.stored.left_out


def _mean(run: Run, values: Array, first: int) -> str:
    """Not of a thinned result, where it would differ from the summary's."""
    scored = values[first:][np.isfinite(values[first:])]
    return f", mean {scored.mean():.3g}" if scored.size and run.stored.thinning.every == 1 else ""


def _shared_curve(runs: Sequence[Run]) -> Curve:
    return ANALYSIS_RMSE if all(map(_had_truth, runs)) else RMS_OMB


def draw_runs(canvas: Canvas, axes: Axes, runs: Sequence[Run], remarks: Sequence[str] = ()) -> None:
    """With the figure's legend, in which a run's remark follows its name."""
    curve = _shared_curve(runs)
    is_timed, lengths = all(run.is_ours for run in runs), [max(1, min(_SMOOTHING, run.rows // 20)) for run in runs]
    entries = {}
    for index, (run, label) in enumerate(zip(runs, run_labels([run.stored for run in runs]), strict=True)):
        time, values = run.history("time") if is_timed else run.stored.cycle_numbers, rms_series(run, curve)
        end: dict[str, Any] = {"marker": "X", "markevery": [-1]} if run.caveat else {}
        label += f" ({run.caveat})" if run.caveat else remarks[index] if remarks else ""
        (entries[label],) = axes.plot(*thinned(time, values, lengths[index]), **canvas.look(index) | end, label=label)
    axes.set(xlabel=TIME if is_timed else "cycle", ylabel=curve.label + ", running mean" * (max(lengths) > 1))
    low, high = axes.dataLim.intervaly
    if high > _WIDE_RANGE * low > 0:
        log_scale(axes)
    else:
        from_zero(axes)
    canvas.legend(entries)


def compare(canvas: Canvas, files: Sequence[StoredFile], burn_in: int | None = None) -> None:
    runs = [Run(stored) for stored in files]
    diagnoses = [run.diagnosis(burn_in) for run in runs]
    has_truth = all(found["rmse_analysis"] is not None for found in diagnoses)
    key, name = ("rmse_analysis", "analysis RMSE") if has_truth else ("innovation_estimated", "innovation variance")
    # Earlier in a window an analysis has seen the future, which a filter's has not.
    windowed = [has_truth and found["rmse_window_end"] is not None for found in diagnoses]
    at_ends = any(windowed) and not all(windowed)
    canvas.title = "Runs compared"
    panels = canvas.mosaic([["time", "time"], ["mean", "ratio"]], 11, [3.4, 1 + 0.32 * len(files)])
    draw_runs(canvas, panels["time"], runs)
    for row, (run, found) in enumerate(zip(runs, diagnoses, strict=True)):
        colour = canvas.look(row)["color"]
        _bar(panels["mean"], row, run, colour, found["rmse_window_end" if at_ends and windowed[row] else key])
        _bar(panels["ratio"], row, run, colour, found["consistency_ratio"])
    panels["ratio"].axvline(1, color=GREY, linestyle=":", zorder=0.5)
    names = [name if len(name) < 19 else f"{name[:8]}…{name[-9:]}" for name in file_labels(files)]
    for panel, title in (
        ("mean", f"mean {name}" + at_ends * " (at window ends, where a method has windows)"),
        ("ratio", "consistency ratio (below 1 is overconfident)"),
    ):
        panels[panel].set_yticks(range(len(files)), names)
        panels[panel].set(xlabel=title, ylim=(len(files) - 0.5, -0.5), xmargin=0.22)
        panels[panel].set_xlim(left=0)


def _bar(axes: Axes, row: int, run: Run, colour: str, value: float | None) -> None:
    """The mean of a run that overflowed would speak only of the time before."""
    is_shown = value is not None and not run.caveat
    bars = axes.barh(row, (value or 0) if is_shown else 0, color=colour)
    backing = {"facecolor": axes.get_facecolor(), "linewidth": 0, "pad": 0.5}
    axes.bar_label(
        bars, [f"{value:.3g}" if is_shown else "overflow" if run.caveat else "none"], padding=3, bbox=backing
    )


def forecast(canvas: Canvas, files: Sequence[StoredFile], lead: int | None = None, burn_in: int | None = None) -> None:
    runs = [Run(stored) for stored in files]
    canvas.title = "Forecast error growth"
    axes, entries, quantities = canvas.panel(8, 3.8), {}, dict[str, None]()
    for index, (run, label) in enumerate(zip(runs, run_labels(files), strict=True)):
        run.require_no_plugin(("model", "observations.operator", "observations.assumed.operator"), "forecast")
        errors = forecast_errors(run.drawn_part(), lead, burn_in=run.first_scored(burn_in))
        curves = {"rmse": "RMSE"} if "truth" in run else {"rms_omf": "rms observation − forecast"}
        curves |= {"spread": "spread"} if "analysis_ensemble" in run else {}
        for key, name in curves.items():
            look = canvas.look(index)
            if key == "spread":  # Like its run's error, but for the rings.
                look |= {"linewidth": thin(), "marker": "o", "markersize": 3.5, "fillstyle": "none", "markevery": 0.06}
            (line,) = axes.plot(errors["time"], np.array(errors[key], float), **look)
            entries[f"{name} of {label}" + (run.caveat and f" ({run.caveat})")] = line
            quantities[name] = None
    axes.set(xlabel="lead time (model units)", ylabel=" and ".join(quantities), xlim=(0, None))
    from_zero(axes)
    canvas.legend(entries)
