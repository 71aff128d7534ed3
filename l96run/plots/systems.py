"""Figures of another system's output, type by type."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from l96run.innovations.curve import unwrapped
from l96run.plots.bins import Bins, DrawnType
from l96run.plots.canvas import Canvas
from l96run.plots.labels import file_name
from l96run.plots.station_view import StationView
from l96run.plots.style import GREY, colour, colour_bar, ink, log_scale, reach_of, signed_scale, thin, whole_ticks
from l96run.runtime.arrays import Array, ratio
from l96run.runtime.errors import InputError, named, printable
from l96run.storage.reader import StoredFile

KINDS = ("types", "evolution", "profile", "omb_map")
_MOST_ROWS, _MOST_PANELS = 30, 9
_CELLS_ACROSS, _OBSERVATIONS_A_CELL = 60, 3
_LATEST_DATE = 24 * 365 * 500
"""The furthest date that can be drawn, in hours before or after 1970."""


def kind_for(kind: str, stored: StoredFile, canvas: Canvas) -> str:
    """The kind to draw. Those made for our own results need fixed stations, and know nothing of types."""
    if not isinstance(stored, StationView):
        if kind in KINDS:
            raise InputError(f"{stored.path}: the kind '{kind}' is for another system's output; use overview")
        return kind
    if kind == "overview" and not stored.is_one_series:
        return "types"
    if kind not in KINDS and not stored.has_arrays:
        raise InputError(
            f"{stored.system.label}: the kind '{kind}' needs OMB and OMA from fixed stations; use {', '.join(KINDS)}"
        )
    if kind not in KINDS and (count := len(stored.system.series.types)) > 1:
        canvas.caveat = f"{count} types together"
    return kind


def _chosen(
    canvas: Canvas, stored: StationView, burn_in: int | None, most: int, has: Callable[[DrawnType], object], what: str
) -> dict[str, DrawnType]:
    """The types that have what the figure needs; of too many, those with the most observations."""
    types = {
        printable(one.statistics.kind.name) + ("" if one.statistics.kind.is_assimilated else " (evaluated)"): one
        for one in stored.drawn_types(burn_in)
        if has(one)
    }
    if not types:
        raise InputError(f"{stored.system.label}: has no {what} to draw")
    largest = sorted(types, key=lambda name: -types[name].statistics.count)[:most]
    if len(types) > most:
        canvas.caveat = f"the largest {most} of {len(types)} types; {named('keep')} chooses others"
    return {name: sums for name, sums in types.items() if name in largest}


def types(canvas: Canvas, stored: StationView, burn_in: int | None = None) -> None:
    """Draw each type's statistics relative to the size that they should have, since types differ in units."""
    chosen = _chosen(
        canvas,
        stored,
        burn_in,
        _MOST_ROWS if canvas.has_room(3, 10.2) else _MOST_ROWS // 3,
        lambda sums: sums.statistics.count_of("omb"),
        "OMB",
    )
    canvas.title = f"{file_name(stored)}: statistics by type"
    rows, every = np.arange(len(chosen)), [one.statistics for one in chosen.values()]

    def relative(name: str, scales: list[float]) -> Array:
        """[2, type]: the estimates and their half-widths."""
        return np.asarray(ratio(np.transpose([sums.estimate(name) for sums in every]), scales))

    ratios = {
        "OMB variance": ("background", "s", "innovation"),
        "R, from OMA OMB": ("observation", "o", "r"),
    }
    found = {
        label: relative(
            f"{key}_estimated", [sums.mean(f"{key}_assumed") * (sums.mean("r_assumed") > 0) for sums in every]
        )
        for label, (_, _, key) in ratios.items()
    }
    found = {label: values for label, values in found.items() if (np.isfinite(values[0]) & (values[0] > 0)).any()}
    counts, bias, *sizes = canvas.panels(2 + bool(found), 3, 3.4, 1.2 + 0.22 * len(chosen), sharey=True)
    counts.barh(rows, [sums.count for sums in every], color=GREY, height=0.6)
    counts.set(xlabel="observations", yticks=rows, yticklabels=list(chosen), ylim=(len(chosen) - 0.5, -0.5))
    counts.locator_params("x", nbins=3, integer=True)
    mean, width = relative("omb", [sums.mean("innovation_estimated") ** 0.5 for sums in every])
    bias.axvline(0, color=ink(), linewidth=thin())
    bias.errorbar(mean, rows, xerr=width, fmt="D", markersize=4, color=colour("analysis"))
    bias.set(xlabel="mean OMB / rms OMB")
    for axes in sizes:
        axes.axvline(1, color=ink(), linewidth=thin())
        for number, (label, (value, width)) in enumerate(found.items()):
            role, marker, _ = ratios[label]
            value = np.where(np.isfinite(value) & (value > 0), value, np.nan)
            place, reach = rows + 0.24 * (number - (len(found) - 1) / 2), [np.minimum(width, 0.75 * value), width]
            axes.errorbar(value, place, xerr=reach, fmt=marker, markersize=4, color=colour(role), label=label)
        log_scale(axes, "x")
        axes.set(xlabel="found / assumed")
    canvas.footnote = "Bars are 95% confidence intervals."
    canvas.legend()


