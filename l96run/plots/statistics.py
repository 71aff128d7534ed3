"""Figures of a run's second moments."""

import numpy as np
from matplotlib.axes import Axes

from l96run.diagnostics.ensemble_scores import STAGES, EnsembleScores
from l96run.diagnostics.stations import LARGEST_FOR_MATRICES
from l96run.plots.canvas import Canvas
from l96run.plots.run import Run
from l96run.plots.stations import StationPlaces
from l96run.plots.style import GREY, colour, colour_bar, ink, note, role_look, signed_image, thin, whole_ticks
from l96run.review.words import STATISTICS
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named


def matrices(canvas: Canvas, run: Run, burn_in: int | None = None) -> None:
    StationPlaces(run).require_fixed("a covariance between stations")
    arrays = run.statistics(burn_in).arrays
    if "r_matrix" not in arrays:
        raise InputError(f"{run.stored.path}: matrices are skipped above {LARGEST_FOR_MATRICES} stations; use overview")
    has_distances = run.is_spatial and "separation" in arrays
    run.head(canvas, "estimated from the innovations")
    pairs = [("innovation", "r"), ("hbh", "hah")] * has_distances  # Each pair is of like size.
    rows = [list(STATISTICS), [f"{first} by distance" for first, _ in pairs for _ in range(2)]][: 1 + has_distances]
    panels = canvas.mosaic(rows, 13, [2.5] * len(rows))
    for name, label in STATISTICS.items():
        image = signed_image(panels[name], matrix := arrays[f"{name}_matrix"])
        ends = (run.stations.start or 0) + np.array([-0.5, len(matrix) - 0.5])
        image.set_extent((*ends, *ends[::-1]))
        panels[name].set(xlim=ends, ylim=ends[::-1])
        colour_bar(image, panels[name], run.with_units("covariance", 2))
        panels[name].set(title=label, xlabel="station number", ylabel="station number")
        whole_ticks(panels[name])
    for pair in pairs:
        axes = panels[f"{pair[0]} by distance"]
        axes.axhline(0, color=GREY, linewidth=0.6)
        for name in pair:
            look = canvas.look(list(STATISTICS).index(name), has_markers=arrays["separation"].size < 50)
            axes.plot(arrays["separation"], arrays[f"{name}_by_separation"], **look, label=STATISTICS[name])
        axes.set(xlabel="separation (sites)", ylabel=run.with_units("covariance", 2))
        canvas.panel_legend(axes)


def triangle(canvas: Canvas, run: Run, burn_in: int | None = None) -> None:
    """Distances are rms differences, so the right angles appear only if the filter is right.

    The analysis is drawn where it falls along the innovation; the legend has its whole distance from the truth.
    """
    found = run.statistics(burn_in)
    if not found["innovation_estimated"]:
        if canvas.is_repeating:
            note(canvas.panel(8, 3.4), "no observation after the burn-in")
            return
        raise InputError(f"{run.stored.path}: has no observation after the burn-in; try {named('burn_in', 0)}")
    base, has_truth = np.sqrt(found["innovation_estimated"]), found["r_actual"] is not None
    view = "actual" if has_truth else "estimated"
    along = (found[f"hbh_{view}"] - found[f"r_{view}"] + base**2) / (2 * base)
    points = {
        "background": (0.0, 0.0),
        "observation": (base, 0.0),
        "truth": (along, np.sqrt(max(found[f"hbh_{view}"] - along**2, 0))),
        "analysis": (found["hbh_estimated"] / base, 0.0),
    }
    run.head(canvas, f"{view} rms distances in observation space")
    axes = canvas.panel(8, 3.4)
    for end, name in (("background", "hbh"), ("observation", "r"), ("analysis", "hah")):
        length = np.sqrt(max(found[f"{name}_{view}"], 0))
        side = zip(points[end], points["truth"], strict=True)
        axes.plot(*side, **role_look(end), label=f"{end} error: {length:.3g}")
    foot = points["analysis"][0]
    for label, ends, key, style in (("AMB", [0, foot], "hbh", "-"), ("OMA", [foot, base], "r", (0, (4, 1.5)))):
        rms = np.sqrt(max(found[f"{key}_estimated"] - found["hah_estimated"], 0))
        label += f": {ends[1] - ends[0]:.3g} along OMB, {rms:.3g} in all"
        axes.plot(ends, [0, 0], color=ink(), linestyle=style, label=label)
    axes.plot([], [], linestyle="none", label=f"OMB = AMB + OMA: {base:.3g}")
    _mark_angle(axes, np.array(points["truth"]), np.array([points["background"], points["observation"]]), has_truth)
    # In lines of text above the point. The analysis may lie close to either end, so its name has a line of its own.
    heights = {"background": (-1.3, "left"), "observation": (-1.3, "right"), "truth": (0.6, "center")}
    for name, point in points.items():
        lines, alignment = heights.get(name, (-2.5, "center"))
        offset = {"left": -1, "right": 1, "center": 0}[alignment], lines
        axes.plot(*point, "o", color=ink(), markersize=4)
        axes.annotate(name, point, xytext=offset, textcoords="offset fontsize", ha=alignment)
    axes.update_datalim([(0, -0.16 * base), (0, points["truth"][1] + 0.08 * base)])
    axes.margins(0.12, 0.05)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel=run.with_units("along the innovation"), ylabel="across the innovation")
    canvas.legend(has_numbers=True)


def _mark_angle(axes: Axes, corner: Array, ends: Array, is_measured: bool) -> None:
    """A square between two sides that are at right angles, as independent errors are; otherwise a rhombus."""
    lengths = np.hypot(*(ends - corner).T)
    if lengths.min() > 0:
        one, other = (ends - corner) / lengths[:, None]
        degrees = np.degrees(np.arccos(np.clip(one @ other, -1, 1)))
        path = corner + 0.2 * lengths.min() * np.array([one, one + other, other])
        label = f"angle: {degrees:.0f}°, " + ("90° if the errors are independent" if is_measured else "as assumed")
        axes.plot(*path.T, color=GREY, linestyle="-", linewidth=thin(), label=label)


def ranks(canvas: Canvas, run: Run, burn_in: int | None = None) -> None:
    run.stored.need(*(names := ("truth", "background_ensemble", "analysis_ensemble")))
    if not all(name in run for name in names):
        raise InputError(f"{run.stored.path}: ranks need a truth and the members; run it with output.ensemble: true")
    scores = EnsembleScores(run.stored.shapes["member"][0])
    for block in run.blocks(*names, first=run.first_scored(burn_in)):
        scores.add(block)
    arrays = scores.arrays()
    run.head(canvas, "rank of the truth among the members")
    for axes, stage in zip(canvas.panels(2, 2, 4.5, 2.8, sharey=True), STAGES, strict=True):
        counts = arrays[f"{stage}_rank_histogram"]
        axes.bar(arrays["rank"], counts / max(counts.sum(), 1), color=colour(0), alpha=0.7)
        axes.axhline(1 / counts.size, color=ink(), linestyle="--", label="a reliable ensemble")
        whole_ticks(axes)
        axes.set(title=stage, xlabel="members below the truth", ylabel="share of cases")
    canvas.legend()
