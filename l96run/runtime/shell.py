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
    """The words as one quoted line. It is never continued, since each shell does that in its own way."""
    return " ".join(_quoted(printable(os.fspath(word)), is_windows) for word in words)


def _quoted(word: str, is_windows: bool) -> str:
    """The word in double quotes, which all three shells read alike, or else in this system's own quoting."""
    if _BARE.fullmatch(word):
        return word
    if not is_windows:
        return shlex.quote(word) if _SPECIAL_TO_SH.search(word) else f'"{word}"'
    if _SPECIAL_TO_POWERSHELL.search(word):
        return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"
    return '"' + word.replace('"', '""') + '"'


def near_path(path: str | Path) -> str:
    """The path relative to the working folder, if it lies within it."""
    absolute = Path(path).absolute()
    near = str(absolute.relative_to(Path.cwd()) if absolute.is_relative_to(Path.cwd()) else absolute)
    return f"./{near}" if near.startswith("-") else near
