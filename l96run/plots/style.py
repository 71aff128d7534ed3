"""The look that all figures share."""

import contextlib
import io
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, printable
from l96run.runtime.whole_file import write_whole
from l96run.storage.draft import reporting_system_errors

FORMATS = (".png", ".pdf", ".svg")
# The Okabe-Ito palette, which stays distinct with every common colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, "black")
GREY = "#666666"
SIGNED, UNSIGNED = "RdBu_r", "cividis"
TIME = "time (model units)"
STATISTICS = {"innovation": "HBHᵀ + R", "r": "R", "hbh": "HBHᵀ", "hah": "HAHᵀ"}


@contextlib.contextmanager
def figure_style() -> Iterator[None]:
    settings: Any = {
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10,
        "font.size": 9,
        "legend.frameon": False,
        "lines.linewidth": 1.2,
        "savefig.dpi": 120,
        "text.parse_math": False,  # A $ in a file name is a $.
        "text.usetex": False,
    }
    with matplotlib.rc_context(settings), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class StyledFigure(Figure):
    """Keeps its look wherever it is drawn, and shows in a notebook without pyplot."""

    def draw(self, renderer: Any) -> None:
        with figure_style():  # Tick labels are made only now.
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=90)


def new_figure(title: str, width: float, height: float, caveat: str = "") -> Figure:
    figure = StyledFigure(figsize=(width, height), layout="constrained")
    figure.suptitle(textwrap.fill(printable(title), int(10 * width)) + (caveat and f"\n({caveat})"))
    return figure


def log_scale(axes: Axes, which: str = "y") -> None:
    """With plain tick labels: the usual ones are math text, which is switched off."""
    axis = axes.yaxis if which == "y" else axes.xaxis
    axes.set(**{f"{which}scale": "log"})

    def minor_label(value: float, _: float) -> str:
        low, high = axis.get_view_interval()
        leading_digits = "123456789" if high < 5 * low else "25" if high < 1000 * low else ""
        return f"{value:g}" if f"{value:e}"[0] in leading_digits else ""

    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(minor_label)


def note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set(xticks=[], yticks=[])


def reach_of(values: Array, centre: float = 0.0) -> float:
    """How far a colour scale must go from its centre. A few extremes do not wash it out."""
    finite = np.abs(values[np.isfinite(values)] - centre)
    return float(np.quantile(finite, 0.995) or finite.max() or 1.0) if finite.size else 1.0


def signed_image(axes: Axes, values: Array, reach: float | None = None, centre: float = 0.0, **placing: Any) -> Any:
    """A field in colours symmetric about `centre`. What is missing is grey."""
    reach = reach or reach_of(values, centre)
    colours = matplotlib.colormaps[SIGNED].with_extremes(bad="#BBBBBB")
    scale = {"cmap": colours, "vmin": centre - reach, "vmax": centre + reach}
    image = axes.imshow(values, **{"interpolation": "nearest", "aspect": "auto", **scale, **placing})
    axes.locator_params("y", integer=True, min_n_ticks=1)
    return image


def colour_bar(image: Any, beside: Any, label: str) -> None:
    image.figure.colorbar(image, ax=beside, label=label, pad=0.02)


def legend_below(figure: Figure, axes: Axes, columns: int = 6) -> None:
    """One entry for each label."""
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def rendered(figure: Figure, file_format: str, **options: Any) -> bytes:
    content = io.BytesIO()
    with figure_style():
        figure.savefig(content, format=file_format, **options)
    return content.getvalue()


def check_figure_name(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name ends in {', '.join(FORMATS)}")


def save(figure: Figure, path: Path) -> None:
    """A failure leaves an earlier figure as it was."""
    check_figure_name(path)
    content = rendered(figure, path.suffix.lower()[1:])
    with reporting_system_errors(path):
        write_whole(path, content)
