"""The command that tries a verdict's suggestions."""

import os
from pathlib import Path
from typing import Any

from l96run.config.yaml_writer import one_line
from l96run.runtime.shell import command_line, near_path
from l96run.storage.reader import StoredFile


def rerun_command(stored: StoredFile, suggested: dict[str, Any]) -> str | None:
    """The command that repeats a run with its own --set values and the suggested ones, into a new file."""
    if not suggested or stored.file_name is None:
        return None
    header = stored.header
    earlier = {key: value for key, value in header.overrides.items() if key not in suggested}
    words = ["l96run", "assimilate", near_path(header.source) if header.source else "CONFIG"]
    for path in header.plugin_files:
        words += ["--plugin", near_path(path)]
    for key, value in (earlier | suggested).items():
        words += ["--set", f"{key}={one_line(value)}"]
    return command_line([*words, "-o", near_path(_unused_name(stored.path))])


def _unused_name(result: Path) -> Path:
    stem, _, count = result.stem.rpartition("_try")
    stem, number = (stem, int(count) + 1) if stem and count.isdecimal() else (result.stem, 2)
    while os.path.lexists(path := result.with_name(f"{stem}_try{number}.h5")):
        number += 1
    return path
