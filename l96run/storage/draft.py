"""A result while it is written: `x.h5.<random>.partial`, moved into place when done.

Each run has its own draft, so two runs never share a file. A lock tells a live draft from a dead run's.
"""

import contextlib
import errno
import os
import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import h5py

from l96run.runtime.errors import SystemFailure, named
from l96run.storage.journal import JournaledFile, journal_of

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

_NEVER_HAS_LOCKS = (errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, 524)  # The last is Linux's own ENOTSUPP.


def locks_are_used() -> bool:
    return fcntl is not None and os.environ.get("HDF5_USE_FILE_LOCKING", "").upper() not in ("FALSE", "0")


@contextlib.contextmanager
def reporting_system_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "free some space or choose another" if is_full else "choose another place with"
        raise SystemFailure(f"cannot write {path}: {error.strerror or error}; {advice} {named('output')}") from None


class Draft:
    def __init__(self, target: Path, content: Iterable[bytes] | None = None) -> None:
        """An HDF5 file beside `target`: empty, or with the content of another."""
        target.parent.mkdir(parents=True, exist_ok=True)
        self._file: h5py.File | None = None
        self._create(target)
        try:
            self._lock()
            while not self.path.exists():  # Before it was locked, another run took it for a dead run's.
                self.discard()
                self._create(target)
                self._lock()
            for block in content or ():
                self._stream.write(block)
                self._stream.check()
            # Whole blocks are written at once, so a chunk cache would only copy them.
            self._file = h5py.File(self._stream, "w" if content is None else "r+", rdcc_nbytes=0)
        except BaseException:
            self.discard()
            raise

    def _create(self, target: Path) -> None:
        self.path = target.with_name(f"{target.name}.{uuid.uuid4().hex[:8]}.partial")
        self._stream = JournaledFile(self.path)

    @property
    def file(self) -> h5py.File:
        assert self._file is not None
        return self._file

    def _lock(self) -> None:
        if not locks_are_used():
            return
        try:
            fcntl.flock(self._stream.file, fcntl.LOCK_SH)  # Shared, like the lock of an HDF5 reader.
        except OSError as error:
            is_optional = os.environ.get("HDF5_USE_FILE_LOCKING", "").upper() == "BEST_EFFORT"
            if not is_optional and error.errno not in _NEVER_HAS_LOCKS:
                raise SystemFailure(
                    f"cannot lock {self.path} ({error.strerror}): its file system has no locks; "
                    "set HDF5_USE_FILE_LOCKING=FALSE, or write to another place"
                ) from None

    def check(self) -> None:
        """Raise the OSError of any write that has failed."""
        self._stream.check()

    def commit(self, to_disk: bool = False) -> None:
        self.file.flush()
        self._stream.commit(to_disk)

    def seal(self) -> None:
        """Make it an ordinary HDF5 file, whole on the disk, still under its own name and lock."""
        self.file.close()
        self._stream.commit(to_disk=True)
        if fcntl is None:
            self._stream.close()  # Windows cannot rename an open file.
        journal_of(self.path).unlink()

    def release(self) -> None:
        """Let go of the draft, and leave it as it was at the last commit."""
        if self._file:
            with contextlib.suppress(Exception):
                self._file.close()
        self._stream.close()

    def discard(self) -> None:
        self.release()
        remove_draft(self.path)


def drafts_of(target: Path) -> list[Path]:
    pattern = re.compile(re.escape(target.name) + r"\.[0-9a-f]{8}\.partial")
    try:
        return [target.parent / name for name in sorted(os.listdir(target.parent)) if pattern.fullmatch(name)]
    except OSError:
        return []


def is_live(draft: Path) -> bool | None:
    """Whether a running process holds the draft; None if there is no way to tell."""
    if not locks_are_used():
        return None
    try:
        with open(draft, "r+b") as stream:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        return None
    return False


def remove_if_dead(draft: Path, is_worthless: Callable[[Path], bool]) -> None:
    with contextlib.suppress(OSError):
        if fcntl is None and is_worthless(draft):  # Windows refuses to remove a file that is open.
            draft.unlink()
            remove_draft(draft)
        elif locks_are_used():
            with open(draft, "r+b") as stream:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if is_worthless(draft):
                    remove_draft(draft)


def remove_draft(draft: Path) -> None:
    for path in (draft, journal_of(draft)):
        with contextlib.suppress(OSError):
            path.unlink()
