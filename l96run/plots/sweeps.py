"""A sweep's metric over its keys, averaged over seeds. Keys beyond the first two get panels."""

import itertools
import math
import textwrap
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.text import Text

from l96run.batch.ranking import Score, metric_of, ranked, values_of
from l96run.plots.canvas import Canvas
from l96run.plots.labels import file_name
from l96run.plots.style import GREY, RED, colour, colour_bar, digits_between, label_left, log_scale, thin, whole_ticks
from l96run.review.words import key_name, key_names, number_name, value_names
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, excerpt, named, suggestion
from l96run.storage.reader import StoredFile
from l96run.storage.sweep_file import StoredSweep

MOST_PANELS = 24
_MOST_TICKS = 14
_SMALLEST_FONT = 6
_MEDIANS_ON_SCALE = 3
"""The colours reach this many times the median distance from the best score."""
_DIVERGED: dict[str, Any] = {"facecolor": "#F9D9C4", "edgecolor": "#EFA878", "hatch": "//", "linewidth": 0}
_OVERFLOWED: dict[str, Any] = {"facecolor": "#EFA878", "edgecolor": RED, "hatch": "xx", "linewidth": 0}
_UNFINISHED: dict[str, Any] = {"facecolor": "#DDDDDD", "linewidth": 0}
_BEST: dict[str, Any] = {"fill": False, "edgecolor": "#00C0A0", "linewidth": 2.5}
_CROSS, _ARROW = "x", r"$\uparrow$"
_MARKS = {"some seed diverged": _CROSS, "some seed overflowed": _ARROW}


class SweepPanels(NamedTuple):
    keys: list[str]
    """Along the x axis; then up the y axis, or from line to line."""
    panels: dict[str, list[Score]]
    """The scores of each, best first, by its title."""
    held: str
    """The keys for which there was no room, at their best values."""


def swept_keys(sweep: StoredSweep) -> list[str]:
    return [key for key in sweep.axes if key != "seed"]


def _is_numeric(sweep: StoredSweep, key: str) -> bool:
    return all(type(value) in (int, float) for value in sweep.axes[key])


def _named_key(sweep: StoredSweep, x: str) -> str:
    """The swept key that a user's word stands for, as `members` does for `method.members`."""
    keys = swept_keys(sweep)
    matches = [x] if x in keys else [key for key in keys if f".{x}." in f".{key}."]
    if len(matches) != 1:
        advice = suggestion(str(x), keys) if keys else "it varies only the seed"
        raise InputError(
            f"{named('x')}: {excerpt(x)} is not one of the settings that {sweep.file.path} varies; {advice}"
        )
    return matches[0]


def _index(score: Score, key: str) -> int:
    return score.place[list(score.values).index(key)]


def _layout(canvas: Canvas, sweep: StoredSweep, scores: list[Score], across: str) -> SweepPanels:
    """Assign the swept keys to the axes and the panels. Those with the fewest values get the panels."""
    others = sorted((key for key in swept_keys(sweep) if key != across), key=lambda key: -len(sweep.axes[key]))
    panelled, held = others[1:], list[str]()
    while math.prod(len(sweep.axes[key]) for key in panelled) > min(MOST_PANELS, canvas.most_panels()):
        held.append(panelled.pop(0))
    names, labels = key_names(swept_keys(sweep)), {key: value_names(sweep.axes[key]) for key in others}

    def title(place: dict[str, int]) -> str:
        return ", ".join(f"{names[key]}: {labels[key][index]}" for key, index in place.items())

    best, panels = {key: _index(scores[0], key) for key in held}, {}
    for indices in itertools.product(*(range(len(sweep.axes[key])) for key in panelled)):
        place = dict(zip(panelled, indices, strict=True))
        panels[title(place)] = [s for s in scores if all(_index(s, key) == at for key, at in (place | best).items())]
    return SweepPanels([across, *others[:1]], panels, title(best) and f"at the best {title(best)}")


def _panels(canvas: Canvas, sweep: StoredSweep, layout: SweepPanels, height: float) -> list[Axes]:
    canvas.title, canvas.caveat = file_name(sweep.file), layout.held
    count = len(layout.panels)
    size = (8, height) if count == 1 else (4.2, 3.0)
    panels = canvas.panels(count, 2 if count == 4 else 3, *size, sharey=True)
    for axes, title in zip(panels, layout.panels, strict=True):
        axes.set_title(title)
    return panels


