"""One HTML page on stored files. It holds everything that it shows, so it needs no network."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from l96run.inputs.layouts.innovations.choices import Choices
from l96run.pages.folders import folder_remover
from l96run.pages.sections import sections_of
from l96run.plots import opened, usual_output
from l96run.plots.labels import file_name
from l96run.runtime.errors import InputError, as_called, named
from l96run.runtime.whole_file import write_whole
from l96run.storage.draft import reporting_system_errors
from l96run.storage.reader import StoredFile
from l96run.version import __version__

_CODE = re.compile(r"(?<![^\s(])`([^`]+)`(?!\w)")
"""As messages mark a command or a key."""


def reportable(source: Any, choices: Choices | None = None, burn_in: int | None = None) -> StoredFile:
    stored = opened(source, choices, burn_in)
    stored.require("assimilation", "nature", "sweep", "tuning")
    return stored


def page_of(files: Sequence[StoredFile], burn_in: int | None = None, rank_by: str | None = None) -> str:
    if burn_in is not None and all(stored.kind in ("nature", "sweep", "tuning") for stored in files):
        raise InputError(f"{named('burn_in')} applies only to the result of a run; remove it")
    if rank_by is not None and all(stored.kind != "sweep" for stored in files):
        raise InputError(f"{named('rank_by')} applies only to a sweep; remove it")
    without_folders = folder_remover(files)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("l96run.pages", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: without_folders(value) if type(value) is str else value,  # Markup is ours.
    )
    environment.filters["split_at_code"] = _CODE.split
    title = (file_name(files[0]) or "a run in memory") if len(files) == 1 else f"{len(files)} files"
    sections = sections_of(files, burn_in, rank_by)
    return environment.get_template("page.html").render(title=title, sections=sections, version=__version__)


def write_report(
    files: Sequence[StoredFile], output: Path | None = None, burn_in: int | None = None, rank_by: str | None = None
) -> Path:
    """Save the page, and return its path. A failure leaves an earlier page as it was."""
    if not files:
        raise InputError("there is nothing to report on; give a result")
    path = output or usual_output(files[0], "report.html")
    if path.suffix.lower() not in (".html", ".htm"):
        plot = as_called("`l96run plot`", "l96run.plot")
        raise InputError(f"{path}: a report's name ends in .html; for a figure alone, use {plot}")
    content = page_of(files, burn_in, rank_by).encode()
    with reporting_system_errors(path):
        write_whole(path, content)
    return path
