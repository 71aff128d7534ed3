"""The search of a tuning: the score of every trial, in order and against each setting."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l96run.plots.style import BLUE, GREY, ORANGE, RED, figure_style, log_scale, new_figure, save
from l96run.runtime.arrays import Array
from l96run.storage.reader import StoredFile
from l96run.storage.tuning_file import SCORES, StoredTuning

_COLUMNS = 4


def save_search(tuning: StoredTuning) -> None:
    with figure_style():
        save(search(tuning.file), tuning.figure_path)


def search(stored: StoredFile) -> Figure:
    tuning = StoredTuning(stored)
    trials, count = tuning.trials, 1 + len(tuning.settings)
    rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
    figure = new_figure(f"{tuning.path.name}: the search", max(3.0 * columns, 8.0), 0.9 + 2.7 * rows)
    panels = list(figure.subplots(rows, columns, sharey=True, squeeze=False).flat)
    is_long, score = trials["long"] == 1, trials["omb_square"]
    low, high = _score_range(score[is_long], trials["margin"][is_long])
    order = np.arange(1.0, score.size + 1)

    for axes, key in zip(panels, ("trial", *tuning.settings), strict=False):
        x = order if key == "trial" else trials[key]
        _draw_trials(axes, x, trials, high)
        axes.set(xlabel=key + " (undecided)" * (key in tuning.undecided), ylim=(low, high + 0.05 * (high - low)))
        shown = x[is_long & np.isfinite(x)]
        if key != "trial" and shown.min() > 0 and shown.max() > 8 * shown.min():
            log_scale(axes, "x")
        else:
            axes.locator_params(axis="x", nbins=4)
    for axes in panels[::columns]:
        axes.set_ylabel(SCORES["omb_square"])
    for axes in panels[count:]:
        axes.remove()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _score_range(score: Array, margin: Array) -> tuple[float, float]:
    """A lost trial scores far above the rest, and would flatten them."""
    low = float(np.nanmin(score))
    rise = max(4 * float(np.nanquantile(score, 0.4) - low), 0.02 * low)
    near = score <= low + rise
    below = float(np.nanmin(np.fmin(score, score - margin)[near]))
    return max(below, low - rise) - 0.05 * rise, low + rise


def _draw_trials(axes: Axes, x: Array, trials: dict[str, Array], top: float) -> None:
    """Only the long trials, whose scores can be compared."""
    score, is_long, lost = trials["omb_square"], trials["long"] == 1, trials["lost"] == 1
    within, chosen = is_long & ~lost & (score <= top), trials["chosen"] == 1
    bars: Any = np.nan_to_num(trials["margin"][within])
    label = "trial, with its 95% margin from the chosen"
    axes.errorbar(x[within], score[within], bars, fmt="o", color=BLUE, markersize=3.5, elinewidth=0.6, label=label)
    for which, marker, colour, label in ((~within & ~lost, "^", GREY, "above the scale"), (lost, "x", RED, "lost")):
        axes.plot(x[is_long & which], np.fmin(score, top)[is_long & which], marker, color=colour, label=label)
    axes.plot(x[chosen], np.fmin(score, top)[chosen], "*", color=ORANGE, markersize=13, zorder=3, label="chosen")
