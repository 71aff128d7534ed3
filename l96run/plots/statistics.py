"""Figures of a run's second moments."""

import numpy as np
from matplotlib.figure import Figure

from l96run.diagnostics.ensemble_scores import STAGES
from l96run.diagnostics.stations import LARGEST_FOR_MATRICES
from l96run.plots.run import Run
from l96run.plots.style import BLUE, GREEN, GREY, ORANGE, STATISTICS, colour_bar, signed_image
from l96run.runtime.errors import InputError
from l96run.storage.reader import StoredFile


def matrices(stored: StoredFile, burn_in: int | None = None) -> Figure:
    run = Run(stored)
    arrays = run.diagnosis(burn_in).arrays
    if "r_matrix" not in arrays:
        raise InputError(f"{stored.path}: matrices are skipped above {LARGEST_FOR_MATRICES} stations; use overview")
    has_distances = run.is_ring and "separation" in arrays
    figure = run.figure("estimated from the innovations", 13, 5.8 if has_distances else 3.2)
    panels = figure.subplots(1 + has_distances, 4, squeeze=False)
    for (above, *below), (name, label) in zip(panels.T, STATISTICS.items(), strict=True):
        colour_bar(signed_image(above, arrays[f"{name}_matrix"]), above, "covariance")
        above.set(title=label, xlabel="station number", ylabel="station number")
        above.locator_params("x", integer=True, min_n_ticks=1)
        for axes in below:
            axes.axhline(0, color=GREY, linewidth=0.6)
            axes.plot(arrays["separation"], arrays[f"{name}_by_separation"], ".-")
            axes.set(xlabel="separation (sites)", ylabel="covariance")
    return figure


def triangle(stored: StoredFile, burn_in: int | None = None) -> Figure:
    """Distances are rms differences, so the right angles appear only if the filter is right.

    The analysis is drawn where it falls along the innovation; the legend has its whole distance from the truth.
    """
    run = Run(stored)
    found = run.diagnosis(burn_in)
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
    figure = run.figure(f"{view} rms distances in observation space", 9, 4.4)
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


def ranks(stored: StoredFile, burn_in: int | None = None) -> Figure:
    run = Run(stored)
    stored.need("truth", "background_ensemble", "analysis_ensemble")
    arrays = run.diagnosis(burn_in).arrays
    if "rank" not in arrays:
        raise InputError(f"{stored.path}: ranks need a truth and the members; run it with output.ensemble: true")
    figure = run.figure("rank of the truth among the members", 9, 3.8)
    for axes, stage in zip(figure.subplots(1, 2, sharey=True), STAGES, strict=True):
        counts = arrays[f"{stage}_rank_histogram"]
        axes.bar(arrays["rank"], counts / max(counts.sum(), 1), color=BLUE, alpha=0.7)
        reliable = axes.axhline(1 / counts.size, color="black", linestyle="--")
        axes.locator_params("x", integer=True)
        axes.set(title=stage, xlabel="members below the truth", ylabel="share of cases")
    figure.legend([reliable], ["a reliable ensemble"], loc="outside lower center")
    return figure
