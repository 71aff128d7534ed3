"""Whether a result still shows what its config says."""

import logging
import os

from l96run.config.source import read_source
from l96run.planning.plan import plan_assimilation
from l96run.runtime.errors import L96Error
from l96run.runtime.shell import near_path
from l96run.storage.reader import StoredFile

_MOST_SHOWN = 3


def config_changes(stored: StoredFile) -> str | None:
    """A warning, if the config file with the run's own --set values now describes another experiment."""
    header, path = stored.header, stored.header.source
    if path is None or not os.path.isfile(path):
        return None
    if header.plugins or header.kind == "sweep":  # To plan these would run the user's code, or take long.
        is_newer = os.path.getmtime(path) > stored.path.stat().st_mtime
        changes = ["it was saved later"] * is_newer
    else:
        changes = _differences(stored, path)
    if not changes:
        return None
    listed = ", ".join(changes[:_MOST_SHOWN]) + ", ..." * (len(changes) > _MOST_SHOWN)
    return f"{near_path(path)} has changed since {stored.path} was written ({listed}); run it again, with --force"


def _differences(stored: StoredFile, path: str) -> list[str]:
    log = logging.getLogger("l96run")
    level = log.level
    log.setLevel(logging.ERROR)  # The config's own warnings were given when it ran.
    try:
        source = read_source(path)
        for key, value in stored.header.overrides.items():
            source = source.with_override(key, value)
        found = plan_assimilation(source, moves=stored.header.moves).header.differences(stored.header)
    except L96Error:
        return ["it can no longer be run as it was"]
    finally:
        log.setLevel(level)
    return [text.replace(" there and ", " in the result and ").removesuffix(" here") + " now" for text in found]