def heatmap(canvas: Canvas, stored: StoredFile, x: str | None = None, rank_by: str | None = None) -> None:
    sweep = StoredSweep(stored)
    if len(swept_keys(sweep)) < 2:
        advice = f"use {named('kind', 'lines')}"
        raise InputError(f"{stored.path}: a heat map needs two swept keys besides the seed; {advice}")
    every = ranked(sweep, rank_by)
    layout = _layout(canvas, sweep, every, swept_keys(sweep)[0] if x is None else _named_key(sweep, x))
    panels, shown = _panels(canvas, sweep, layout, 4.6), [s for scores in layout.panels.values() for s in scores]
    limits = _colour_limits(shown, every[0])
    for axes, scores in zip(panels, layout.panels.values(), strict=True):
        image = draw_heatmap(axes, sweep, scores, limits, layout.keys, best=every[0])
    if every[0].is_sound:
        sound = [score.mean for score in shown if score.is_sound]
        extend = ("neither", "max", "min", "both")[(max(sound) > limits[1]) + 2 * (min(sound) < limits[0])]
        colour_bar(image, panels, number_name(metric_of(sweep, rank_by), sweep.file.added_quantities), extend=extend)
    entries = {"the best": _BEST} if every[0].is_sound else {}
    entries |= dict(_fault(score) for score in shown if not score.is_sound)
    canvas.legend({label: Patch(**look) for label, look in entries.items()})


def _fault(score: Score) -> tuple[str, dict[str, Any]]:
    if math.isinf(score.mean):
        return "some seed overflowed", _OVERFLOWED
    return ("some seed diverged", _DIVERGED) if score.diverged else ("not finished, or no value", _UNFINISHED)


def _colour_limits(scores: list[Score], best: Score) -> tuple[float, float]:
    """The ends of the colour scale. Settings far from the best are off it, so that the good ones differ."""
    sound = np.array([score.mean for score in scores if score.is_sound] or [0.0])
    centre = best.mean if best.is_sound else sound[0]
    reach = _MEDIANS_ON_SCALE * np.median(np.abs(sound - centre)) or np.inf
    low, high = max(sound.min(), centre - reach), min(sound.max(), centre + reach)
    return low, high if high > low else low + (abs(low) or 1)


