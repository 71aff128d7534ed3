"""The search of a tuning: the score of every trial, in order and against each setting."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas, save
from l96run.plots.style import GREY, colour, label_left, log_scale
from l96run.review.words import key_name
from l96run.runtime.arrays import Array
from l96run.storage.reader import StoredFile
from l96run.storage.tuning_file import SCORES, StoredTuning

_COLUMNS = 4


def save_search(tuning: StoredTuning) -> None:
    with Canvas().drawing() as canvas:
        search(canvas, tuning.file)
    save(canvas.figure, tuning.figure_path)


def search(canvas: Canvas, stored: StoredFile) -> None:
    tuning = StoredTuning(stored)
    trials, count = tuning.trials, 1 + len(tuning.searched)
    canvas.title = f"{tuning.path.name}: the search"
    panels = canvas.panels(count, _COLUMNS, max(3.0, 8 / count), 2.4, sharey=True)
    is_long, score = trials["long"] == 1, trials[tuning.score]
    label = SCORES[tuning.score]
    if tuning.standard_errors is not None:
        score, label = np.nanmax(score) - score, "fall of the log-likelihood"
        trials = trials | {"margin": np.zeros(score.size)}
    low, high = _score_range(score[is_long], trials["margin"][is_long])
    order = np.arange(1.0, score.size + 1)

    for axes, key in zip(panels, ("trial", *tuning.searched), strict=True):
        x = order if key == "trial" else trials[key]
        _draw_trials(axes, x, score, trials, high)
        axes.set_xlabel(key_name(key) + " (undecided)" * (key in tuning.undecided))
        axes.set_ylim(low, high + 0.05 * (high - low))
        shown = x[is_long & np.isfinite(x)]
        if key != "trial" and shown.size and shown.min() > 0 and shown.max() > 8 * shown.min():
            log_scale(axes, "x")
            axes.tick_params(axis="x", which="minor", labelbottom=shown.max() < 100)  # Long numbers would collide.
        else:
            axes.locator_params(axis="x", nbins=4)
        label_left(axes, label)
    canvas.legend()


def _score_range(score: Array, margin: Array) -> tuple[float, float]:
    """The range of scores to show. Diverged trials lie far above it, and would flatten the rest."""
    low = float(np.nanmin(score))
    rise = max(4 * float(np.nanquantile(score, 0.4) - low), 0.02 * low or 3.0)
    near = score <= low + rise
    below = float(np.nanmin(np.fmin(score, score - margin)[near]))
    return max(below, low - rise) - 0.05 * rise, low + rise


def _draw_trials(axes: Axes, x: Array, score: Array, trials: dict[str, Array], top: float) -> None:
    """Draw the scores of the long trials, since only those can be compared."""
    is_long, lost = trials["long"] == 1, trials["lost"] == 1
    within, chosen = is_long & ~lost & (score <= top), trials["chosen"] == 1
    bars: Any = np.nan_to_num(trials["margin"][within])
    label = "trial" + ", with the 95% interval of its difference from the chosen" * bool(bars.any())
    axes.errorbar(x[within], score[within], bars, fmt="o", color=colour(0), ms=3.5, elinewidth=0.6, label=label)
    for which, marker, shade, label in (
        (is_long & ~within & ~lost, "^", GREY, "above the scale"),
        (is_long & lost, "x", colour("fault"), "diverged"),
    ):
        if which.any():
            axes.plot(x[which], np.fmin(score, top)[which], marker, color=shade, label=label)
    axes.plot(x[chosen], np.fmin(score, top)[chosen], "*", color=colour(1), markersize=13, zorder=3, label="chosen")
