"""A file that can always be read as it was at its last commit, whenever its writer is killed.

HDF5 updates its metadata in place, so a kill between two flushes can ruin a file. Here, committed bytes are
saved to a journal before they are overwritten. The journal is the committed size, then (offset, length, bytes).
"""

import errno
import io
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

_SIZE, _ENTRY = struct.Struct("<q"), struct.Struct("<qq")
_COPY_BYTES = 2**22


def journal_of(path: Path) -> Path:
    return path.with_name(path.name + "-undo")


def _write_at(file: io.FileIO, offset: int, data: Any) -> None:
    file.seek(offset)
    remaining = memoryview(data).cast("B")
    while remaining:
        remaining = remaining[file.write(remaining) :]


def _sync(file: io.FileIO) -> None:
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):  # Some file systems have no such call.
            raise


class _Positioned(io.RawIOBase):
    """The part of a file object that h5py needs to read. HDF5 expects zeros beyond the end."""

    def __init__(self, file: Any, size: int) -> None:
        self.file, self._size, self._position = file, size, 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        self.file.seek(self._position)
        count = self.file.readinto(view)
        view[count:] = bytes(len(view) - count)
        self._position += len(view)
        return len(view)


class JournaledFile(_Positioned):
    """A new file for h5py to write.

    HDF5 can crash after a failed write, so it is never told of one: the error waits for `check`.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path, "x+"), 0)
        self._committed = 0
        self._failure: OSError | None = None
        self._journal_size = _SIZE.size
        try:
            self._journal = io.FileIO(journal_of(path), "w")
        except OSError:
            self.file.close()
            path.unlink()
            raise

    def write(self, data: Any) -> int:
        start, length = self._position, memoryview(data).nbytes
        if self._failure is None:
            try:
                self._save(start, min(start + length, self._committed))
                _write_at(self.file, start, data)
            except OSError as error:
                self._failure = error
        self._position += length
        self._size = max(self._size, self._position)
        return length

    def _save(self, start: int, end: int) -> None:
        for offset in range(start, end, _COPY_BYTES):  # In pieces, since a checkpoint is as large as an ensemble.
            self.file.seek(offset)
            old = self.file.read(min(_COPY_BYTES, end - offset))
            _write_at(self._journal, self._journal_size, _ENTRY.pack(offset, len(old)) + old)
            self._journal_size += _ENTRY.size + len(old)

    def truncate(self, size: int | None = None) -> int:
        self._size = max(size or 0, self._committed)
        if self._failure is None:
            try:
                self.file.truncate(self._size)
            except OSError as error:
                self._failure = error
        return self._size

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def commit(self, to_disk: bool) -> None:
        """Make the present content the one that survives a kill. `to_disk` also waits until the disk has it."""
        self.check()
        if to_disk:
            _sync(self.file)
        # In this order, a kill in between still rolls back to the previous commit.
        _write_at(self._journal, 0, _SIZE.pack(self._size))
        self._journal.truncate(_SIZE.size)
        self._committed, self._journal_size = self._size, _SIZE.size

    def close(self) -> None:
        if hasattr(self, "_journal"):
            self._journal.close()
            self.file.close()
        super().close()


class CutShort(OSError):
    """A file has fewer bytes than its journal says were committed."""


class CommittedView(_Positioned):
    """A file as it was at its last commit. One without a journal is seen as it is."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._undo: list[tuple[int, bytes]] = []
        try:
            journal = journal_of(path).read_bytes()
        except OSError:
            super().__init__(file, os.fstat(file.fileno()).st_size)
            return
        super().__init__(file, _SIZE.unpack_from(journal)[0] if len(journal) >= _SIZE.size else 0)
        if (size := os.fstat(file.fileno()).st_size) < self._size:
            raise CutShort(f"truncated to {size:,} of its {self._size:,} bytes")
        at = _SIZE.size
        while at + _ENTRY.size <= len(journal):
            offset, length = _ENTRY.unpack_from(journal, at)
            at += _ENTRY.size + length
            if at <= len(journal):  # A torn last entry was never acted on.
                self._undo.insert(0, (offset, journal[at - length : at]))

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        count = super().readinto(view)
        for offset, old in self._undo:  # The oldest comes last, and wins.
            first, last = max(offset, start), min(offset + len(old), start + count)
            if first < last:
                view[first - start : last - start] = old[first - offset : last - offset]
        return count


def is_cut_short(path: Path) -> bool:
    try:
        with open(path, "rb") as file:
            CommittedView(file, path)
    except OSError as error:
        return isinstance(error, CutShort)
    return False


def committed_content(path: Path) -> Iterator[bytes]:
    with open(path, "rb") as file:
        view = CommittedView(file, path)
        size = view.seek(0, os.SEEK_END)
        for start in range(view.seek(0), size, _COPY_BYTES):
            yield view.read(min(_COPY_BYTES, size - start))
