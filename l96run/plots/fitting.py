"""Make texts and legends fit the room that they have. Lengths are in pixels."""

import copy
import itertools
import textwrap
from collections.abc import Callable, Iterable

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, MaxNLocator, ScalarFormatter

_SHORTEST_LINE = 8


def as_plain_text(texts: Iterable[Text]) -> None:
    """Switch off Matplotlib's mathtext, so that a $ in a file name is drawn as it is."""
    for text in texts:
        text.set_usetex(False)
        text.set_parse_math(False)


class _TickWithPower(ScalarFormatter):
    """Each tick is its whole value, as in 2e−8, with no factor or offset at the axis's end."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        digits = super().__call__(x, pos)
        power = super().get_offset().removeprefix("1")
        return "0" if power and not digits.strip("0.") else digits + power

    def get_offset(self) -> str:
        return ""


def powers_in_ticks(axes: Axes) -> None:
    """Put powers of ten into the tick labels. At the axis's end they would overprint a title or a legend."""
    for axis in (axes.xaxis, axes.yaxis):
        if type(axis.get_major_formatter()) is ScalarFormatter:
            axis.set_major_formatter(_TickWithPower(useOffset=False, useMathText=False))


def wrap(text: Text, room: float) -> bool:
    """Break it into lines no longer than `room`, and say whether that changed it."""
    paragraphs = text.get_text().split("\n")
    letters = max(map(len, paragraphs))
    while letters > _SHORTEST_LINE and (length := _length(text)) > room:
        letters = max(_SHORTEST_LINE, min(letters - 1, int(1.05 * letters * room / length)))
        text.set_text("\n".join(textwrap.fill(part, letters, break_on_hyphens=False) for part in paragraphs))
    return text.get_text().split("\n") != paragraphs


def _length(text: Text) -> float:
    level = copy.copy(text)
    level.set_rotation(0)
    return level.get_window_extent().width


def widest_legend(make: Callable[[int], Legend], entries: int, room: float) -> Legend:
    """The legend with the fewest rows that fits the room. `make` takes the number of columns."""
    choices = sorted({-(-entries // rows) for rows in range(1, entries + 1)}, reverse=True)
    for columns in [columns for columns in choices if columns <= 8]:
        legend = make(columns)
        as_plain_text([*legend.get_texts(), legend.get_title()])
        wrap(legend.get_title(), room)
        legend.get_title().set_multialignment("center")
        if (excess := legend.get_window_extent().width - room) <= 0:
            break
        if columns > 1:
            legend.remove()
            continue
        longest = max(map(_length, legend.get_texts()))
        for text in legend.get_texts():
            wrap(text, longest - excess)
    return legend


def part_tick_labels(axis: Axis) -> None:
    """Keep an x axis's labels from touching: thin out numbers, and slant names."""
    locator, labels = axis.get_major_locator(), _shown_labels(axis)
    if not _touch(labels):
        return
    if isinstance(locator, FixedLocator):
        spacing = axis.axes.bbox.width / len(labels)
        is_steep = max(label.get_window_extent().height for label in labels) > 0.6 * spacing
        for label in labels:
            label.set(rotation=90 if is_steep else 40, rotation_mode="anchor", ha="right")
            label.set(va="center" if is_steep else "top")
    elif isinstance(locator, MaxNLocator):
        for count in range(len(labels) - 1, 0, -1):
            locator.set_params(nbins=count)
            if not _touch(_shown_labels(axis)):
                break


def _shown_labels(axis: Axis) -> list[Text]:
    low, high = sorted(axis.get_view_interval())
    return [label for label in axis.get_ticklabels() if label.get_text() and low <= label.get_position()[0] <= high]


def _touch(labels: list[Text]) -> bool:
    boxes = sorted((label.get_window_extent() for label in labels), key=lambda box: box.x0)
    return any(right.x0 - left.x1 < 0.3 * _font_height(labels[0]) for left, right in itertools.pairwise(boxes))


def _font_height(text: Text) -> float:
    assert text.figure is not None
    return float(text.get_fontsize()) * text.figure.dpi / 72


def height_of(artist: Artist | None) -> float:
    return artist.get_window_extent().height if artist is not None and artist.get_visible() else 0.0
