"""The B that a method assumed, where it is stored, beside that of its actual errors."""

import numpy as np
from matplotlib.axes import Axes

from l96run.covariances.static import Homogeneous
from l96run.plots.canvas import Canvas
from l96run.plots.fields import draw_bars
from l96run.plots.maps import Plane
from l96run.plots.run import Run, Site
from l96run.plots.style import GREY, colour_bar, reach_of, signed_image, whole_ticks
from l96run.review.backgrounds import errors_at_window_starts, mean_covariance
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named, printable
from l96run.storage.thinning import LeftOut

_SHOWN_SITES = 400
_ACTUAL, _AT_STARTS = "actual background errors", "actual errors at the window's start"
_MOST_CYCLES_AGAIN = 2000


def covariance(
    canvas: Canvas, run: Run, burn_in: int | None = None, site: Site = None, cycle: int | None = None
) -> None:
    """On a map, of every site with one."""
    if site is not None and not run.is_map:
        raise InputError(f"{named('site')} applies to the covariance only on a grid of two axes or more; remove it")
    site = run.site(site, may_be_hidden=False)
    size = run.size if run.is_map else min(run.size, _SHOWN_SITES)
    rows = slice(site, site + 1) if run.is_map else slice(0, size)
    first = run.first_scored(burn_in)
    panels = _static(run, rows, size)
    if cycle is not None:
        run.row_of(cycle)
        run.require_no_plugin(run.stored.header.plugins)
        panels[f"B of cycle {cycle}"] = mean_covariance(run.stored, cycle - 1, cycle)[rows, :size]
    try:
        panels |= _carried(run, first, rows, size)
        panels |= (
            _at_window_starts(run, first, rows, size) if _has_control(run) else _mean_products(run, first, rows, size)
        )
    except LeftOut:
        raise
    except InputError as error:  # The experiment cannot be run again.
        canvas.footnote = printable(f"Only what is stored is drawn. {error}.")
        panels |= {} if _has_control(run) else _mean_products(run, first, rows, size)
    if not panels:
        run.stored.need("background", "truth")
        raise InputError(f"{run.stored.path}: holds no B and no truth; run an ensemble with output.ensemble: true")
    canvas.caption = _caption(panels)
    if run.is_map:
        _on_maps(canvas, run, site, panels)
    else:
        _as_matrices(canvas, run, size, panels)


def _on_maps(canvas: Canvas, run: Run, site: int, panels: dict[str, Array]) -> None:
    plane, position = Plane(run, site), run.grid.points(np.array([site]))[0]
    run.head(canvas, f"covariance with {run.place(position)}")
    reach = max(np.abs(row).max() for row in panels.values())
    for axes, (title, (row,)) in zip(plane.panels(canvas, len(panels), 3), panels.items(), strict=True):
        plane.draw(axes, row, "covariance", reach)
        plane.mark_site(axes, position, "the site")
        axes.set_title(title)


def _as_matrices(canvas: Canvas, run: Run, size: int, panels: dict[str, Array]) -> None:
    run.head(canvas, "" if size == run.size else f"the first {size} sites")
    *images, profile = canvas.panels(len(panels) + 1, 4, 4.1, 3.3)
    reach = max(map(reach_of, panels.values()))  # One scale, or a B that is too small would look right.
    for axes, (title, matrix) in zip(images, panels.items(), strict=True):
        colour_bar(signed_image(axes, matrix, reach), axes, "covariance")
        axes.set_title(title)
        if run.has_field:
            axes.set(xlabel="site", ylabel="site")
            whole_ticks(axes)
        else:
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_ticks(range(size), map(run.variable, range(size)))
    (_by_separation if run.has_field else _variances)(canvas, profile, run, panels)
    canvas.panel_legend(profile)


def _caption(panels: dict[str, Array]) -> str:
    if _AT_STARTS in panels:
        return "The covariance of the background errors where B applies. A good B looks like the actual one."
    if _ACTUAL not in panels:
        return "The covariance of the background errors that the method assumed."
    if len(panels) == 1:
        return "The covariance of the actual background errors: the background minus the truth."
    return "The covariance of the background errors. A good B looks like the actual one."


def _by_separation(canvas: Canvas, axes: Axes, run: Run, panels: dict[str, Array]) -> None:
    for index, (title, matrix) in enumerate(panels.items()):
        offsets = range(min(len(matrix) // 2, max(20, run.size // 10)) + 1)
        means = [matrix.diagonal(offset).mean() for offset in offsets]
        axes.plot(offsets, means, **canvas.look(index, has_markers=True), label=title)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(xlabel="separation (sites)", ylabel="mean covariance")
    whole_ticks(axes)


def _variances(canvas: Canvas, axes: Axes, run: Run, panels: dict[str, Array]) -> None:
    draw_bars(canvas, axes, run, {title: matrix.diagonal() for title, matrix in panels.items()})
    axes.set_ylabel("variance")


def _static(run: Run, rows: slice, size: int) -> dict[str, Array]:
    if "background_covariance" in run:
        return {"static B": run.stored.read("background_covariance", (rows, slice(0, size)))}
    if "background_covariance_row" in run:
        row, sites = run.stored["background_covariance_row"], np.arange(size)
        B = Homogeneous(row, run.grid.shape if row.size == run.size else None)
        return {"static B": B.entries(sites[rows, None], sites)}
    return {}


def _carried(run: Run, first: int, rows: slice, size: int) -> dict[str, Array]:
    """The B of a method that carries it as a matrix, as the EKF does. No file stores it."""
    method = run.stored.config["method"]
    if "members" in method or _static(run, rows, 1) or "background_spread" not in run:
        return {}
    if not np.isfinite(run.stored.read("background_spread", 0)).any():
        return {}
    run.require_no_plugin(run.stored.header.plugins)
    last = min(run.cycles, first + _MOST_CYCLES_AGAIN)
    title = "the filter's mean B" + f", to cycle {last}" * (last < run.cycles)
    return {title: mean_covariance(run.stored, first, last)[rows, :size]}


def _has_control(run: Run) -> bool:
    """Whether its B is that of a window's start, as in 4D-Var. The stored backgrounds are forecasts from there."""
    return "window_end" in run and "cost_background" in run and "members" not in run.stored.config["method"]


def _at_window_starts(run: Run, first: int, rows: slice, size: int) -> dict[str, Array]:
    if "truth" not in run:
        return {}
    total, count = np.zeros(()), 0
    for errors in errors_at_window_starts(run.stored, first, run.cycles):
        total, count = total + errors[:, rows].T @ errors[:, :size], count + len(errors)
    return {_AT_STARTS: total / count} if count else {}


def _mean_products(run: Run, first: int, rows: slice, size: int) -> dict[str, Array]:
    if "background" not in run:
        return {}
    sums: dict[str, Array] = {}
    for block in run.drawn_part().blocks(("background", "truth", "background_ensemble"), first):
        mean, samples = block["background"][:, :size], {}
        if "background_ensemble" in block:
            anomalies = block["background_ensemble"][..., :size] - mean[:, None]
            samples["mean ensemble B"] = anomalies.reshape(-1, size) / np.sqrt(anomalies.shape[1] - 1)
        if "truth" in block:
            samples[_ACTUAL] = mean - block["truth"][:, :size]
        sums = {name: sums.get(name, 0) + values[:, rows].T @ values for name, values in samples.items()}
    return {name: total / (run.cycles - first) for name, total in sums.items()}
