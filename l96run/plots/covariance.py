"""The B that a method assumed, where it is stored, beside that of its actual errors."""

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.run import Run
from l96run.plots.style import GREY, colour_bar, reach_of, signed_image, whole_ticks
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError
from l96run.storage.reader import StoredFile

_SHOWN_SITES = 400
_ACTUAL = "actual background errors"


def covariance(canvas: Canvas, stored: StoredFile, burn_in: int | None = None) -> None:
    run = Run(stored)
    size = min(run.size, _SHOWN_SITES)
    panels = _static(stored, size) | _mean_products(run, run.first_scored(burn_in), size)
    if not panels:
        stored.need("background", "truth")
        raise InputError(f"{stored.path}: holds no B and no truth; run an ensemble with output.ensemble: true")
    run.head(canvas, "" if size == run.size else f"the first {size} sites")
    canvas.caption = _caption(panels)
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
    width = 0.8 / len(panels)
    for index, (title, matrix) in enumerate(panels.items()):
        places = np.arange(run.size) + (index + 0.5) * width - 0.4
        axes.bar(places, matrix.diagonal(), width, color=canvas.look(index)["color"], label=title)
    axes.set_xticks(range(run.size), map(run.variable, range(run.size)))
    axes.set_ylabel("variance")


def _static(stored: StoredFile, size: int) -> dict[str, Array]:
    if "background_covariance" in stored:
        return {"static B": stored.read("background_covariance", (slice(0, size), slice(0, size)))}
    if "background_covariance_row" in stored:
        sites = np.arange(size)
        return {"static B": stored["background_covariance_row"][np.abs(sites[:, None] - sites)]}
    return {}


def _mean_products(run: Run, first: int, size: int) -> dict[str, Array]:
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
        sums = {name: sums.get(name, 0) + rows.T @ rows for name, rows in samples.items()}
    return {name: total / (run.cycles - first) for name, total in sums.items()}
