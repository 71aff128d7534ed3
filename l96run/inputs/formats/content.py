"""What every reader is given: a file's bytes, within a limit, and what the caller already knows of it."""

import hashlib
import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from l96run.inputs.formats.table import FileArray
from l96run.runtime.errors import InputError, excerpt

FILE_LIMIT = 2**28
_HEAD = 4096


@dataclass(frozen=True)
class Hints:
    width: int
    """The number of columns expected. It only helps to tell labels from data."""
    wanted: frozenset[str] = frozenset()
    """The fields that the user names."""
    is_header: Callable[[list[str]], bool] | None = None
    """Recognises the header of a long table."""
    limit: int = FILE_LIMIT
    """In bytes, after any unpacking. The numbers may take as much, as doubles."""
    only: Callable[[str], bool] | None = None
    """A test of a field's name. A field that fails it is listed, but need not be read."""
    sheet: str | None = None
    valid_ranges: bool = True
    """Whether a value outside the range that its file declares is missing."""

    def wants_part_of(self, group: str) -> bool:
        return any(name.startswith((f"{group}.", f"{group}/")) for name in self.wanted)

    def skips(self, name: str) -> bool:
        return self.only is not None and name not in self.wanted and not self.only(name)


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Content:
    """A file's bytes, read once from start to end, so that a pipe or an archive's member serves as well."""

    def __init__(self, stream: Readable, name: str, limit: int, is_unpacked: bool = False) -> None:
        self.name, self.limit, self.is_unpacked = name, limit, is_unpacked
        self._stream, self._size, self._hash = stream, 0, hashlib.sha256()
        self.head = self._unread = self._pull(_HEAD)

    def read(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end of the file."""
        first, self._unread = self._unread[:size], self._unread[size:]
        return first + self._pull(size - len(first))

    def whole(self) -> bytes:
        return b"".join(iter(lambda: self.read(2**22), b""))

    def digest(self) -> str:
        while self.read(2**22):
            pass
        return self._hash.hexdigest()[:16]

    def _pull(self, size: int) -> bytes:
        chunk = self._stream.read(size) if size else b""
        self.check_size(self._size + len(chunk))
        self._size += len(chunk)
        if not self.is_unpacked:
            self._hash.update(chunk)
        return chunk

    def check_size(self, size: int, is_unpacked: bool = False) -> None:
        if size > self.limit:
            when = " once unpacked" * (is_unpacked or self.is_unpacked)
            limit = f"{self.limit // 2**30} GiB" if self.limit >= 2**30 else f"{self.limit // 2**20} MB"
            raise InputError(f"{self.name}: is larger than the limit of {limit}{when}; use a shorter period")

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{self.name}: is damaged or cut short ({cause}); copy or save it again")


def unread(shape: tuple[int, ...], key: str, name: str) -> FileArray:
    return FileArray(shape, f"{name}: {excerpt(key)} was not read; name it to have it read")


def passed_over(kinds: Mapping[str, str], name: str, hints: Hints) -> list[tuple[int, str]]:
    """A remark on the variables of a MATLAB file that are not read and could matter. `kinds` has their classes."""
    kinds = {
        key: kind
        for key, kind in kinds.items()
        if kind not in ("char", "cell", "struct") or key in hints.wanted or (hints.only and hints.only(key))
    }
    listed = ", ".join(f"{excerpt(key)} (a MATLAB {kind})" for key, kind in list(kinds.items())[:8])
    text = f"{name}: not read: {listed}{', ...' * (len(kinds) > 8)}; save what is needed as numbers or by cellstr"
    return [(logging.WARNING if "datetime" in kinds.values() else logging.INFO, text)] * bool(kinds)


def read_within_limit(
    shapes: Mapping[str, tuple[int, ...]], read: Callable[[str], FileArray], name: str, hints: Hints
) -> dict[str, FileArray]:
    """Read arrays until the size limit is reached, so that a file cannot fill the memory. Named ones come first."""
    fields, left = {}, hints.limit // 8
    for key in sorted(shapes, key=lambda key: (key not in hints.wanted, math.prod(shapes[key]))):
        count = math.prod(shapes[key])
        if hints.skips(key):
            fields[key] = unread(shapes[key], key, name)
        elif count <= left:
            fields[key], left = read(key), left - count
        else:
            fields[key] = FileArray(
                shapes[key],
                f"{name}: {excerpt(key)} has {count:,} numbers, which takes the file over the limit of "
                f"{hints.limit // 8:,}; name it with 'variable', or save a shorter period",
            )
    return {key: fields[key] for key in shapes}