def _curves(bins: Bins) -> dict[str, tuple[Array, dict[str, Any]]]:
    curves: dict[str, tuple[Array, dict[str, object]]] = {
        "rms OMB": (np.sqrt(bins.means("innovation_estimated")), {"color": colour("background"), "marker": "s"}),
        "expected: root of HBHᵀ + R": (np.sqrt(bins.means("innovation_assumed")), {"color": ink(), "linestyle": "--"}),
        "rms OMA": (np.sqrt(bins.means("oma_square")), {"color": colour("analysis"), "marker": "o"}),
        "root of the assumed R": (np.sqrt(bins.means("r_assumed")), {"color": colour("observation"), "linestyle": ":"}),
        "mean OMB": (bins.means("omb"), {"color": colour("fault"), "marker": "^"}),
    }
    marks = {"markersize": 3 if len(bins) <= 40 else 0, "linewidth": thin()}
    return {
        label: (values, look | marks | ({"marker": "_"} if len(bins) == 1 and "marker" not in look else {}))
        for label, (values, look) in curves.items()
        if np.isfinite(values).any() and (label == "mean OMB" or np.nanmax(values) > 0)
    }


def _most_panels(canvas: Canvas) -> int:
    return min(_MOST_PANELS, canvas.most_panels(least_height=2.0))


def _draw_counts(axes: Axes, places: Array, bins: Bins, is_upright: bool) -> None:
    """The number of observations behind each point, in grey behind the curves, on an axis of its own."""
    counts, twin = bins.totals("omb")[1], axes.twinx() if is_upright else axes.twiny()
    look: dict[str, Any] = {"color": GREY, "alpha": 0.25, "linewidth": 0.5 if len(bins) > 40 else 4}
    (twin.vlines if is_upright else twin.hlines)(places, 0, counts, **look)
    axes.plot([], [], label="observations", color=GREY, alpha=0.25, linewidth=4)
    axis: Any = twin.yaxis if is_upright else twin.xaxis
    twin.set(**{f"{axis.axis_name}lim": (0, 1.05 * max(1, counts.max()))}, zorder=axes.get_zorder() - 1)
    twin.locator_params(axis.axis_name, nbins=3, integer=True)
    twin.tick_params(axis.axis_name, colors=GREY)
    twin.grid(False)
    twin.patch.set_visible(True)
    axes.patch.set_visible(False)
    axis.set_label_text("count", color=GREY)


def _panels(canvas: Canvas, chosen: dict[str, DrawnType], width: float, height: float, **options: bool) -> list[Axes]:
    scale = 1.6 if len(chosen) == 1 else 1
    panels = canvas.panels(len(chosen), 2 if len(chosen) == 4 else 3, scale * width, scale * height, **options)
    for axes, name in zip(panels, chosen, strict=True):
        axes.set_title("" if name == "all" else name)
    return panels


