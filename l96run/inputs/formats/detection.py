"""Tell a file's format by its content, and read it."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass

from l96run.inputs.formats.fortran import read_fortran
from l96run.inputs.formats.isolation import isolated
from l96run.inputs.formats.obs_seq import is_obs_seq, read_obs_seq
from l96run.inputs.formats.table import Budget, Table
from l96run.inputs.formats.text_table import read_text
from l96run.runtime.errors import InputError
from l96run.runtime.text_files import HDF5_SIGNATURE, decode


@dataclass(frozen=True)
class Hints:
    """What the config already says of a file."""

    width: int
    """The columns expected. It only helps to tell labels from data."""
    wanted: frozenset[str] = frozenset()
    is_header: Callable[[list[str]], bool] | None = None
    """Recognises the header of a long table."""


def read_table(content: bytes, name: str, hints: Hints) -> Table:
    if module := _library_format(content):
        read = importlib.import_module(f"l96run.inputs.formats.{module}").read
        return isolated(lambda: read(content, name, Budget(name, hints.wanted)), name, len(content))
    if b"obs_sequence" in content[:24] and b"\0" in content[:8]:
        raise InputError(f"{name}: is a binary obs_seq; have DART write text, with write_binary_obs_sequence = .false.")
    if (table := read_fortran(content, name, hints.width)) is not None:
        return table
    text = decode(content, name)
    return read_obs_seq(text, name) if is_obs_seq(text) else read_text(text, name, hints.width, hints.is_header)


def _library_format(content: bytes) -> str | None:
    if content.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        return "numpy_files"
    if any(content.startswith(HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048)):
        return "hdf5"
    if content.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return "netcdf"
    return "matlab" if content[124:128] in (b"\x00\x01IM", b"\x01\x00MI") else None
