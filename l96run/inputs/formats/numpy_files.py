""".npy and .npz. Arrays of Python objects are never loaded, since that would run code."""

import io
import math
import zipfile
from typing import IO

import numpy as np
from numpy.lib import format as npy

from l96run.inputs.formats.content import Content, Hints, read_within_limit
from l96run.inputs.formats.in_memory import field_from, table_of
from l96run.inputs.formats.isolation import isolated
from l96run.inputs.formats.table import FileArray, Table
from l96run.runtime.errors import InputError


def read(content: Content, hints: Hints) -> Table:
    return isolated(lambda whole: _one_array(whole, content.name), content)


def read_npz(content: Content, hints: Hints) -> Table:
    return isolated(lambda whole: _arrays(zipfile.ZipFile(io.BytesIO(whole)), content.name, hints), content)


def _one_array(whole: bytes, name: str) -> Table:
    try:
        return table_of(np.load(io.BytesIO(whole), allow_pickle=False), name, ".npy")
    except (ValueError, MemoryError) as error:
        raise InputError(f"{name}: is not a readable .npy file ({error}); write numbers with numpy.save") from None


def _arrays(archive: zipfile.ZipFile, name: str, hints: Hints) -> Table:
    keys = [one.removesuffix(".npy") for one in archive.namelist() if one.endswith(".npy") and "__MACOSX" not in one]
    headers = {key: _header(archive.open(f"{key}.npy")) for key in keys}

    def load(key: str) -> FileArray:
        return field_from(npy.read_array(archive.open(f"{key}.npy"), allow_pickle=False), f"{name}, '{key}'")

    shapes = {
        key: shape
        for key, (shape, dtype) in headers.items()
        if dtype.kind in "fiubMm" or (dtype.kind in "US" and math.prod(shape) * dtype.itemsize <= hints.limit)
    }
    return Table(name, ".npz", read_within_limit(shapes, load, name, hints))


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    reader = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = reader(stream)
    return shape, dtype
