"""Figures from stored files."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from l96run.errors import InputError, excerpt, suggestion
from l96run.plots import comparison, fields, overview, statistics, sweeps
from l96run.plots.style import check_figure_name, figure_style, save
from l96run.storage.reader import StoredFile


class Kind(NamedTuple):
    draw: Callable[..., Figure]
    files: tuple[str, ...] = ("assimilation",)
    options: tuple[str, ...] = ("burn_in",)
    takes_several: bool = False


KINDS = {
    "overview": Kind(overview.overview),
    "hovmoller": Kind(fields.hovmoller, ("assimilation", "nature"), ()),
    "series": Kind(fields.series, ("assimilation", "nature"), ("site",)),
    "matrices": Kind(statistics.matrices),
    "triangle": Kind(statistics.triangle),
    "covariance": Kind(statistics.covariance),
    "ranks": Kind(statistics.ranks),
    "forecast": Kind(comparison.forecast, options=("lead", "burn_in"), takes_several=True),
    "compare": Kind(comparison.compare, takes_several=True),
    "heatmap": Kind(sweeps.heatmap, ("sweep",), ()),
    "lines": Kind(sweeps.lines, ("sweep",), ()),
}


def figure_of(files: Sequence[StoredFile], kind: str | None = None, **options: Any) -> Figure:
    """One figure of the files. Options that are None are unset."""
    if not files:
        raise InputError("there is nothing to draw; give a result")
    name = (kind or _usual_kind(files)).lower()
    if name not in KINDS:
        raise InputError(f"--kind: unknown kind {excerpt(name)}; {suggestion(name, KINDS)}")
    chosen, given = KINDS[name], {key: value for key, value in options.items() if value is not None}
    for key in given.keys() - chosen.options:
        raise InputError(f"--{key.replace('_', '-')} does not apply to the kind '{name}'; remove it")
    if len(files) > 1 and not chosen.takes_several:
        raise InputError(f"the kind '{name}' shows one file; give one, or use --kind compare")
    for stored in files:
        stored.require(*chosen.files)
        if not stored.header.completed:
            raise InputError(f"{stored.path}: holds nothing to draw yet (status: {stored.status})")
    with figure_style():
        return chosen.draw(files if chosen.takes_several else files[0], **given)


def draw(files: Sequence[StoredFile], kind: str | None, output: Path | None, **options: Any) -> Path:
    """Save one figure, and return its path."""
    path = output or files[0].path.with_name(f"{files[0].path.stem}_{(kind or _usual_kind(files)).lower()}.png")
    if output:
        check_figure_name(output)
    save(figure_of(files, kind, **options), path)
    return path


def _usual_kind(files: Sequence[StoredFile]) -> str:
    if len(files) > 1:
        return "compare"
    if files[0].kind == "sweep":
        return "heatmap" if len(files[0].config["sweep"].keys() - {"seed"}) > 1 else "lines"
    return "hovmoller" if files[0].kind == "nature" else "overview"