def draw_heatmap(
    axes: Axes,
    sweep: StoredSweep,
    scores: list[Score],
    limits: tuple[float, float],
    keys: list[str] | None = None,
    best: Score | None = None,
) -> Any:
    across, up = keys or swept_keys(sweep)[:2]
    cells = [(_index(score, across), _index(score, up), score) for score in scores]
    values = np.full((len(sweep.axes[up]), len(sweep.axes[across])), np.nan)
    for x, y, score in cells:
        values[y, x] = score.mean if score.is_sound else np.nan
    image = axes.imshow(values, vmin=limits[0], vmax=limits[1], origin="lower", aspect="auto", interpolation="none")
    axes.grid(False)
    for x, y, score in cells:
        if not score.is_sound:
            axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, **_fault(score)[1]))
        elif score is (best or scores[0]):
            axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, clip_on=False, zorder=2.8, **_BEST))
        is_dark = score.is_sound and np.dot(image.to_rgba(score.mean)[:3], (0.3, 0.59, 0.11)) < 0.5  # type: ignore[arg-type]
        backing = None if score.is_sound else {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5}
        axes.add_artist(
            _CellText(x, y, score, digits_between(*limits), color="white" if is_dark else "black", bbox=backing)
        )
    for axis, key in ((axes.xaxis, across), (axes.yaxis, up)):
        labels = _tick_labels(sweep, key)
        every = -(-len(labels) // _MOST_TICKS)
        axis.set_ticks(range(0, len(labels), every), labels[::every])
        axis.set_ticks([], minor=True)
    names = key_names(swept_keys(sweep))
    axes.set_xlabel(names[across])
    label_left(axes, names[up])
    return image


class _CellText(Text):
    """A cell's score, in the longest form that fits it when it is drawn."""

    def __init__(self, x: int, y: int, score: Score, digits: int, **look: Any) -> None:
        exact = f"{score.mean:#.{digits}g}".rstrip(".") if score.is_sound else f"{score.mean:.3g}"
        value = "overflow" if math.isinf(score.mean) else "–" if math.isnan(score.mean) else exact
        count = f"{score.diverged}/{score.seeds}"
        self._forms = [f"{value}\n{count} diverged", f"{value}\n{count}", count] if score.diverged else [value]
        super().__init__(x, y, self._forms[0], ha="center", va="center", fontsize="small", in_layout=False, **look)
        self._sizes = dict.fromkeys([self.get_fontsize(), min(float(self.get_fontsize()), _SMALLEST_FONT)])

    def draw(self, renderer: Any) -> None:
        assert self.axes is not None
        width, height = np.abs(np.diff(self.axes.transData.transform([(0, 0), (1, 1)]), axis=0))[0]
        for form, size in itertools.product(self._forms, self._sizes):
            self.set(text=form, fontsize=size)
            box = self.get_window_extent(renderer)
            if box.width < 0.94 * width and box.height < 0.94 * height:
                super().draw(renderer)
                return
        self.set_text("")


def _tick_labels(sweep: StoredSweep, key: str) -> list[str]:
    return [textwrap.fill(label, 16, max_lines=4, placeholder="…") for label in value_names(sweep.axes[key])]


def lines(canvas: Canvas, stored: StoredFile, x: str | None = None, rank_by: str | None = None) -> None:
    sweep = StoredSweep(stored)
    keys, every, metric = swept_keys(sweep), ranked(sweep, rank_by), metric_of(sweep, rank_by)
    if x is None and not keys:
        _seeds(canvas, sweep, metric)
        return
    across = _named_key(sweep, x) if x else next((key for key in keys if _is_numeric(sweep, key)), keys[0])
    layout = _layout(canvas, sweep, every, across)
    panels, shown = _panels(canvas, sweep, layout, 3.8), [s for scores in layout.panels.values() for s in scores]
    for axes, scores in zip(panels, layout.panels.values(), strict=True):
        entries = _draw_lines(canvas, axes, sweep, scores, *layout.keys)
        label_left(axes, number_name(metric, sweep.file.added_quantities))
    means = [score.mean for score in shown if math.isfinite(score.mean)]
    if means and max(means) > 4 * min(means) > 0:
        log_scale(panels[0])
    title = key_names(keys)[layout.keys[1]] if entries else ""
    if any(score.seeds > 1 for score in shown):
        entries["standard error over seeds"] = Line2D([], [], marker="|", markersize=9, linestyle="", color=GREY)
    canvas.legend(entries | _key_to_marks(shown), title)


def _seeds(canvas: Canvas, sweep: StoredSweep, metric: str) -> None:
    canvas.title, axes = file_name(sweep.file), canvas.panel(8, 3.8)
    values = np.where(sweep.status == "blew_up", np.inf, values_of(sweep, metric))
    seeds = np.array(sweep.axes["seed"], float)
    axes.plot(seeds, values, "o", color=colour(0))
    _mark_faults(axes, seeds, values, sweep.numbers["diverged"] == 1, colour(0))
    axes.set(xlabel=key_name("seed"), ylabel=number_name(metric, sweep.file.added_quantities))
    whole_ticks(axes)
    canvas.legend(_key_to_marks(ranked(sweep)))


def _draw_lines(
    canvas: Canvas, axes: Axes, sweep: StoredSweep, scores: list[Score], across: str, other: str | None = None
) -> dict[str, Line2D]:
    """Draw the score along one key, with a line for each value of the `other`. Returns those lines by name."""
    is_numeric = _is_numeric(sweep, across)
    x = np.array(sweep.axes[across] if is_numeric else range(len(sweep.axes[across])))
    names, drawn = value_names(sweep.axes[other]) if other else [""], {}
    for index, name in enumerate(names):
        line = [score for score in scores if not other or _index(score, other) == index]
        line.sort(key=lambda score: x[_index(score, across)])
        at, mean = x[[_index(score, across) for score in line]], np.array([score.mean for score in line])
        errors, look = [0 if score.diverged else score.standard_error for score in line], canvas.look(index, True)
        if not is_numeric:  # Side by side, so that equal scores do not hide each other.
            at, look = at + 0.4 * ((index + 0.5) / len(names) - 0.5), look | {"linestyle": "none"}
        finite = np.where(np.isinf(mean), np.nan, mean)
        drawn[name] = axes.errorbar(at, finite, errors, capsize=2, elinewidth=thin(), **look)[0]
        _mark_faults(axes, at, mean, np.array([score.diverged > 0 for score in line]), look["color"])
    if not is_numeric:
        axes.set_xticks(x, _tick_labels(sweep, across))
        axes.set_xlim(-0.5, x.size - 0.5)
    elif x.min() > 0 and x.max() >= 16 * x.min():
        log_scale(axes, "x")
    elif x.dtype.kind == "i":
        whole_ticks(axes)
    axes.set_xlabel(key_names(swept_keys(sweep))[across])
    return drawn if other else {}


def _mark_faults(axes: Axes, at: Array, mean: Array, diverged: Array, shade: Any) -> None:
    overflowed = np.isinf(mean)
    look: Any = {"color": shade, "linestyle": "", "markersize": 1.5 * matplotlib.rcParams["lines.markersize"]}
    if (chosen := diverged & ~overflowed).any():
        axes.plot(at[chosen], mean[chosen], marker=_CROSS, **look)
    if overflowed.any():  # At the top edge: there is no value to draw.
        top = np.ones(overflowed.sum())
        axes.plot(at[overflowed], top, marker=_ARROW, transform=axes.get_xaxis_transform(), clip_on=False, **look)


def _key_to_marks(scores: list[Score]) -> dict[str, Line2D]:
    faults = {_fault(score)[0] for score in scores if not score.is_sound}
    return {
        fault: Line2D([], [], marker=_MARKS[fault], linestyle="", color=GREY) for fault in _MARKS if fault in faults
    }
