"""The colours, curves, scales and images that all figures share. They follow the rcParams in force."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, to_hex

from l96run.runtime.arrays import Array

# The Okabe-Ito palette, which stays distinct with every common colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, "#8C6D31")
GREY = "#777777"
SIGNED, UNSIGNED = "RdBu_r", "cividis"
TIME = "time (model units)"
_ROLES = ("analysis", "observation", "background", "fault", "smoothed")
"""In the order of the colour cycle."""
_DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1.2)))
_MARKERS = "os^Dv<>ph*"


def ink() -> Any:
    """The colour of text and of the truth: black, except in a dark style."""
    return matplotlib.rcParams["text.color"]


def colour(role: str | int) -> str:
    """A colour of the cycle, by number or by role, such as 'analysis'."""
    colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", [ink()])
    return to_hex(colours[(_ROLES.index(role) if isinstance(role, str) else role) % len(colours)])


def thin() -> float:
    """The width of a noisy curve, or of one for reference."""
    return 0.7 * float(matplotlib.rcParams["lines.linewidth"])


def curve_look(index: int, has_markers: bool = False) -> dict[str, Any]:
    """The line style of the curve with this index. It differs in grey print too, and follows the user's cycle."""
    cycle = list(matplotlib.rcParams["axes.prop_cycle"])
    turn, place = divmod(index, len(cycle))
    # Each turn through the colours shifts the dashes. Once they are used up, a dash gets more and more dots.
    shift = 2 if (len(cycle) - 1) % 5 == 1 else 1  # Or a turn would start with the dash that ended the last.
    dashes = (place + shift * turn) % 5 + turn // 5 * 5
    dotted = (0, (5, 1.2, *(1, 1.2) * (dashes - len(_DASHES) + 1)))
    look = {"color": colour(index), "linestyle": _DASHES[dashes] if dashes < len(_DASHES) else dotted}
    if has_markers:
        look |= {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 0.7 * matplotlib.rcParams["lines.markersize"]}
    return look | ({} if turn else {key: value for key, value in cycle[place].items() if key != "color"})


def role_look(role: str) -> dict[str, Any]:
    """The line style of the truth, the analysis, the background or a smoother."""
    if role == "truth":
        return {"color": ink(), "linestyle": "--", "linewidth": thin()}
    return {"color": colour(role), "linestyle": {"analysis": "-", "background": ":"}.get(role, "-.")}


def log_scale(axes: Axes, which: str = "y") -> None:
    """Give an axis a log scale, labelled with as many plain numbers as fit."""
    axis = axes.yaxis if which == "y" else axes.xaxis
    axes.set(**{f"{which}scale": "log"})

    def minor_label(value: float, _: float) -> str:
        low, high = sorted(axis.get_view_interval())
        room = axis.get_tick_space() / np.log10(high / low)  # In labels a decade.
        leading_digits = "123456789" if room > 16 else "2357" if room > 6 else "25" if room > 2 else ""
        return f"{value:g}" if f"{value:e}"[0] in leading_digits else ""

    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(minor_label)


def from_zero(axes: Axes) -> None:
    """Start the y axis at 0. It keeps its margin at the top, and still grows with later curves."""
    axes.update_datalim([(0, 0)], updatex=False)
    axes.autoscale_view(scalex=False)
    axes.set_ylim(bottom=0, auto=None)


def whole_ticks(axes: Axes, which: Any = "x") -> None:
    axes.locator_params(which, integer=True, min_n_ticks=1)


def label_left(axes: Axes, label: str) -> None:
    """The y label of panels that share that axis."""
    place = axes.get_subplotspec()
    if place is None or place.is_first_col() or len(axes.get_shared_y_axes().get_siblings(axes)) == 1:
        axes.set_ylabel(label)


def note(axes: Axes, text: str) -> None:
    """Write a remark in place of a panel's content."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set(xticks=[], yticks=[])


def reach_of(values: Array, centre: float = 0.0) -> float:
    """How far a colour scale must go from its centre. A few extremes do not wash it out."""
    finite = np.abs(values[np.isfinite(values)] - centre)
    return float(np.quantile(finite, 0.995) or finite.max() or abs(centre) or 1.0) if finite.size else 1.0


def digits_between(low: float, high: float) -> int:
    """The significant digits that tell apart the values in this range."""
    return int(np.clip(2 + np.ceil(np.log10(max(abs(low), abs(high)) / (high - low))), 3, 12))


def signed_colours() -> Colormap:
    """The diverging colour map, with grey for what is missing."""
    return matplotlib.colormaps[SIGNED].with_extremes(bad="#BBBBBB")


def signed_scale(reach: float) -> dict[str, Any]:
    return {"cmap": signed_colours(), "vmin": -reach, "vmax": reach}


def signed_image(axes: Axes, values: Array, reach: float | None = None) -> Any:
    image = axes.imshow(
        values, interpolation="none", aspect="auto", origin="upper", **signed_scale(reach or reach_of(values))
    )
    axes.grid(False)
    whole_ticks(axes, "y")
    return image


def colour_bar(image: Any, beside: Axes | Sequence[Axes], label: str, **options: Any) -> None:
    count = 1 if isinstance(beside, Axes) else len({round(axes.get_position().y0, 3) for axes in beside})
    image.set_label(label)
    image.figure.colorbar(image, ax=beside, label=label, pad=0.02, aspect=20 * count, **options)
