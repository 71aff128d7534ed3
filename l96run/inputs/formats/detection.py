"""The one way in for every file that users bring: tell its format by its content, and read it."""

import importlib
import io
import os
from collections.abc import Callable
from pathlib import Path

from l96run.inputs.formats.content import Content, Hints, Readable
from l96run.inputs.formats.table import Table
from l96run.runtime.errors import InputError
from l96run.runtime.text_files import HDF5_SIGNATURE, decode, open_input

__all__ = ["Hints", "read_file", "read_table"]

_BLANK = b"\xef\xbb\xbf \t\r\n"
FORMATS: dict[str, Callable[[bytes], bool]] = {
    "compressed": lambda head: (
        head.startswith((b"\x1f\x8b\x08", b"\xfd7zXZ\0")) or head[:3] + head[4:10] == b"BZh1AY&SY"
    ),
    "archive": lambda head: head.startswith((b"PK\x03\x04", b"PK\x05\x06")),
    "numpy_files": lambda head: head.startswith(b"\x93NUMPY"),
    "hdf5": lambda head: any(head.startswith(HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048)),
    "netcdf": lambda head: head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")),
    "matlab": lambda head: head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"),
    "parquet": lambda head: head.startswith(b"PAR1\x15"),
    "obs_seq": lambda head: head.startswith(b"obs_sequence", 4) or head.lstrip(_BLANK).startswith(b"obs_sequence"),
    "workbook": lambda head: head.startswith(b"\xd0\xcf\x11\xe0"),
}
"""By the first bytes of a file, the module whose `read(content, hints)` reads it. Only that one is imported."""


def read_file(path: Path | str, hints: Hints) -> Table:
    with open_input(Path(path)) as stream:
        return _read_stream(stream, str(path), hints, os.fstat(stream.fileno()).st_size)


def read_table(content: bytes, name: str, hints: Hints) -> Table:
    return _read_stream(io.BytesIO(content), name, hints)


def _read_stream(stream: Readable, name: str, hints: Hints, size: int = 0) -> Table:
    content = Content(stream, name, hints.limit)
    content.check_size(size)
    table = read_content(content, hints)
    table.digest = content.digest()
    return table


def read_content(content: Content, hints: Hints) -> Table:
    for module, recognises in FORMATS.items():
        if recognises(content.head):
            return importlib.import_module(f"l96run.inputs.formats.{module}").read(content, hints)
    return _without_signature(content.whole(), content.name, hints)


def _without_signature(whole: bytes, name: str, hints: Hints) -> Table:
    from l96run.inputs.formats.fortran import read_fortran
    from l96run.inputs.formats.text_table import read_text

    if (table := read_fortran(whole, name, hints.width)) is not None:
        return table
    text = decode(whole, name)
    if text[:1000].lstrip().startswith("obs_sequence"):  # Its signature was in another encoding.
        return read_table(text.lstrip().encode(), name, hints)
    if text[:1000].lstrip().startswith("num_copies:"):
        raise InputError(
            f"{name}: is an obs_seq in DART's old format, which starts at num_copies and has no table of types; put "
            "the three lines 'obs_sequence', 'obs_type_definitions' and '0' above it"
        )
    return read_text(text, name, hints)
