"""MATLAB's .mat from v5 to v7. Version 7.3 is HDF5."""

import io
from typing import Any

import numpy as np
import scipy.io

from l96run.inputs.formats.content import Content, Hints, passed_over, read_within_limit
from l96run.inputs.formats.in_memory import field_from
from l96run.inputs.formats.isolation import isolated
from l96run.inputs.formats.table import FileArray, Table
from l96run.runtime.arrays import Array

_NUMERIC = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))


def read(content: Content, hints: Hints) -> Table:
    return isolated(lambda whole: _table(whole, content.name, hints), content)


def _table(content: bytes, name: str, hints: Hints) -> Table:
    streams, listed, others = dict[str, Any](), dict[str, tuple[tuple[int, ...], str]](), dict[str, str]()
    for key, stream in scipy.io.matlab.varmats_from_mat(io.BytesIO(content)):
        try:
            listed[key], streams[key] = scipy.io.whosmat(stream)[0][1:], stream
        except TypeError:  # An object, such as a string or a datetime, has no shape.
            others |= [_name_and_class(stream)]
    listed.pop("", None)  # The data of the objects.

    def variable(key: str) -> Array:
        return scipy.io.loadmat(streams[key])[key]

    def load(key: str) -> FileArray:
        values = held[key] if key in held else variable(key)
        if np.iscomplexobj(values):
            return FileArray(values.shape, f"{name}: '{key}' is complex; save real numbers")
        return field_from(values.astype(bool) if listed.get(key, "  ")[1] == "logical" else values, f"{name}, '{key}'")

    has_numbers, held = any(kind in _NUMERIC for _, kind in listed.values()), dict[str, Array]()
    shapes = {key: shape for key, (shape, kind) in listed.items() if kind in (*_NUMERIC, "logical")}
    for key, (shape, kind) in listed.items():
        parts = {}
        # A struct's size is unknown until it is read, so it is read only if it is needed.
        if (kind, shape) == ("struct", (1, 1)) and (not has_numbers or hints.wants_part_of(key)):
            struct = variable(key)[0, 0]
            parts = {f"{key}/{part}": struct[part] for part in struct.dtype.names or ()}
        elif kind == "char" or (kind == "cell" and min(shape) == 1):
            parts = {key: variable(key)}
        elif key not in shapes:
            others[key] = kind
        for path, values in parts.items():
            if (array := _numbers_or_names(values)) is None:
                others[path] = kind if path == key else "object"
            else:
                held[path] = array
    fields = read_within_limit(shapes | {key: one.shape for key, one in held.items()}, load, name, hints)
    return Table(name, "MATLAB v5", fields, remarks=passed_over(others, name, hints))


def _numbers_or_names(values: Any) -> Array | None:
    """An array of reals, or of the names in a cell array or in the rows of a character array."""
    if type(values) is not np.ndarray:
        return None
    if values.dtype.kind == "O" and all(type(cell) is np.ndarray and cell.dtype.kind == "U" for cell in values.flat):
        values = np.array(["".join(cell.ravel()) for cell in values.flat], str)
    return values if values.dtype.kind in "fiu" or (values.dtype.kind == "U" and values.size > 1) else None


def _name_and_class(stream: Any) -> tuple[str, str]:
    """The name and class of a MATLAB object.

    SciPy keeps the name as its key or, in older versions, as its first text.
    """
    key, value = scipy.io.loadmat(stream).popitem()
    texts = [np.array(part).astype(str).item() for part in value[0] if isinstance(part, str | bytes)]
    return texts[0] if key == "None" else key, texts[-1]
