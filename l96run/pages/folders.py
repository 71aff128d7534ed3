"""A page is meant to be mailed, so it does not say where its author keeps things."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from l96run.runtime.errors import printable
from l96run.storage.reader import StoredFile


def folder_remover(files: Sequence[StoredFile]) -> Callable[[str], str]:
    """A function that shortens these files' absolute paths in a text, to a name or a path from the working folder."""
    known = [
        [
            str(stored.path.absolute()),
            header.source,
            header.plugin_files,
            header.inputs,
            header.config,
            header.overrides,
        ]
        for stored in files
        for header in [stored.header]
    ]
    here = Path.cwd()
    folders = {here, *(Path(path).parent for path in _absolute_paths(known))}
    folders |= {Path(os.path.realpath(folder)) for folder in folders}
    # Within the working folder only that is cut off, so that a suggested command still runs there.
    cut = {folder for folder in folders if folder.name and not (here.name and here in folder.parents)}
    starts = sorted((printable(f"{folder}{os.sep}") for folder in cut), key=len, reverse=True)
    if not starts:
        return str
    pattern = re.compile(rf"(?<![\w.~])(?:{'|'.join(map(re.escape, starts))})")
    return lambda text: pattern.sub("", text)


def _absolute_paths(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from _absolute_paths([*value, *value.values()])
    elif isinstance(value, list):
        for item in value:
            yield from _absolute_paths(item)
    elif isinstance(value, str) and os.path.isabs(value):
        yield value
