"""The B that a method assumed, where it is stored, beside that of its actual errors."""

import numpy as np
from matplotlib.axes import Axes

from l96run.covariances.static import Homogeneous
from l96run.plots.canvas import Canvas
from l96run.plots.fields import draw_bars
from l96run.plots.maps import Plane
from l96run.plots.run import Run, Site
from l96run.plots.style import GREY, colour_bar, reach_of, signed_image, whole_ticks
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named
from l96run.storage.reader import StoredFile

_SHOWN_SITES = 400
_ACTUAL = "actual background errors"


def covariance(canvas: Canvas, stored: StoredFile, burn_in: int | None = None, site: Site = None) -> None:
    """On a map, of every site with one."""
    run = Run(stored)
    if site is not None and not run.is_map:
        raise InputError(f"{named('site')} applies to the covariance only on a grid of two axes or more; remove it")
    site = run.site(site, may_be_hidden=False)
    size = run.size if run.is_map else min(run.size, _SHOWN_SITES)
    rows = slice(site, site + 1) if run.is_map else slice(0, size)
    panels = _static(run, rows, size) | _mean_products(run, run.first_scored(burn_in), rows, size)
    if not panels:
        stored.need("background", "truth")
        raise InputError(f"{stored.path}: holds no B and no truth; run an ensemble with output.ensemble: true")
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
