"""Where a kind of figure draws: panels that reflow to the width asked for, or else the user's own axes."""

import contextlib
import io
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from l96run.plots.fitting import as_plain_text, height_of, part_tick_labels, powers_in_ticks, widest_legend, wrap
from l96run.plots.settings import FONT_TYPES, USUAL_FONT_SIZE, Settings, Style, applied, fonts_for, settings_for
from l96run.plots.style import curve_look
from l96run.runtime.errors import InputError, as_called, excerpt, named, printable
from l96run.runtime.whole_file import write_whole
from l96run.storage.draft import reporting_system_errors

FORMATS = (".png", ".pdf", ".svg")
_LIMITS = {"width": (2, 50), "dpi": (20, 2400)}
_MOST_PIXELS = 200_000_000
_PAGE_HEIGHT, _SCREEN_HEIGHT = 8.0, 10.0
"""The greatest height of the panels, in inches: in a figure whose width is given, and in any other."""
_AROUND_PANELS = 1.5
"""The inches that titles and legends may add to that height before the panels shrink."""
_LEAST_PANEL = 2.3, 1.75
"""The smallest panel's width and height in inches, with its labels, at the usual font size."""
_LOWEST_ROW, _HIGHEST_REPEATED = 1.49, 2.4
T = TypeVar("T")


class StyledFigure(Figure):
    """A Figure that keeps its settings wherever it is drawn, and shows in a notebook without pyplot."""

    settings: Settings

    def draw(self, renderer: Any) -> None:
        with applied(self._settings_without(FONT_TYPES)):  # Tick labels are made only now.
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        # PdfPages writes its fonts when it closes, so a page must keep to the type that it will use then.
        is_a_page = hasattr(fname, "get_pagecount")
        with applied(self._settings_without(FONT_TYPES if is_a_page else ())):
            super().savefig(fname, **options)

    def _settings_without(self, keys: Sequence[str]) -> Settings:
        return {key: value for key, value in self.settings.items() if key not in keys}

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=self.dpi)


