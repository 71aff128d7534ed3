"""One file in gzip, bzip2 or xz. It is unpacked as it is read, so the size limit stops one that has no end."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

from l96run.inputs.formats.content import Content, Hints, Readable
from l96run.inputs.formats.table import Table
from l96run.runtime.errors import InputError

DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_OPENERS: dict[bytes, tuple[str, Callable[[Any], Any]]] = {
    b"\x1f": ("gzip", gzip.open),
    b"B": ("bzip2", bz2.open),
    b"\xfd": ("xz", lzma.open),
}


def read(content: Content, hints: Hints) -> Table:
    kind, opener = _OPENERS[content.head[:1]]
    with opener(content) as stream:
        return read_unpacked(stream, kind, content, hints)


def read_unpacked(stream: Readable, kind: str, packed: Content, hints: Hints) -> Table:
    from l96run.inputs.formats.detection import read_content  # Which imports this module by name.

    if packed.is_unpacked:
        raise InputError(f"{packed.name}: is packed twice; unpack it")
    try:
        content = Content(stream, packed.name, hints.limit, is_unpacked=True)
        if content.head.startswith(b"ustar", 257):
            raise InputError(f"{packed.name}: is a tar archive; unpack it, and name the file that you want")
        table = read_content(content, hints)
        content.whole()  # The checksum is at the end.
    except DAMAGE as error:
        raise packed.damaged(str(error)) from None
    table.format += f", in {kind}"
    return table
