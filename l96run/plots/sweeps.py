"""A sweep's metric over its keys, averaged over seeds. Keys that do not fit on the axes are at their best."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from l96run.batch.ranking import Score, metric_of, ranked, values_of
from l96run.plots.style import BLUE, GREY, RED, UNSIGNED, log_scale, new_figure
from l96run.runtime.errors import InputError, excerpt, printable, suggestion
from l96run.storage.reader import StoredFile
from l96run.storage.sweep_file import StoredSweep, flat_value

_MOST_LABELLED_CELLS = 200
_DIVERGED: dict[str, Any] = {"facecolor": "#F9D9C4", "edgecolor": "#EFA878", "hatch": "//", "linewidth": 0}
_OVERFLOWED: dict[str, Any] = {"facecolor": "#EFA878", "edgecolor": RED, "hatch": "xx", "linewidth": 0}
_UNFINISHED: dict[str, Any] = {"facecolor": "#DDDDDD", "linewidth": 0}
_BEST: dict[str, Any] = {"fill": False, "edgecolor": "#00C0A0", "linewidth": 3}


def swept_keys(sweep: StoredSweep) -> list[str]:
    return [key for key in sweep.axes if key != "seed"]


def _labels(sweep: StoredSweep, key: str) -> list[str]:
    return [printable(str(flat_value(value))) for value in sweep.axes[key]]


def _is_numeric(sweep: StoredSweep, key: str) -> bool:
    return all(type(value) in (int, float) for value in sweep.axes[key])


def _shown_keys(sweep: StoredSweep, x: str | None) -> list[str]:
    """The key along the x axis, then the first of the others. `members` is short for `method.members`."""
    keys = swept_keys(sweep)
    if x is None:
        return keys[:2]
    named = [x] if x in keys else [key for key in keys if f".{x}." in f".{key}."]
    if len(named) != 1:
        advice = suggestion(x, keys) if keys else "it varies only the seed"
        raise InputError(f"--x: {excerpt(x)} is not one of the settings that {sweep.file.path} varies; {advice}")
    return (named + [key for key in keys if key not in named])[:2]


def _index(score: Score, key: str) -> int:
    return score.place[list(score.values).index(key)]


def _slice(scores: list[Score], shown: list[str]) -> tuple[list[Score], str]:
    """The scores over the shown keys, best first, and what the other keys are held at."""
    best, held = scores[0], [key for key in scores[0].values if key not in shown]
    kept = [score for score in scores if all(_index(score, key) == _index(best, key) for key in held)]
    return kept, printable(", ".join(f"{key}={best.values[key]}" for key in held))


def heatmap(stored: StoredFile, x: str | None = None, rank_by: str | None = None) -> Figure:
    sweep = StoredSweep(stored)
    if len(swept_keys(sweep)) < 2:
        raise InputError(f"{stored.path}: a heat map needs two swept keys besides the seed; use --kind lines")
    keys = _shown_keys(sweep, x)
    scores, held = _slice(ranked(sweep, rank_by), keys)
    figure = new_figure(stored.path.name, 8, 5.4, held and f"at {held}")
    axes = figure.subplots()
    image = draw_heatmap(axes, sweep, scores, keys=keys)
    if scores[0].is_sound:
        figure.colorbar(image, ax=axes, label=metric_of(sweep, rank_by), extend="max")
    entries = {"the best": _BEST} if scores[0].is_sound else {}
    entries |= dict(_fault(score) for score in scores if not score.is_sound)
    figure.legend([Patch(**look) for look in entries.values()], entries, loc="outside lower center", ncols=4)
    return figure


def _fault(score: Score) -> tuple[str, dict[str, Any]]:
    if math.isinf(score.mean):
        return "some seed overflowed", _OVERFLOWED
    return ("some seed diverged", _DIVERGED) if score.diverged else ("not finished, or no value", _UNFINISHED)


def _cell_text(score: Score) -> str:
    value = "overflow" if math.isinf(score.mean) else "-" if math.isnan(score.mean) else f"{score.mean:.3g}"
    return f"{value}\n{score.diverged}/{score.seeds} diverged" if score.diverged else value


def draw_heatmap(
    axes: Axes,
    sweep: StoredSweep,
    scores: list[Score],
    limits: tuple[float, float] | None = None,
    keys: list[str] | None = None,
) -> Any:
    across, up = keys or swept_keys(sweep)[:2]
    cells = [(_index(score, across), _index(score, up), score) for score in scores]
    values = np.full((len(sweep.axes[up]), len(sweep.axes[across])), np.nan)
    for x, y, score in cells:
        values[y, x] = score.mean if score.is_sound else np.nan
    sound = values[np.isfinite(values)]
    # Up to twice the best, so that the differences among the good settings show.
    top = min(sound.max(), 2 * sound.min()) if sound.size and sound.min() > 0 else sound.max(initial=-np.inf)
    low, high = limits or ((sound.min(), top) if sound.size else (0, 1))
    high = high if high > low else low + (abs(low) or 1)
    image = axes.imshow(values, cmap=colormaps[UNSIGNED], vmin=low, vmax=high, origin="lower", aspect="auto")
    has_room = values.shape[1] * 0.85 <= axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    for x, y, score in cells:
        if not score.is_sound:
            axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, **_fault(score)[1]))
        if values.size <= _MOST_LABELLED_CELLS:
            text = _cell_text(score) if has_room else _cell_text(score).replace(" diverged", "")
            is_dark = score.is_sound and score.mean <= (low + high) / 2
            backing = None if score.is_sound else {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
            axes.text(x, y, text, ha="center", va="center", color="white" if is_dark else "black", size=8, bbox=backing)
    if scores[0].is_sound:
        axes.add_patch(Rectangle((cells[0][0] - 0.5, cells[0][1] - 0.5), 1, 1, clip_on=False, zorder=4, **_BEST))
    for axis, key in ((axes.xaxis, across), (axes.yaxis, up)):
        labels = _labels(sweep, key)
        every = -(-len(labels) // 14)
        axis.set_ticks(range(0, len(labels), every), [textwrap.fill(label, 24) for label in labels[::every]])
        axis.set_label_text(key)
    return image


def lines(stored: StoredFile, x: str | None = None, rank_by: str | None = None) -> Figure:
    sweep = StoredSweep(stored)
    numeric = [key for key in swept_keys(sweep) if _is_numeric(sweep, key)]
    keys = _shown_keys(sweep, x or next(iter(numeric), None))
    scores, held = _slice(ranked(sweep, rank_by), keys)
    figure = new_figure(stored.path.name, 8, 4.8, held and f"at {held}")
    axes = figure.subplots()
    axes.set_ylabel(metric_of(sweep, rank_by))
    if keys:
        _draw_lines(axes, sweep, scores, *keys)
    else:
        values = np.where(sweep.status == "blew_up", np.inf, values_of(sweep, metric_of(sweep, rank_by)))
        axes.plot(_labels(sweep, "seed"), values, "o")
        _mark_lost(axes, np.arange(values.size), values, sweep.numbers["diverged"] == 1, BLUE)
        axes.set_xlabel("seed")
    notes = ["bars: standard error over seeds"] * any(score.seeds > 1 and bool(keys) for score in scores)
    notes += ["×: some seed diverged"] * any(score.diverged for score in scores)
    notes += ["▲: some seed overflowed"] * any(math.isinf(score.mean) for score in scores)
    axes.set_title("; ".join(notes), color=GREY, pad=10)
    return figure


def _draw_lines(axes: Axes, sweep: StoredSweep, scores: list[Score], across: str, other: str | None = None) -> None:
    is_numeric = _is_numeric(sweep, across)
    x = np.array(sweep.axes[across] if is_numeric else range(len(sweep.axes[across])))
    names, handles = _labels(sweep, other) if other else [""], []
    for index in range(len(names)):
        line = [score for score in scores if not other or _index(score, other) == index]
        line.sort(key=lambda score: x[_index(score, across)])
        at, mean = x[[_index(score, across) for score in line]], np.array([score.mean for score in line])
        errors = [0 if score.diverged else score.standard_error for score in line]
        finite = np.where(np.isinf(mean), np.nan, mean)
        handles.append(axes.errorbar(at, finite, errors, fmt=".-" if is_numeric else "o", capsize=2))
        _mark_lost(axes, at, mean, np.array([score.diverged > 0 for score in line]), handles[-1][0].get_color())
    if not is_numeric:
        axes.set_xticks(x, [textwrap.fill(text, 24) for text in _labels(sweep, across)])
        axes.set_xlim(-0.5, x.size - 0.5)
    elif x.min() > 0 and x.max() >= 16 * x.min():
        log_scale(axes, "x")
        if x.size <= 10:
            axes.set_xticks(x)
            axes.set_xticks([], minor=True)
    axes.set_xlabel(across)
    means = [score.mean for score in scores if math.isfinite(score.mean)]
    if means and max(means) > 4 * min(means) > 0:
        log_scale(axes)
    if other:
        axes.figure.legend(
            [drawn[0] for drawn in handles],
            [textwrap.fill(name, 30) for name in names],
            title=other,
            loc="outside right center",
        )


def _mark_lost(axes: Axes, at: np.ndarray, mean: np.ndarray, diverged: np.ndarray, colour: Any) -> None:
    overflowed = np.isinf(mean)
    axes.plot(at[diverged & ~overflowed], mean[diverged & ~overflowed], "x", color=colour, markersize=8)
    if overflowed.any():  # At the top edge: there is no value to draw.
        top = np.ones(overflowed.sum())
        axes.plot(at[overflowed], top, "^", color=colour, transform=axes.get_xaxis_transform(), clip_on=False)