def evolution(canvas: Canvas, stored: StationView, burn_in: int | None = None) -> None:
    """Draw each type's departures cycle by cycle, or through the window of a single cycle."""
    is_series = stored.header.completed > 1
    chosen = _chosen(
        canvas,
        stored,
        burn_in,
        _most_panels(canvas),
        lambda sums: is_series or len(sums.by_time),
        "series and no dates",
    )
    canvas.title = f"{file_name(stored)}: statistics against time"
    for axes, sums in zip(_panels(canvas, chosen, 3.5, 2.3), chosen.values(), strict=True):
        bins = sums.by_cycle if is_series else sums.by_time
        hours = bins.means("date")
        is_dated = bool((np.abs(hours) < _LATEST_DATE).all()) and (not is_series or bool((np.diff(hours) > 0).all()))
        time = (3600 * hours).astype("datetime64[s]") if is_dated else bins.means("cycle") if is_series else hours
        for label, (values, look) in _curves(bins).items():
            axes.plot(time, values, label=label, **look)
        axes.axhline(0, color=GREY, linewidth=thin())
        _draw_counts(axes, time, bins, is_upright=True)
        if is_dated:
            axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
        else:
            whole_ticks(axes)
        label = f"UTC, from {time[0].astype('datetime64[D]')}" if is_dated else "cycle" if is_series else "hours"
        axes.set(xlabel=label, ylabel="in its units")
    canvas.legend()


def profile(canvas: Canvas, stored: StationView, burn_in: int | None = None) -> None:
    chosen = _chosen(
        canvas, stored, burn_in, _most_panels(canvas), lambda sums: len(sums.by_level), "pressure or height"
    )
    canvas.title = f"{file_name(stored)}: statistics in the vertical"
    units = {} if stored.system.series.system == "unknown" else {"pressure": " (hPa)", "height": " (m)"}
    for axes, sums in zip(_panels(canvas, chosen, 3.0, 2.8), chosen.values(), strict=True):
        for label, (values, look) in _curves(sums.by_level).items():
            axes.plot(values, sums.by_level.means("level"), label=label, **look)
        axes.axvline(0, color=GREY, linewidth=thin())
        _draw_counts(axes, sums.by_level.means("level"), sums.by_level, is_upright=False)
        axes.set(xlabel="in its units", ylabel=f"{sums.vertical}{units.get(str(sums.vertical), '')}")
        axes.yaxis.set_inverted(sums.vertical == "pressure")
    canvas.legend()


def omb_map(canvas: Canvas, stored: StationView, burn_in: int | None = None) -> None:
    chosen = _chosen(
        canvas, stored, burn_in, _most_panels(canvas), lambda sums: len(sums.by_place), "longitude and latitude"
    )
    canvas.title = f"{file_name(stored)}: mean OMB"
    for axes, sums in zip(_panels(canvas, chosen, 3.7, 2.3), chosen.values(), strict=True):
        west, south, means = _cells(sums.by_place)
        image = axes.pcolormesh(west, south, means, rasterized=True, **signed_scale(reach_of(means)))
        colour_bar(image, axes, "mean OMB")
        axes.set(xlabel="longitude", ylabel="latitude")
        axes.xaxis.set_major_formatter(lambda value, _: _degrees((value + 180) % 360 - 180, "WE"))
        axes.yaxis.set_major_formatter(lambda value, _: _degrees(value, "SN"))
        axes.grid(False)
    canvas.footnote = "Grey cells have no observation."


def _degrees(value: float, sides: str) -> str:
    """A coordinate as text such as 120°W, which reads the same wherever a panel cuts the globe."""
    size = round(abs(value), 6)
    return f"{size:.9g}°" + (sides[int(value > 0)] if 0 < size < 180 else "")


def _cells(bins: Bins) -> tuple[Array, Array, Array]:
    """The edges and the means [latitude, longitude] of cells that are large enough to see, and to mean something."""
    bins = copy.deepcopy(bins)
    while True:
        west, south = bins.corners
        west = unwrapped(west + bins.width / 2) - bins.width / 2
        across = max(np.ptp(west), np.ptp(south)) / bins.width
        is_sparse = bins.totals("omb")[1].mean() < _OBSERVATIONS_A_CELL and across > _CELLS_ACROSS / 3
        if across <= _CELLS_ACROSS and not is_sparse:
            break
        bins.widen()
    column, row = (np.rint((edge - edge.min()) / bins.width).astype(int) for edge in (west, south))
    totals = np.zeros((2, row.max() + 1, column.max() + 1))
    np.add.at(totals.transpose(1, 2, 0), (row, column), np.transpose(bins.totals("omb")))
    x, y = (edge.min() + bins.width * np.arange(index.max() + 2) for edge, index in ((west, column), (south, row)))
    return x, y.clip(-90, 90), ratio(*totals)
