"""Write a small file all at once, or not at all."""

import errno
import os
import shutil
import uuid
from pathlib import Path


def write_whole(path: Path, content: bytes) -> None:
    """Write the file atomically.

    A failure, such as a full disk, raises OSError and leaves an earlier file as it was.
    """
    target = Path(os.path.realpath(path))  # A link stays a link.
    if target.exists() and not target.is_file():  # A pipe or a device has nothing to lose, and must not be replaced.
        target.write_bytes(content)
        return
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".l96run-{uuid.uuid4().hex[:8]}.partial")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
