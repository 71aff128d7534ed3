"""Check a filter that was written elsewhere."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from l96run.api.arguments import ConfigLike, Overrides, PathLike, Plugins, configured
from l96run.planning.plan import plan_assimilation
from l96run.review.compare.comparison import Comparer
from l96run.review.compare.outcome import ComparedFile
from l96run.runtime.errors import InputError
from l96run.runtime.threads import computing


def compare(
    config: ConfigLike,
    file: Any,
    *,
    overrides: Overrides = (),
    variables: Mapping[str, str] | str | None = None,
    output: PathLike | None = None,
    plugins: Plugins = None,
) -> Any:
    """Whether a file holds the analyses that the config gives, and if not, why. Returns the keys of `compare --json`.

    `file` is a path, an array, or a dict of arrays by name. A list of paths gives a list. `variables` gives the file's
    own names, as in {'analysis': 'x'}. The figure is saved if `output` is given.
    """
    comparer = Comparer(plan_assimilation(configured(config, overrides, plugins)))
    named = {"analysis": variables} if isinstance(variables, str) else variables or {}
    if isinstance(file, list | tuple) and all(isinstance(one, str | os.PathLike) for one in file):
        if output is not None:
            raise InputError("output: names the figure of one file; compare the files one at a time, or remove it")
        return [compared(comparer, one, named, lambda agrees: None)[1] for one in file]
    return compared(comparer, file, named, lambda agrees: None if output is None else Path(output))[1]


def compared(
    comparer: Comparer, file: Any, named: Mapping[str, str], figure: Callable[[bool], Path | None]
) -> tuple[ComparedFile, dict[str, Any]]:
    """The comparison and its summary. `figure` is told whether the file agrees, and says where to draw it."""
    with computing():
        comparison = comparer.compare(file, named)
        if (path := figure(comparison.summary["agrees"])) is not None:
            from l96run.plots.canvas import check_figure_name
            from l96run.plots.comparison import save_comparison

            check_figure_name(path)
            save_comparison(comparison, path)
    return comparison, comparison.summary | {"figure": None if path is None else str(path)}
