"""A sweep's metric over its keys, averaged over seeds. Keys that do not fit on the axes are at their best."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from l96run.batch.ranking import Score, metric_of, ranked
from l96run.errors import InputError, printable
from l96run.plots.style import ORANGE, UNSIGNED, log_scale, new_figure
from l96run.storage.reader import StoredFile
from l96run.storage.sweep_file import StoredSweep, flat_value

_MOST_LABELLED_CELLS = 200


def _keys(sweep: StoredSweep) -> list[str]:
    return [key for key in sweep.axes if key != "seed"]


def _labels(sweep: StoredSweep, key: str) -> list[str]:
    return [printable(str(flat_value(value))) for value in sweep.axes[key]]


def _slice(sweep: StoredSweep, free: int) -> tuple[list[Score], str]:
    """The scores over the first `free` keys, best first, and what the other keys are held at."""
    scores = ranked(sweep)
    held = ", ".join(f"{key}={value}" for key, value in list(scores[0].values.items())[free:])
    return [score for score in scores if score.place[free:] == scores[0].place[free:]], printable(held)


def heatmap(stored: StoredFile) -> Figure:
    sweep = StoredSweep(stored)
    if len(_keys(sweep)) < 2:
        raise InputError(f"{stored.path}: a heat map needs two swept keys besides the seed; use --kind lines")
    figure = new_figure(stored.path.name, 8, 5.2)
    axes = figure.subplots()
    scores, held = _slice(sweep, 2)
    figure.colorbar(draw_heatmap(axes, sweep, scores), ax=axes, label=metric_of(sweep), extend="max")
    axes.set_title(", ".join(filter(None, [held, "boxed: the best; grey: diverged seeds, with their number"])))
    return figure


def draw_heatmap(axes: Axes, sweep: StoredSweep, scores: list[Score], limits: tuple[float, float] | None = None) -> Any:
    across, up = _keys(sweep)[:2]
    values = np.full((len(sweep.axes[up]), len(sweep.axes[across])), np.nan)
    for score in scores:
        values[score.place[1], score.place[0]] = score.mean if score.is_sound else np.nan
    sound = values[np.isfinite(values)]
    low, high = limits or ((sound.min(), min(sound.max(), 2 * sound.min())) if sound.size else (0, 1))
    colours = colormaps[UNSIGNED].with_extremes(bad="#DDDDDD")
    image = axes.imshow(values, cmap=colours, vmin=low, vmax=high, origin="lower", aspect="auto")
    for score in scores if values.size <= _MOST_LABELLED_CELLS else ():
        text = f"{score.mean:.3g}" if score.is_sound else f"{score.diverged}/{score.seeds}" if score.diverged else "-"
        is_dark = score.is_sound and score.mean <= (low + high) / 2
        x, y = score.place[:2]
        axes.text(x, y, text, ha="center", va="center", color="white" if is_dark else "black", size=8)
    if scores[0].is_sound:
        x, y = scores[0].place[:2]
        axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, fill=False, edgecolor=ORANGE, linewidth=2.5))
    for axis, key in ((axes.xaxis, across), (axes.yaxis, up)):
        labels = _labels(sweep, key)
        every = -(-len(labels) // 14)
        axis.set_ticks(range(0, len(labels), every), [textwrap.fill(label, 24) for label in labels[::every]])
        axis.set_label_text(key)
    return image


def lines(stored: StoredFile) -> Figure:
    sweep = StoredSweep(stored)
    figure = new_figure(stored.path.name, 8, 4.8)
    axes = figure.subplots()
    if not _keys(sweep):
        axes.plot(_labels(sweep, "seed"), sweep.numbers[metric_of(sweep)], "o")
        axes.set(xlabel="seed", ylabel=metric_of(sweep))
        return figure
    scores, held = _slice(sweep, 2)
    draw_lines(axes, sweep, scores)
    axes.set_title(", ".join(filter(None, [held, "bars: standard error over seeds; x: some seed diverged"])))
    return figure


def draw_lines(axes: Axes, sweep: StoredSweep, scores: list[Score], label: str = "") -> None:
    across, *others = _keys(sweep)
    is_numeric = all(type(value) in (int, float) for value in sweep.axes[across])
    x = np.array(sweep.axes[across] if is_numeric else range(len(sweep.axes[across])))
    for index, name in enumerate(_labels(sweep, others[0]) if others else [label]):
        line = sorted((s for s in scores if not others or s.place[1] == index), key=lambda s: x[s.place[0]])
        at, mean = x[[s.place[0] for s in line]], np.array([s.mean for s in line])
        mean[np.isinf(mean)] = np.nan
        errors = [0 if s.diverged else s.standard_error for s in line]
        drawn = axes.errorbar(at, mean, errors, fmt=".-" if is_numeric else "o", capsize=2, label=name and f" {name}")
        lost = np.array([s.diverged > 0 for s in line])
        axes.plot(at[lost], mean[lost], "x", color=drawn[0].get_color(), markersize=8)
    if not is_numeric:
        axes.set_xticks(x, [textwrap.fill(text, 24) for text in _labels(sweep, across)])
    axes.set(xlabel=across, ylabel=metric_of(sweep))
    finite = [score.mean for score in scores if 0 < score.mean < np.inf]
    if finite and max(finite) > 4 * min(finite):
        log_scale(axes)
    if others or label:
        axes.legend(title=others[0] if others else None)
