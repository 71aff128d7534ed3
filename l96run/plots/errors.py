"""Errors and spreads against time, of one run or of several, and how a forecast's error grows."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from l96run.innovations.mask import counted
from l96run.plots.canvas import Canvas
from l96run.plots.labels import file_labels, run_labels
from l96run.plots.run import Run
from l96run.plots.style import GREY, from_zero, log_scale, note, thin
from l96run.review.forecast import forecast_errors
from l96run.runtime.arrays import Array, ratio
from l96run.runtime.errors import InputError, printable

_MOST_POINTS = 2000
_SMOOTHING = 25
_WIDE_RANGE = 8
_MOST_TYPES = 4
_MOST_DESCRIBED, _MOST_NAMED = 12, 32
"""The most runs whose settings fit in a legend, and the most whose names do."""


class Curve(NamedTuple):
    """The rms over sites or stations of a dataset, or of its difference from another."""

    label: str
    names: tuple[str, ...]
    look: int


ANALYSIS_RMSE, RMS_OMB = Curve("analysis RMSE", ("analysis", "truth"), 0), Curve("rms OMB", ("omb",), 2)
_BACKGROUND_RMSE = Curve("background RMSE", ("background", "truth"), 2)
_RMS_OMA = Curve("rms OMA", ("oma",), 0)
_SMOOTHED_RMSE = Curve("smoothed RMSE", ("smoothed", "truth"), 4)
ANALYSIS_SPREAD = Curve("analysis spread", ("analysis_spread",), 1)
_SPREADS = ANALYSIS_SPREAD, Curve("background spread", ("background_spread",), 1)


def rms_series(run: Run, curve: Curve) -> Array:
    """The curve's value at each row that is drawn, or NaN where nothing is known."""
    parts = []
    blocks = run.station_blocks if curve in (RMS_OMB, _RMS_OMA) else run.blocks
    for block in blocks(*curve.names, every_cycle=False):
        first, *others = (block[name] for name in curve.names)
        parts.append(rms_by_row(first - sum(others)))
    return np.concatenate(parts)


