"""Figures, the HTML page and exports, from Python."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from l96run.runtime.errors import InputError, excerpt
from l96run.storage.reader import StoredFile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from l96run.api.arguments import PathLike
    from l96run.plots.settings import Style


def plot(
    result: Any,
    kind: str | None = None,
    *,
    output: "PathLike | None" = None,
    width: float | None = None,
    dpi: float | None = None,
    title: str | None = None,
    style: "Style" = None,
    ax: "Axes | None" = None,
    by: Any = None,
    join: bool = False,
    columns: Mapping[str, str | int | None] | None = None,
    keep: Mapping[str, Any] | None = None,
    day_first: bool | None = None,
    **options: Any,
) -> "Figure":
    """A figure of one result or a list of them, which is also saved if `output` is given.

    `kind` and the options, such as `site`, are those of `l96run plot`. `width` is in inches. `style` is one of
    Matplotlib's, a file, a dict of rcParams, or a list of those. A kind with one panel can be drawn into `ax`.
    Another system's innovations are given as for `diagnose`, with `by`, `join`, `columns` and `keep`.
    """
    from l96run.inputs.layouts.innovations.choices import Choices
    from l96run.plots import figure_of, opened
    from l96run.plots.canvas import check_figure_name, save

    if output is not None:
        check_figure_name(_path(output))
    choices = Choices.of(by, join, columns, keep, day_first)
    files = [opened(source, choices, options.get("burn_in")) for source in _sources(result, join)]
    figure = figure_of(files, kind, width=width, dpi=dpi, title=title, style=style, ax=ax, **options)
    if output is not None:
        save(figure, _path(output))
    return figure


def report(
    result: Any,
    output: "PathLike | None" = None,
    *,
    burn_in: int | None = None,
    rank_by: str | None = None,
    by: Any = None,
    join: bool = False,
    columns: Mapping[str, str | int | None] | None = None,
    keep: Mapping[str, Any] | None = None,
    day_first: bool | None = None,
) -> Path:
    """Write one HTML page on what `plot` takes, and return its path."""
    from l96run.inputs.layouts.innovations.choices import Choices
    from l96run.pages.report import reportable, write_report

    choices = Choices.of(by, join, columns, keep, day_first)
    files = [reportable(source, choices, burn_in) for source in _sources(result, join)]
    return write_report(files, None if output is None else _path(output), burn_in, rank_by)


def export(result: "PathLike", output: "PathLike", *, variables: Iterable[str] | str = (), force: bool = False) -> Path:
    """Write a run's datasets, or a sweep's table, in the format that the name's ending gives. Returns the path."""
    if not isinstance(result, str | os.PathLike | StoredFile):
        raise InputError(f"result: must be one Result or a path (got {excerpt(result)})")
    stored = result if isinstance(result, StoredFile) else StoredFile(Path(result))
    export_any(stored, _path(output), [variables] if isinstance(variables, str) else list(variables or ()), force)
    return _path(output)


def export_any(stored: StoredFile, path: Path, names: list[str], force: bool) -> list[str]:
    """Export a run's datasets or a sweep's table, and return the names of what was written."""
    if stored.kind == "sweep":
        from l96run.pages.sweep_table import export_sweep

        return export_sweep(stored, path, names, force)
    from l96run.review.export import export_file

    return export_file(stored, path, names, force)


def _sources(results: Any, join: bool) -> list[Any]:
    """The argument as a list of sources, each of which is opened by itself."""

    def is_a_source(item: Any) -> bool:
        return isinstance(item, str | os.PathLike | StoredFile) or hasattr(item, "keys") or hasattr(item, "dtype")

    listed = list(results) if isinstance(results, Iterable) and not is_a_source(results) else [results]
    for item in listed:
        if not is_a_source(item):
            raise InputError(f"result: must be a Result, a path or a table of innovations (got {excerpt(item)})")
    return [listed] if join else listed


def _path(output: Any) -> Path:
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"output: must be a path (got {excerpt(output)})")
    return Path(output)
