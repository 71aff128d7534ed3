""".npy and .npz. Arrays of Python objects are never loaded, since that would run code."""

import io
import zipfile
from typing import IO

import numpy as np
from numpy.lib import format as npy

from l96run.inputs.formats.in_memory import table_of
from l96run.inputs.formats.table import Budget, Field, Table, field_of
from l96run.runtime.errors import InputError


def read(content: bytes, name: str, budget: Budget) -> Table:
    if content.startswith(b"PK"):
        return _archive(zipfile.ZipFile(io.BytesIO(content)), name, budget)
    try:
        return table_of(np.load(io.BytesIO(content), allow_pickle=False), name, ".npy")
    except (ValueError, MemoryError) as error:
        raise InputError(f"{name}: is not a readable .npy file ({error}); write numbers with numpy.save") from None


def _archive(archive: zipfile.ZipFile, name: str, budget: Budget) -> Table:
    keys = [member.removesuffix(".npy") for member in archive.namelist() if member.endswith(".npy")]
    if not keys:
        raise InputError(f"{name}: is a spreadsheet or zip file; save the table as CSV, or unpack it")
    headers = {key: _header(archive.open(f"{key}.npy")) for key in keys}

    def load(key: str) -> Field:
        return field_of(npy.read_array(archive.open(f"{key}.npy"), allow_pickle=False))

    shapes = {key: shape for key, (shape, dtype) in headers.items() if dtype.kind in "fiu"}
    return Table(name, ".npz", budget.read(shapes, load))


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    reader = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = reader(stream)
    return shape, dtype