def rms_by_row(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.sqrt(ratio(np.nansum(np.square(values), axis=1), (~np.isnan(values)).sum(axis=1)))


def thinned(time: Array, values: Array) -> tuple[Array, Array]:
    """A long curve reduced to the lowest and highest point of each stretch, so that every peak is still drawn."""
    if values.size <= _MOST_POINTS:
        return time, values
    length = -(-2 * values.size // _MOST_POINTS)
    stretches = np.append(values, np.full(-values.size % length, np.nan)).reshape(-1, length)
    lows, highs = (np.where(np.isnan(stretches), np.inf, sign * stretches).argmin(axis=1) for sign in (1, -1))
    kept = np.unique([0, values.size - 1, *(np.array([lows, highs]) + length * np.arange(len(stretches))).flat])
    return time[kept], values[kept]


def running_mean(values: Array, length: int) -> Array:
    """The mean of each value and those just before it, `length` in all, without NaN."""
    sums, counts = (np.convolve(x, np.ones(length))[: values.size] for x in (np.nan_to_num(values), ~np.isnan(values)))
    return ratio(sums, counts)


def rmse(canvas: Canvas, runs: Sequence[Run], burn_in: int | None = None) -> None:
    for parts in each_in_common(canvas, runs):
        axes = canvas.panel(8, 3.4)
        if len(runs) == 1:
            runs[0].head(canvas)
            draw_errors(canvas, axes, parts[0], burn_in, has_background=True)
            canvas.legend(has_numbers=True)
        else:
            means = [_mean(run, rms_series(run, _shared_curve(runs)), run.first_scored(burn_in)) for run in parts]
            _draw_runs(canvas, axes, parts, means)


def each_in_common(
    canvas: Canvas, runs: Sequence[Run], by_type: bool = False, spare_rows: int = 0
) -> Iterator[list[Run]]:
    """Yield the runs for each field or type that they all have. Runs that share none are compared by their first."""
    by_type = by_type or len({run.shows_truth for run in runs}) > 1
    every = [run.types() if by_type else run.scored_parts() for run in runs]
    shared = {name: [own[name] for own in every] for name in every[0] if all(name in own for own in every)}
    if len(runs) > 1:  # An unobserved field without a truth has only a spread.
        shared = {name: parts for name, parts in shared.items() if parts[0].stations != slice(0)}
    option = "field" if runs[0].shows_truth and not by_type else "type"
    return canvas.each(shared or {"": [next(iter(own.values())) for own in every]}, option, spare_rows)


def draw_errors(canvas: Canvas, axes: Axes, run: Run, burn_in: int | None, has_background: bool = False) -> None:
    def held(*curves: Curve) -> dict[Curve, Array]:
        found = {curve: rms_series(run, curve) for curve in curves if all(name in run for name in curve.names)}
        return {curve: values for curve, values in found.items() if np.isfinite(values).any()}

    errors = held(ANALYSIS_RMSE, *[_BACKGROUND_RMSE] * has_background, _SMOOTHED_RMSE) if run.shows_truth else {}
    if not errors:
        run.stored.need(*(ANALYSIS_RMSE if run.shows_truth else RMS_OMB).names, every_cycle=False)
    curves = errors or held(RMS_OMB, _RMS_OMA)
    subjects = ["RMSE" if errors else "rms departure"] * bool(curves)
    if run.units == printable(run.field.units) and (spread := held(_SPREADS[0]) or held(_SPREADS[1])):
        curves, subjects = curves | spread, [*subjects, "spread"]
    time, first = run.time(), run.first_scored(burn_in)
    for curve, values in curves.items():
        look: dict[str, Any] = canvas.look(curve.look) | {"linewidth": thin(), "marker": "o" if time.size == 1 else ""}
        look["zorder"] = 1.9 if curve is _BACKGROUND_RMSE else 2
        axes.plot(*thinned(time, values), **look, label=curve.label + _mean(run, values, first))
    _shade_burn_in(axes, run, first)
    axes.set_ylabel(run.with_units(" and ".join(subjects)))
    run.frame_time(axes)
    from_zero(axes)


def _shade_burn_in(axes: Axes, run: Run, first: int) -> None:
    if (early := run.time()[run.cycle_numbers <= first]).size:
        axes.axvspan(min(0, early[0]), early[-1], color=GREY, alpha=0.15, linewidth=0, label="burn-in")


def _mean(run: Run, values: Array, first: int) -> str:
    """The time mean, as words for a legend. A thinned result gets none, since it would differ from the summary's."""
    scored = values[np.isfinite(values) & (run.cycle_numbers > first)]
    return f", mean {scored.mean():.3g}" if scored.size and run.stored.thinning.every == 1 else ""


def _shared_curve(runs: Sequence[Run]) -> Curve:
    return ANALYSIS_RMSE if all(run.shows_truth for run in runs) else RMS_OMB


def _draw_runs(canvas: Canvas, axes: Axes, runs: Sequence[Run], remarks: Sequence[str] = ()) -> None:
    """Draw each run's running mean over a faint curve of every cycle, which shows the peaks."""
    curve = _shared_curve(runs)
    series = [rms_series(run, curve) for run in runs]
    lengths = [max(1, min(_SMOOTHING, values.size // 20)) for values in series]
    _draw_curves(canvas, axes, runs, list(map(running_mean, series, lengths)), remarks)
    low, high = axes.dataLim.intervaly
    for index, (time, values) in enumerate(zip(_shared_times(axes, runs), series, strict=True)):
        look: dict[str, Any] = {"color": canvas.look(index)["color"], "alpha": 0.3, "linewidth": 0.6 * thin()}
        axes.plot(*thinned(time, values), zorder=1.5, **look)
    axes.set_ylabel(runs[0].with_units(curve.label) + ", and its running mean" * (max(lengths) > 1))
    _fit_range(axes, low, high)


def _shared_times(axes: Axes, runs: Sequence[Run]) -> list[Array]:
    """Label the x axis, and return each run's x values: its times, or its cycles if the units differ."""
    is_timed = len({run.time_unit for run in runs}) == 1
    axes.set_xlabel(runs[0].time_label if is_timed else "cycle")
    return [run.time() if is_timed else run.cycle_numbers for run in runs]


def _draw_curves(
    canvas: Canvas, axes: Axes, runs: Sequence[Run], curves: Sequence[Array], remarks: Sequence[str]
) -> None:
    """Draw a curve for each run, and a legend in which a run's remark follows its name."""
    files, entries = [run.stored for run in runs], {}
    is_brief = len(runs) > _MOST_DESCRIBED
    labels = file_labels(files) if is_brief else run_labels(files)
    for index, (run, time, label) in enumerate(zip(runs, _shared_times(axes, runs), labels, strict=True)):
        end: dict[str, Any] = {"marker": "X", "markevery": [-1]} if run.caveat else {}
        label += "" if is_brief else f" ({run.caveat})" if run.caveat else remarks[index] if remarks else ""
        (entries[label],) = axes.plot(*thinned(time, curves[index]), **canvas.look(index) | end, label=label)
    if len(runs) <= _MOST_NAMED:
        canvas.legend(entries, has_numbers=bool(remarks))


def _fit_range(axes: Axes, low: float, high: float) -> None:
    if high > _WIDE_RANGE * low > 0:
        log_scale(axes)
        axes.set_ylim(bottom=max(axes.get_ylim()[0], low / 2))
    else:
        from_zero(axes)


def consistency(canvas: Canvas, runs: Sequence[Run], burn_in: int | None = None) -> None:
    """The root of (HBHᵀ + R) / OMB², each summed over a type's stations and over the latest cycles."""
    length, is_any_known = max(1, min(_SMOOTHING, min(run.cycle_numbers.size for run in runs) // 10)), False
    for parts in each_in_common(canvas, runs, by_type=True):
        axes, terms = canvas.panel(8, 3.4), list(map(_innovation_variances, parts))
        curves = [
            np.sqrt(ratio(running_mean(assumed, length), running_mean(found, length))) for assumed, found in terms
        ]
        remarks = [f", overall {_overall_ratio(run, burn_in) or np.nan:#.3g}" for run in parts]
        is_any_known |= any(np.isfinite(curve).any() for curve in curves)
        _draw_curves(canvas, axes, parts, curves, remarks)
        axes.axhline(1, color=GREY, linestyle=":")
        axes.set_ylabel("consistency ratio" + f", over {length} cycles" * (length > 1))
        if len(runs) == 1:
            runs[0].head(canvas)
            _shade_burn_in(axes, runs[0], runs[0].first_scored(burn_in))
            runs[0].frame_time(axes)
        _fit_range(axes, *axes.dataLim.intervaly)
    if not is_any_known:
        raise InputError(f"{runs[0].stored.path}: has no innovation with an assumed variance, so it has no such ratio")
    canvas.footnote = "Below 1 the method is overconfident, and above 1 too cautious."


def _innovation_variances(run: Run) -> Array:
    """[2, cycle]: the sums of HBHᵀ + R and of OMB² over the observations that count."""
    parts = []
    for block in run.station_blocks("omb", "r", "hbh", "qc_flag"):
        terms = np.array([block["hbh"] + block["r"], np.square(block["omb"])])
        parts.append(np.where(counted(block) & np.isfinite(terms[0]), terms, 0).sum(axis=2))
    return np.concatenate(parts, axis=1)


def _overall_ratio(run: Run, burn_in: int | None) -> float | None:
    value: float | None = run.statistics(burn_in)["consistency_ratio"]
    return value


def compare(canvas: Canvas, runs: Sequence[Run], burn_in: int | None = None) -> None:
    # Earlier in a window an analysis has seen the future, which a filter's has not.
    windowed = [_shared_curve(runs) is ANALYSIS_RMSE and "window_end" in run for run in runs]
    at_ends = any(windowed) and not all(windowed)
    canvas.title = ", ".join(filter(None, ["Runs compared", runs[0].range_words]))
    height = min(6, 1 + 0.32 * len(runs))
    has_types = any(len(run.station_types) > 1 for run in runs)
    for parts in each_in_common(canvas, runs, spare_rows=1):
        if canvas.is_repeating or has_types:
            panels = canvas.mosaic([["time", "time", "mean"]], 11, [max(2.4, height)])
        else:
            panels = canvas.mosaic([["time", "time"], ["mean", "ratio"]], 11, [3.4, height])
        _draw_runs(canvas, panels["time"], parts)
        means = [_mean_error(run, _shared_curve(runs), burn_in, at_ends) for run in parts]
        label = parts[0].with_units(f"mean {_shared_curve(runs).label}")
        _bars(canvas, panels["mean"], runs, means, label + at_ends * " (at window ends, where a method has windows)")
    every = [run.types() if has_types else {"": run} for run in runs]
    names = list(dict.fromkeys(name for own in every for name in own))[:_MOST_TYPES]
    row = [panels["ratio"]] if "ratio" in panels else canvas.panels(len(names), _MOST_TYPES, 11 / len(names), height)
    for axes, name in zip(row, names, strict=False):
        ratios = [_overall_ratio(own[name], burn_in) if name in own else None for own in every]
        _bars(canvas, axes, runs, ratios, "consistency ratio (below 1 is overconfident)")
        axes.axvline(1, color=GREY, linestyle=":", zorder=0.5)
        axes.set_title(name)


def _mean_error(run: Run, curve: Curve, burn_in: int | None, at_ends: bool) -> float | None:
    values = rms_series(run, curve)
    is_scored = np.isfinite(values) & (run.cycle_numbers > run.first_scored(burn_in))
    if at_ends and "window_end" in run:
        is_scored &= run.history("window_end") == 1
    return float(values[is_scored].mean()) if is_scored.any() else None


def _bars(canvas: Canvas, axes: Axes, runs: Sequence[Run], values: Sequence[float | None], label: str) -> None:
    """Draw a bar for each run. One that overflowed gets none, since its mean covers only the time before."""
    every, backing = -(-len(runs) // _MOST_NAMED), {"facecolor": axes.get_facecolor(), "linewidth": 0, "pad": 0.5}
    for row, (run, value) in enumerate(zip(runs, values, strict=True)):
        bars = axes.barh(row, 0 if run.caveat else value or 0, color=canvas.look(row)["color"])
        text = "overflow" if run.caveat else "none" if value is None else f"{value:#.3g}".rstrip(".")
        axes.bar_label(bars, [text * (every == 1)], padding=3, bbox=backing)
    names = [
        name if len(name) < 19 else f"{name[:8]}…{name[-9:]}" for name in file_labels([run.stored for run in runs])
    ]
    axes.set_yticks(range(0, len(runs), every), names[::every])
    axes.set(xlabel=label, ylim=(len(runs) - 0.5, -0.5), xmargin=0.22)
    axes.set_xlim(left=0)
    axes.locator_params("x", nbins=4)


def forecast(canvas: Canvas, runs: Sequence[Run], lead: int | None = None, burn_in: int | None = None) -> None:
    canvas.title, found = "Forecast error growth", []
    for run in runs:
        used = [key for key in run.stored.header.plugins if key == "model" or key.endswith(".operator")]
        run.require_no_plugin(used, "forecast")
        found.append(forecast_errors(run.drawn_part(), lead, burn_in=run.first_scored(burn_in)))
    labels, has_truth = run_labels([run.stored for run in runs]), _shared_curve(runs) is ANALYSIS_RMSE
    for parts in each_in_common(canvas, runs):
        axes, quantities = canvas.panel(8, 3.8), dict[str, None]()
        for index, (run, label, errors) in enumerate(zip(parts, labels, found, strict=True)):
            of_field, curves = errors["fields"][run.field.name], {}
            if has_truth:
                curves["RMSE"] = of_field["rmse"]
            elif run.stations != slice(0):
                curves["rms observation − forecast"] = errors["types"].get(run.type, errors)["rms_omf"]
            if "analysis_ensemble" in run and run.units == printable(run.field.units):
                curves["spread"] = of_field["spread"]
            leads = errors["lead"] if run.time_unit == "cycles" else run.per_model_time * np.array(errors["time"])
            for name, values in curves.items():
                look: dict[str, Any] = canvas.look(index) | {
                    "label": f"{name} of {label}" + (run.caveat and f" ({run.caveat})")
                }
                if name == "spread":  # Like its run's error, but for the rings.
                    look |= {
                        "linewidth": thin(),
                        "marker": "o",
                        "markersize": 3.5,
                        "fillstyle": "none",
                        "markevery": 0.06,
                    }
                axes.plot(leads, np.array(values, float), **look)
                quantities[name] = None
        if not quantities:
            note(axes, "no truth, observation or members")
            continue
        unit = runs[0].time_unit.replace("model", "model units")
        axes.set(xlabel=f"lead time ({unit})", ylabel=parts[0].with_units(" and ".join(quantities)), xlim=(0, None))
        from_zero(axes)
    if len(runs) <= _MOST_NAMED:
        canvas.legend()