class Canvas:
    """A kind sets `title`, asks for its panels, draws in them, and names its legends. Sizes are in inches.

    Each further request for panels adds rows under the earlier ones.
    """

    figure: Figure
    """Set by the end of `drawing`."""

    def __init__(
        self,
        width: float | None = None,
        dpi: float | None = None,
        title: str | None = None,
        style: Style = None,
        ax: Axes | None = None,
    ) -> None:
        _check(ax, width=width, dpi=dpi)
        self._settings = settings_for(width, dpi, style, is_guest=ax is not None)
        self._width, self._given_title, self._ax = width, title, ax
        self._earlier = {} if ax is None else {text: text.get_text() for text in _root(ax).findobj(Text)}
        self._curves_before = 0 if ax is None else len(ax.get_legend_handles_labels()[1])
        self._panels: list[Axes] = []
        self._blocks: list[tuple[list[Axes], list[float]]] = []
        """The panels of each request, and the heights of their rows."""
        self.is_repeating, self._omitted = False, dict[str, str]()
        self._legends: dict[Axes | None, tuple[Mapping[str, Any], str]] = {}
        self.title = ""
        """The user's own title replaces it."""
        self.caveat = ""
        """What a reader must know, such as an overflow. It stays under any title."""
        self.footnote = ""
        self.caption = ""
        """For the HTML page, if the kind's usual caption does not suit what was drawn."""

    @contextlib.contextmanager
    def drawing(self) -> Iterator["Canvas"]:
        with applied(self._settings):
            yield self
            if self._ax is None:
                self._finish_figure()
            else:
                self._finish_axes(self._ax)

    def has_room(self, columns: int, width: float) -> bool:
        """Whether so many panels fit side by side, in a figure whose usual width is `width`."""
        return self._columns_within(self._total_width(width), width / columns) >= columns

    def most_panels(self, least_height: float = 1.3) -> int:
        """The number of panels that fit on a page. A figure whose width is free grows sideways instead."""
        if self._width is None:
            return sys.maxsize
        return self._columns_within(self._width, _LEAST_PANEL[0]) * int(_PAGE_HEIGHT / least_height)

    def each(self, parts: Mapping[str, T], option: str, spare_rows: int = 0) -> Iterator[T]:
        """Fields or types by name, as many as fit on a page. The first panel that is made for each gets its name.

        `option` chooses one that did not fit. `spare_rows` are kept free for later panels.
        """
        self.is_repeating = len(parts) > 1
        page = _PAGE_HEIGHT if self._width else _SCREEN_HEIGHT
        for done, (name, part) in enumerate(parts.items(), 1):
            first, rows = len(self._panels), len(self._row_heights())
            yield part
            if name:
                self._panels[first].set_title(": ".join(filter(None, [name, self._panels[first].get_title()])))
            is_full = 2 * len(self._row_heights()) - rows + spare_rows > page / _LOWEST_ROW
            if done < len(parts) and (is_full or self._ax is not None):
                self.first_of(list(parts.items()), done, option)
                break
        self.is_repeating = False

    def first_of(self, parts: list[tuple[str, T]], count: int, option: str) -> list[tuple[str, T]]:
        """The first `count` fields or types. The title names the others, and the option that chooses one."""
        if left := [name for name, _ in parts[count:]]:
            names = ", ".join(left[:4]) + f" and {len(left) - 4} more" * (len(left) > 4)
            self._omitted[option] = f"no room for {names}; {as_called(f'--{option}', f'{option}=')} chooses one"
        return parts[:count]

    def look(self, index: int, has_markers: bool = False) -> dict[str, Any]:
        """The colour and dashes of the curve with this index, unlike those already in the user's axes."""
        return curve_look(self._curves_before + index, has_markers)

    def panel(self, width: float = 7.0, height: float = 3.4) -> Axes:
        return self.panels(1, 1, width, height)[0]

    def panels(
        self, count: int, columns: int, width: float, height: float, *, is_map: bool = False, **options: Any
    ) -> list[Axes]:
        """Row by row, in fewer columns if the figure is narrow. `width` and `height` are the usual ones of a panel.

        The options are those of `Figure.subplots`. The panels of a map keep their proportions.
        """
        if self._ax is not None:
            return [self._users_axes(count)]
        most_rows = int(_SCREEN_HEIGHT / _LEAST_PANEL[1])
        if count > columns * most_rows:
            columns = math.ceil(count / most_rows)
            width = min(width, 2 * _LEAST_PANEL[0])
        columns = min(columns, count)
        total = self._total_width(columns * width)
        rows = math.ceil(count / min(columns, self._columns_within(total, width)))
        columns = math.ceil(count / rows)
        scale = total / columns / width
        heights = [height * (scale if is_map else math.sqrt(scale))] * rows
        self._start_figure(total, is_map)
        every = list(self.figure.subplots(rows, columns, squeeze=False, **options).flat)
        for above, spare in zip(every[count - columns :], every[count:], strict=False):
            spare.remove()
            above.xaxis.set_tick_params(which="both", labelbottom=True)
        self._add(every[:count], heights, is_map)
        return every[:count]

    def mosaic(self, rows: list[list[str]], width: float, heights: Sequence[float]) -> dict[str, Axes]:
        """Named panels as for `subplot_mosaic`, one under another if the figure is narrow. `width` is the figure's."""
        names = list(dict.fromkeys(name for row in rows for name in row))
        if self._ax is not None:
            return {names[0]: self._users_axes(len(names))}
        total = self._total_width(width)
        if not self.has_room(max(len(set(row)) for row in rows), width):
            heights = [next(high for row, high in zip(rows, heights, strict=True) if name in row) for name in names]
            rows = [[name] for name in names]
        self._start_figure(total, is_map=False)
        panels = self.figure.subplot_mosaic(rows)  # type: ignore[arg-type]
        self._add([panels[name] for name in names], [high * math.sqrt(total / width) for high in heights])
        return panels

    def _add(self, panels: list[Axes], heights: list[float], is_map: bool = False) -> None:
        most = _HIGHEST_REPEATED if self.is_repeating and not is_map else math.inf
        self._blocks.append((panels, [min(height, most) for height in heights]))
        self._panels = self._panels + panels

    def _row_heights(self) -> list[float]:
        return [height for _, heights in self._blocks for height in heights]

    def legend(self, entries: Mapping[str, Any] | None = None, title: str = "", has_numbers: bool = False) -> None:
        """Ask for a legend under the figure.

        `entries` are handles by label; by default, all that has a label. Labels that hold numbers differ between
        fields, so with several they go over the latest panel.
        """
        if has_numbers and self.is_repeating and self._ax is None:
            self._legends[self._panels[-1]] = (entries or _labelled(self._panels[-1:]), "")
        else:
            self._legends[None] = (_labelled(self._panels) if entries is None else entries, title)

    def panel_legend(self, axes: Axes) -> None:
        """Ask for a legend above one panel, where it hides nothing."""
        self._legends[axes] = (_labelled([axes]), "")

    def _users_axes(self, count: int) -> Axes:
        assert self._ax is not None
        if count > 1:
            raise InputError(f"ax: this figure has {count} panels; remove ax, or choose a kind that has one")
        self.figure, self._panels = _root(self._ax), [self._ax]
        return self._ax

    def _total_width(self, usual: float) -> float:
        if self._blocks:
            return self.figure.get_figwidth()
        return self._width or (_users_size() or (usual * max(1, _font_scale()),))[0]

    def _columns_within(self, total: float, usual: float) -> int:
        return max(1, int(total / (min(usual, _LEAST_PANEL[0]) * _font_scale()) + 1e-9))

    def _room(self) -> float:
        return _PAGE_HEIGHT if self._width else _SCREEN_HEIGHT * _font_scale()

    def _heights(self, scaled: list[float]) -> list[float]:
        """The rows' heights, shrunk to fit a page as far as they stay legible."""
        heights = [max(high, _LEAST_PANEL[1] * _font_scale()) for high in scaled]
        shrink = min(1, self._room() / sum(heights))
        return [max(shrink * high, _LOWEST_ROW * _font_scale()) for high in heights]

    def _start_figure(self, width: float, is_map: bool) -> None:
        if not self._blocks:
            self.figure = StyledFigure(figsize=(width, width), layout="compressed" if is_map else "constrained")
            self.figure.settings = self._settings
            FigureCanvasAgg(self.figure)  # It keeps one renderer for all the measuring.

    def _stack_blocks(self) -> None:
        """Put all the panels into one grid, so that their edges line up, and give the figure its height."""
        figure, heights = self.figure, self._heights(self._row_heights())
        places: Any = {axes: axes.get_subplotspec() for axes in self._panels}
        columns = math.lcm(*(place.get_gridspec().ncols for place in places.values()))
        grid, top = figure.add_gridspec(len(heights), columns, height_ratios=heights), 0
        for panels, own in self._blocks:
            for axes in panels:
                down, across = places[axes].rowspan, places[axes].colspan
                each = columns // places[axes].get_gridspec().ncols
                place = grid[top + down.start : top + down.stop, each * across.start : each * across.stop]
                for twin in [twin for twin in figure.axes if twin.get_subplotspec() is places[axes]]:
                    twin.set_subplotspec(place)
                for bar in [drawn.colorbar.ax for drawn in (*axes.images, *axes.collections) if drawn.colorbar]:
                    bar.set_position(axes.get_position())  # The layout starts from here, and fails if it is far off.
                    bar.set_in_layout(True)
            top += len(own)
        width, height = figure.get_figwidth(), sum(heights)
        figure.set_figheight(height)
        dpi = matplotlib.rcParams["savefig.dpi"]
        if width * height * max(figure.dpi, 0 if dpi == "figure" else dpi) ** 2 > _MOST_PIXELS:
            raise InputError(f"that is over {_MOST_PIXELS:,} pixels; lower {named('dpi')} or {named('width')}")

    def _heading(self) -> str:
        title = self.title if self._given_title is None else str(self._given_title)
        caveat = "; ".join(filter(None, [self.caveat, *self._omitted.values()]))
        return "\n".join(filter(None, [*map(printable, title.splitlines()), caveat and f"({caveat})"]))

    def _finish_axes(self, axes: Axes) -> None:
        own = axes.get_title() if self._given_title is None else ""
        axes.set_title("\n".join(filter(None, [self._heading(), own])))
        if self.footnote:
            axes.set_xlabel(f"{axes.get_xlabel()}\n{self.footnote}")
        as_plain_text(text for text in self.figure.findobj(Text) if text.get_text() != self._earlier.get(text, ""))
        for entries, title in self._legends.values():
            if entries := {**_labelled([axes]), **entries}:
                axes.legend(entries.values(), entries, title=title or None)
                legend = axes.get_legend()
                assert legend is not None
                as_plain_text([*legend.get_texts(), legend.get_title()])
                for text in legend.get_texts():
                    wrap(text, 0.75 * axes.bbox.width)
        if fonts := self._more_fonts([axes.xaxis.label, axes.yaxis.label]):
            for text in axes.findobj(Text):
                text.set_fontfamily(fonts)
        wrap(axes.title, axes.bbox.width)
        wrap(axes.xaxis.label, axes.bbox.width)
        part_tick_labels(axes.xaxis)

    def _finish_figure(self) -> None:
        """Add the title, legend and footnote. The figure grows, so that the panels keep their height."""
        figure = self.figure
        self._stack_blocks()
        for axes in figure.axes:
            powers_in_ticks(axes)
        texts = [text for text in figure.findobj(Text) if text.get_text()]
        as_plain_text(texts)
        if fonts := self._more_fonts(texts):
            matplotlib.rcParams["font.family"] = self._settings["font.family"] = fonts
            for text in figure.findobj(Text):
                text.set_fontfamily(fonts)
        _lay_out(figure)
        # A y label that gains a line moves the panels, so these come first.
        if sum(wrap(axes.yaxis.label, axes.bbox.height) for axes in figure.axes):
            _lay_out(figure)
        by_row: dict[int, float] = {}
        for axes in figure.axes:
            row = axes.get_subplotspec().rowspan.start if axes in self._panels else -1  # type: ignore[union-attr]
            by_row[row] = max(by_row.get(row, 0), self._fit_panel(axes))
        added = (sum(by_row.values()) + self._write_around()) / figure.dpi
        least = added + 0.8 * _LOWEST_ROW * _font_scale() * len(self._row_heights())
        height = min(figure.get_figheight() + added, max(least, self._room() + _AROUND_PANELS))
        if (size := _users_size()) and len(self._panels) == 1 and self._width is None:
            height = max(size[1], added + self._heights([0])[0])
        figure.set_figheight(height)
        if len(self._blocks) > 1 and len(figure.axes) > len(self._panels):  # Colour bars settle slowly.
            _lay_out(figure)

    def _more_fonts(self, texts: Iterable[Text]) -> list[str]:
        legends = (words for entries, title in self._legends.values() for words in (*entries, title))
        return fonts_for("".join([self._heading(), self.footnote, *legends, *(text.get_text() for text in texts)]))

    def _fit_panel(self, axes: Axes) -> float:
        """The height that this adds."""
        whole, box, slack = self.figure.bbox, axes.bbox, 0.2 * self.figure.dpi
        centre = (box.x0 + box.x1) / 2
        room = min(box.width + 2 * slack, 1.9 * min(centre, whole.width - centre))
        before = axes.get_tightbbox(for_layout_only=True).height  # type: ignore[union-attr]
        part_tick_labels(axes.xaxis)
        wrap(axes.xaxis.label, room)
        room = min(room, box.width + slack)
        entries = self._legends.get(axes, ({}, ""))[0]
        if entries:
            placing: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0, "borderpad": 0.2}
            placing |= {"title": axes.get_title() or None, "title_fontsize": axes.title.get_fontsize()}
            placing |= {"handlelength": 1.6, "columnspacing": 0.8, "handletextpad": 0.3}
            axes.set_title("")
            widest_legend(lambda n: axes.legend(entries.values(), entries, ncols=n, **placing), len(entries), box.width)
        wrap(axes.title, min(room, box.width + slack / 3))
        return max(0, axes.get_tightbbox(for_layout_only=True).height - before)  # type: ignore[union-attr]

    def _write_around(self) -> float:
        """The title, legend and footnote. Returns their height."""
        figure, room = self.figure, 0.96 * self.figure.bbox.width
        entries, title = self._legends.get(None, ({}, ""))
        texts = [figure.suptitle(heading)] if (heading := self._heading()) else []
        legend = None
        if entries:  # Matplotlib would lay a footnote over the legend, so it heads the legend.
            placing: Any = {"loc": "outside lower center", "title": "\n".join(filter(None, [self.footnote, title]))}
            legend = widest_legend(
                lambda n: figure.legend(entries.values(), entries, ncols=n, **placing), len(entries), room
            )
        elif self.footnote:
            texts.append(figure.supxlabel(self.footnote, fontsize="medium"))
        as_plain_text(texts)
        for text in texts:
            wrap(text, room)
        return sum(height_of(artist) + 0.08 * figure.dpi for artist in (*texts, legend) if artist is not None)


