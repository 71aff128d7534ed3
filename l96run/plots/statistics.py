"""Figures of a run's second moments."""

import numpy as np
from matplotlib.figure import Figure

from l96run.arrays import Array
from l96run.diagnostics.ensemble_scores import STAGES
from l96run.diagnostics.stations import LARGEST_FOR_MATRICES
from l96run.errors import InputError
from l96run.plots.fields import SHOWN_SITES
from l96run.plots.style import BLUE, GREEN, GREY, ORANGE, STATISTICS, new_figure, signed_image
from l96run.review.diagnosis import diagnose_file, scored_from
from l96run.storage.reader import StoredFile


def matrices(stored: StoredFile, burn_in: int | None = None) -> Figure:
    arrays = diagnose_file(stored, burn_in).arrays
    if "separation" not in arrays:
        raise InputError(f"{stored.path}: matrices are skipped above {LARGEST_FOR_MATRICES} stations; use overview")
    figure = new_figure(f"{stored.path.name}: estimated from the innovations", 13, 5.8)
    for (above, below), (name, label) in zip(figure.subplots(2, 4).T, STATISTICS.items(), strict=True):
        signed_image(above, arrays[f"{name}_matrix"], "covariance")
        above.set(title=label, xlabel="station number", ylabel="station number")
        below.axhline(0, color=GREY, linewidth=0.6)
        below.plot(arrays["separation"], arrays[f"{name}_by_separation"], ".-")
        below.set(xlabel="separation (sites)", ylabel="covariance")
    return figure


def triangle(stored: StoredFile, burn_in: int | None = None) -> Figure:
    """Distances are rms differences, so the right angles appear only if the filter is right.

    The analysis is drawn where it falls along the innovation; the legend has its whole distance from the truth.
    """
    found = diagnose_file(stored, burn_in)
    if not found["innovation_estimated"]:
        raise InputError(f"{stored.path}: has no observation after the burn-in; try --burn-in 0")
    base, has_truth = np.sqrt(found["innovation_estimated"]), found["r_actual"] is not None
    view = "actual" if has_truth else "estimated"
    along = (found[f"hbh_{view}"] - found[f"r_{view}"] + base**2) / (2 * base)
    points = {
        "background": (0.0, 0.0),
        "observation": (base, 0.0),
        "truth": (along, np.sqrt(max(found[f"hbh_{view}"] - along**2, 0))),
        "analysis": (found["hbh_estimated"] / base, 0.0),
    }
    figure = new_figure(f"{stored.path.name}: {view} rms distances in observation space", 9, 4.4)
    axes = figure.subplots()
    sides = (("background", "hbh", BLUE), ("observation", "r", ORANGE), ("analysis", "hah", GREEN))
    for end, name, colour in sides:
        length = np.sqrt(max(found[f"{name}_{view}"], 0))
        axes.plot(*zip(points[end], points["truth"], strict=True), color=colour, label=f"{end} error: {length:.3g}")
    axes.plot([0, base], [0, 0], color="black", label=f"OMB: {base:.3g}")
    offsets = {"background": (-8, 6, "right"), "observation": (6, 6, "left"), "truth": (0, 8, "center")}
    for name, point in points.items():
        dx, dy, side = offsets.get(name, (0, -14, "center"))
        axes.plot(*point, "ko", markersize=4)
        axes.annotate(name, point, xytext=(dx, dy), textcoords="offset points", ha=side)
    axes.margins(0.14, 0.3)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="along the innovation", ylabel="across the innovation")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def covariance(stored: StoredFile, burn_in: int | None = None) -> Figure:
    """The B that the method assumed, where it is stored, beside that of its actual errors."""
    panels, shown = {}, slice(0, SHOWN_SITES)
    if "background_covariance" in stored:
        panels["static B"] = stored.read("background_covariance", (shown, shown))
    elif "background_covariance_row" in stored:
        sites = np.arange(SHOWN_SITES)
        panels["static B"] = stored["background_covariance_row"][np.abs(sites[:, None] - sites)]
    panels |= _mean_products(stored, scored_from(stored, burn_in))
    if not panels:
        raise InputError(f"{stored.path}: holds no B and no scored truth; run it with output.ensemble: true")
    figure = new_figure(stored.path.name, 4.3 * (len(panels) + 1), 3.9)
    *images, profile = figure.subplots(1, len(panels) + 1)
    for axes, (title, matrix) in zip(images, panels.items(), strict=True):
        signed_image(axes, matrix, "covariance")
        axes.set(title=title, xlabel="site", ylabel="site")
        offsets = range(min(len(matrix) // 2 + 1, 21))
        profile.plot(offsets, [matrix.diagonal(offset).mean() for offset in offsets], ".-", label=title)
    profile.axhline(0, color=GREY, linewidth=0.6)
    profile.set(xlabel="separation (sites)", ylabel="mean covariance")
    profile.locator_params("x", integer=True)
    profile.legend()
    return figure


def _mean_products(stored: StoredFile, first: int) -> dict[str, Array]:
    sums: dict[str, Array] = {}
    for block in stored.blocks(("background", "truth", "background_ensemble"), first):
        mean, samples = block["background"][:, :SHOWN_SITES], {}
        if "background_ensemble" in block:
            anomalies = block["background_ensemble"][..., :SHOWN_SITES] - mean[:, None]
            samples["mean ensemble B"] = anomalies.reshape(-1, mean.shape[1]) / np.sqrt(anomalies.shape[1] - 1)
        if "truth" in block:
            samples["actual background errors"] = mean - block["truth"][:, :SHOWN_SITES]
        sums = {name: sums.get(name, 0) + rows.T @ rows for name, rows in samples.items()}
    return {name: total / (stored.header.completed - first) for name, total in sums.items()}


def ranks(stored: StoredFile, burn_in: int | None = None) -> Figure:
    arrays = diagnose_file(stored, burn_in).arrays
    if "rank" not in arrays:
        raise InputError(f"{stored.path}: ranks need a truth and the members; run it with output.ensemble: true")
    figure = new_figure(f"{stored.path.name}: rank of the truth among the members", 9, 3.8)
    for axes, stage in zip(figure.subplots(1, 2, sharey=True), STAGES, strict=True):
        counts = arrays[f"{stage}_rank_histogram"]
        axes.bar(arrays["rank"], counts / max(counts.sum(), 1), color=BLUE, alpha=0.7)
        reliable = axes.axhline(1 / counts.size, color="black", linestyle="--")
        axes.set(title=stage, xlabel="members below the truth", ylabel="share of cases")
    figure.legend([reliable], ["a reliable ensemble"], loc="outside lower center")
    return figure
