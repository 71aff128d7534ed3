"""Matplotlib's settings for a figure: ours, under the user's rcParams, under a chosen style."""

import contextlib
import functools
import logging
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.rcsetup import cycler

from l96run.plots.style import COLOURS, UNSIGNED
from l96run.runtime.errors import InputError, excerpt, named, suggestion

Settings = dict[Any, Any]
OneStyle = str | os.PathLike[str] | Mapping[str, Any]
Style = OneStyle | Sequence[OneStyle] | None

USUAL_FONT_SIZE = 9
FONT_TYPES = ("pdf.fonttype", "ps.fonttype")
_OURS: Settings = {
    "axes.formatter.limits": (-4, 7),
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "figure.titlesize": "large",
    "font.size": USUAL_FONT_SIZE,
    "image.cmap": UNSIGNED,
    "legend.columnspacing": 1.2,
    "legend.frameon": False,
    "legend.handlelength": 2.4,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1.2,
    "savefig.dpi": 120,
    **dict.fromkeys(FONT_TYPES, 42),  # TrueType. Journals refuse Type 3.
}
_WHEN_NARROW: Settings = {"font.size": 8, "figure.titlesize": "medium", "lines.linewidth": 1.0, "lines.markersize": 5}
_NARROW_BELOW = 5.0
log = logging.getLogger("l96run")


def settings_for(width: float | None, dpi: float | None, style: Style, is_guest: bool) -> Settings:
    """The rcParams to change. In the user's own axes (`is_guest`) those are only our colours."""
    styled = _of_style(style)
    ours = _OURS | (_WHEN_NARROW if width and width < _NARROW_BELOW else {})
    if is_guest:
        ours = {key: _OURS[key] for key in ("axes.prop_cycle", "image.cmap")}
    settings = {key: value for key, value in ours.items() if not _is_users(key)}
    if _is_users("figure.dpi") or "figure.dpi" in styled:
        settings.pop("savefig.dpi", None)
    settings |= styled
    if dpi is not None:
        settings |= {"figure.dpi": dpi, "savefig.dpi": dpi}
    return settings | {"text.usetex": False}  # TeX cannot set the labels' letters, or every file name.


def fonts_for(text: str) -> list[str]:
    """The font families in force, and then installed ones with the letters that those lack. Empty if none is needed."""

    def absent(letters: set[str], path: str) -> set[str]:
        try:
            font = font_manager.get_font(path)
        except (OSError, RuntimeError):  # Matplotlib's list of fonts can be out of date.
            return letters
        return {letter for letter in letters if not font.get_char_index(ord(letter))}

    def path_of(family: str) -> str:
        return font_manager.findfont(font_manager.FontProperties(family=[family]))

    given, added = list(matplotlib.rcParams["font.family"]), []
    missing = {letter for letter in text + "−" if not letter.isascii()}
    for family in given:
        missing = absent(missing, path_of(family)) if missing else missing
    regular = (font.name for font in font_manager.fontManager.ttflist if (font.style, font.weight) == ("normal", 400))
    for family in ["DejaVu Sans", *sorted(set(regular))] if missing else ():
        # The last resort has a box for every letter.
        if missing and not family.startswith("Last Resort") and (left := absent(missing, path_of(family))) != missing:
            missing = left
            added.append(family)
    if missing:
        letters = excerpt("".join(letter for letter in dict.fromkeys(text) if letter in missing), 20)
        log.warning(
            f"no font that Matplotlib knows has {letters}, so the figure shows boxes; install one, such as Noto Sans, "
            f"and delete fontlist*.json in {matplotlib.get_cachedir()}"
        )
    return given + added if added else []


def _is_users(key: Any) -> bool:
    return bool(matplotlib.rcParams[key] != matplotlib.rcParamsDefault[key]) or key in _keys_of_rc_file()


@functools.cache
def _keys_of_rc_file() -> set[str]:
    """The keys in the user's matplotlibrc, which count as chosen even where they repeat the default."""
    return set(matplotlib.rc_params_from_file(matplotlib.matplotlib_fname(), use_default_template=False))


def _of_style(style: Style) -> Settings:
    if style is None:
        return {}
    if isinstance(style, list | tuple):
        return {key: value for one in style for key, value in _of_style(one).items()}
    if style == "default":
        given: Mapping[Any, Any] = matplotlib.rcParamsDefault
        given = {key: given[key] for key in given if key not in FONT_TYPES}
    elif isinstance(style, Mapping):
        given = style
    elif not isinstance(style, str | os.PathLike):
        raise InputError(f"{named('style')}: must be a name, a file or a dict of rcParams (got {excerpt(style)})")
    else:
        given = matplotlib.style.library.get(os.fspath(style)) or _read_style(Path(style))
    try:
        # Through `context`, which checks the values and ignores keys that are no matter of style.
        with warnings.catch_warnings(action="ignore"), matplotlib.style.context(_without_backend(given)):
            return {key: matplotlib.rcParams[key] for key in _without_backend(given)}
    except (KeyError, ValueError) as error:
        raise InputError(f"{named('style')}: {error.args[0]}") from None


def _without_backend(given: Mapping[Any, Any]) -> Settings:
    """The settings without the key `backend`, since reading it would start a window system."""
    return {key: given[key] for key in given if key != "backend"}


def _read_style(path: Path) -> Mapping[Any, Any]:
    if not os.path.isfile(path):
        known = ["default", *(name for name in matplotlib.style.available if not name.startswith("_"))]
        raise InputError(
            f"{named('style')}: {excerpt(str(path))} is no file and none of Matplotlib's styles; "
            f"{suggestion(str(path), known)}"
        )
    try:
        found = matplotlib.rc_params_from_file(path.absolute(), fail_on_error=True, use_default_template=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as a Matplotlib style ({error})") from None
    if not found:
        raise InputError(f"{path}: sets no rcParams; a style has lines such as 'font.size: 8'")
    return found


@contextlib.contextmanager
def applied(settings: Settings) -> Iterator[None]:
    with matplotlib.rc_context(settings), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `fonts_for` says it once, with the cure.
        yield
