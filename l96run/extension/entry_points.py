"""Find the plug-ins of installed packages. Every start pays for this, and importlib.metadata is slow."""

import os
import sys
from typing import Any

GROUP = "l96run.plugins"
_were_read = False


def unread_entry_points() -> list[Any]:
    """The entry points of installed plug-ins at the first call, and an empty list afterwards."""
    global _were_read
    is_first, _were_read = not _were_read, True
    if not is_first or not any(map(_may_hold_one, sys.path)):
        return []
    from importlib.metadata import entry_points

    return list(entry_points(group=GROUP))


def _may_hold_one(folder: str) -> bool:
    try:
        names = os.listdir(folder or ".")
    except OSError:
        return os.path.isfile(folder)  # An archive.
    for name in names:
        if name.lower().endswith("-info"):
            try:
                with open(os.path.join(folder, name, "entry_points.txt"), "rb", buffering=0) as file:
                    if GROUP.encode() in file.read():
                        return True
            except OSError:
                continue
    return False
