"""Someone's own filter beside ours: how far apart they are in each cycle, and the values where they first differ."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas, save
from l96run.plots.style import GREY, colour, ink, thin, whole_ticks
from l96run.review.compare.agreement import label
from l96run.review.compare.outcome import ComparedFile
from l96run.runtime.arrays import Array

_MOST_MARKED = 100


def save_comparison(comparison: ComparedFile, path: Path) -> None:
    with Canvas().drawing() as canvas:
        first = comparison.summary["first_difference"]
        outcome = (
            "agrees" if first is None else f"differs from the {label(first['quantity'])} of cycle {first['cycle']}"
        )
        canvas.title = f"{Path(comparison.summary['file']).name}: {outcome}"
        in_time, by_site = canvas.panels(2, 2, 4.6, 3.2)
        _draw_gaps(canvas, in_time, comparison)
        _draw_profile(by_site, *comparison.profile)
        canvas.legend()
    save(canvas.figure, path)


def _draw_gaps(canvas: Canvas, axes: Axes, comparison: ComparedFile) -> None:
    def draw(values: Array, name: str, **look: Any) -> None:
        shown = np.flatnonzero(np.isfinite(values) & (values > 0))
        axes.plot(shown + 1, values[shown], marker="." if shown.size < 30 else "", label=name, **look)

    for index, (name, gaps) in enumerate(comparison.gaps.items()):
        draw(gaps, label(name), **canvas.look(index))
    if comparison.explained is not None:
        draw(comparison.explained[: len(comparison.allowed)], "analysis, with the cause", color=ink(), linewidth=thin())
    draw(comparison.allowed, "what rounding allows the analysis", color=GREY, linestyle="--", linewidth=thin())
    axes.set(xlabel="cycle", ylabel="largest |yours - ours|", yscale="log")
    whole_ticks(axes)


def _draw_profile(axes: Axes, cycle: int, name: str, differences: Array) -> None:
    """Draw one cycle's differences by site. Of an ensemble, draw the member that differs most."""
    gaps = np.atleast_2d(differences)
    member = int(np.nan_to_num(np.abs(gaps)).max(axis=1).argmax())
    axes.axhline(0, color=GREY, linewidth=thin())
    axes.plot(gaps[member], marker="." if gaps.shape[1] <= _MOST_MARKED else "", color=colour("fault"))
    axes.set(
        xlabel="site",
        ylabel="yours - ours",
        title=f"{label(name)} of cycle {cycle}" + f", member {member}" * (differences.ndim > 1),
    )
    whole_ticks(axes)
