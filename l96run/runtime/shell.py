"""Commands to print, quoted so that they paste into sh, cmd and PowerShell alike."""

import os
import re
import shlex
from collections.abc import Iterable
from pathlib import Path

from l96run.runtime.errors import printable

# PowerShell cuts a word that begins with a dash at its first dot or colon.
_BARE = re.compile(r"-[-\w]*|[\w./][-\w./:=+]*")
_SPECIAL_TO_SH = re.compile(r'[$`"!]|\\\\|\\$')
_SPECIAL_TO_POWERSHELL = re.compile("[$`\u201c-\u201e]")


def command_line(words: Iterable[str | os.PathLike[str]], is_windows: bool = os.name == "nt") -> str:
    """Print it on one line, since each shell continues a line in its own way."""
    return " ".join(_quoted(printable(os.fspath(word)), is_windows) for word in words)


def _quoted(word: str, is_windows: bool) -> str:
    """Only double quotes mean the same to all three. A word that they cannot protect is quoted for this system."""
    if _BARE.fullmatch(word):
        return word
    if not is_windows:
        return shlex.quote(word) if _SPECIAL_TO_SH.search(word) else f'"{word}"'
    if _SPECIAL_TO_POWERSHELL.search(word):
        return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"
    return '"' + word.replace('"', '""') + '"'


def near_path(path: str | Path) -> str:
    """From the working folder, if it lies within it."""
    absolute = Path(path).absolute()
    near = str(absolute.relative_to(Path.cwd()) if absolute.is_relative_to(Path.cwd()) else absolute)
    return f"./{near}" if near.startswith("-") else near
