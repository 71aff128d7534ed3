"""The B that a method assumed, where it is stored, beside that of its actual errors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l96run.plots.run import Run
from l96run.plots.style import GREY, colour_bar, reach_of, signed_image
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError
from l96run.storage.reader import StoredFile

_SHOWN_SITES = 400


def covariance(stored: StoredFile, burn_in: int | None = None) -> Figure:
    run = Run(stored)
    size = min(run.size, _SHOWN_SITES)
    panels = _static(stored, size) | _mean_products(run, run.first_scored(burn_in), size)
    if not panels:
        stored.need("background", "truth")
        raise InputError(f"{stored.path}: holds no B and no truth; run an ensemble with output.ensemble: true")
    figure = run.figure("" if size == run.size else f"the first {size} sites", 4.1 * (len(panels) + 1), 3.9)
    *images, profile = figure.subplots(1, len(panels) + 1)
    reach = max(map(reach_of, panels.values()))  # One scale, or a B that is too small would look right.
    for axes, (title, matrix) in zip(images, panels.items(), strict=True):
        image = signed_image(axes, matrix, reach)
        axes.set_title(title)
        if run.is_ring:
            axes.set(xlabel="site", ylabel="site")
            axes.locator_params("x", integer=True)
        else:
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_ticks(range(size), map(run.variable, range(size)))
    colour_bar(image, images, "covariance")
    (_by_separation if run.is_ring else _variances)(profile, run, panels)
    profile.legend()
    return figure


def _by_separation(axes: Axes, run: Run, panels: dict[str, Array]) -> None:
    for title, matrix in panels.items():
        offsets = range(min(len(matrix) // 2, max(20, run.size // 10)) + 1)
        axes.plot(offsets, [matrix.diagonal(offset).mean() for offset in offsets], ".-", label=title)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(xlabel="separation (sites)", ylabel="mean covariance")
    axes.locator_params("x", integer=True)


def _variances(axes: Axes, run: Run, panels: dict[str, Array]) -> None:
    width = 0.8 / len(panels)
    for index, (title, matrix) in enumerate(panels.items()):
        axes.bar(np.arange(run.size) + (index + 0.5) * width - 0.4, matrix.diagonal(), width, label=title)
    axes.set_xticks(range(run.size), map(run.variable, range(run.size)))
    axes.set(ylabel="variance", ymargin=0.25)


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
            samples["actual background errors"] = mean - block["truth"][:, :size]
        sums = {name: sums.get(name, 0) + rows.T @ rows for name, rows in samples.items()}
    return {name: total / (run.cycles - first) for name, total in sums.items()}