def _lay_out(figure: Figure) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "constrained_layout not applied")  # The figure has yet to grow.
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]


def _check(ax: Any, **sizes: Any) -> None:
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax: must be one Matplotlib Axes (got {excerpt(ax)})")
    for name, (low, high) in _LIMITS.items():
        value, unit = sizes[name], "inches" if name == "width" else "dots per inch"
        if value is not None and not (isinstance(value, numbers.Real) and low <= float(value) <= high):
            raise InputError(f"{named(name)}: must be from {low} to {high} {unit} (got {excerpt(value)})")
        if value is not None and ax is not None:
            raise InputError(f"{name}: the figure that holds ax decides this; remove one of the two")


def _root(axes: Axes) -> Figure:
    figure = axes.get_figure(root=True)
    assert isinstance(figure, Figure)
    return figure


def _labelled(panels: Sequence[Axes]) -> dict[str, Any]:
    return {label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}


def _font_scale() -> float:
    return float(matplotlib.rcParams["font.size"]) / USUAL_FONT_SIZE


def _users_size() -> Sequence[float] | None:
    size = matplotlib.rcParams["figure.figsize"]
    return None if list(size) == list(matplotlib.rcParamsDefault["figure.figsize"]) else size


def rendered(figure: Figure, file_format: str, **options: Any) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=file_format, **options)
    return content.getvalue()


def check_figure_name(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name ends in {', '.join(FORMATS)}")


def save(figure: Figure, path: Path) -> None:
    """Save the figure. A failure leaves an earlier file as it was."""
    check_figure_name(path)
    content = rendered(figure, path.suffix.lower()[1:])
    with reporting_system_errors(path):
        write_whole(path, content)
