"""An array, a dict of them, a pandas DataFrame or an xarray object that a Python caller gives in place of a file."""

import decimal
import functools
import hashlib
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from l96run.inputs.formats import dates
from l96run.inputs.formats.table import FileArray, Table, field_of, text_field
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError

ONLY_ARRAY = "the array"
_ABSENT = ("None", "nan", "<NA>", "NaT")
_REAL = (numbers.Real, decimal.Decimal, np.bool_)


def table_of(data: Any, name: str, format: str = "array") -> Table:
    if hasattr(data, "data_vars"):
        fields = {str(key): field_from(data[key], name) for key in data.variables}
        return Table(name, "Dataset", fields, attributes=dict(data.attrs))
    if isinstance(data, Mapping):
        return Table(name, "dict", {str(key): field_from(item, f"{name}, '{key}'") for key, item in data.items()})
    if hasattr(data, "columns"):
        levels = [(key, data.index.get_level_values(level)) for level, key in enumerate(data.index.names)]
        return table_of_frame(levels, {str(key): field_from(data[key], name) for key in data}, name, "DataFrame")
    if getattr(getattr(data, "dtype", None), "names", None):
        fields = {key: field_from(data[key].ravel(), name) for key in data.dtype.names}
        return Table(name, format, fields, has_columns=True)
    fields = {ONLY_ARRAY: field_from(data, name)}
    if fields[ONLY_ARRAY].is_text:
        raise InputError(f"{name}: holds values of type {np.asanyarray(data).dtype}; give real numbers")
    coordinates = {str(key): field_from(values, name) for key, values in getattr(data, "coords", {}).items()}
    if hasattr(data, "to_frame") and (data.index.dtype.kind in "Mm" or data.index.name in ("time", "cycle")):
        coordinates = {"cycle" if data.index.name == "cycle" else "time": field_from(data.index, name)}
    return Table(name, format, fields | coordinates)


def table_of_frame(index: list[tuple[Any, Any]], columns: dict[str, FileArray], name: str, format: str) -> Table:
    """A DataFrame's table, with each level of its index first. One without a name gives the times, or only labels."""
    leading, doubt, is_alone = {}, "", len(index) == 1
    for key, values in index:
        is_time = values.dtype.kind in "Mm" or hasattr(values, "calendar") or (values.dtype.kind == "f" and is_alone)
        if key is not None or is_time:
            leading["time" if key is None else str(key)] = field_from(values, name)
        elif values.dtype.kind in "iu" and len(values) and (values[0] > 1 or (np.diff(values) != 1).any()):
            doubt = "its index has no name, and is not used; if it holds the cycles or times, name it 'cycle' or 'time'"
    return Table(name, format, leading | columns, has_columns=True, doubt_of_order=doubt)


def field_from(data: Any, name: str, dims: tuple[str, ...] = ()) -> FileArray:
    """A FileArray from a caller's array of numbers, dates or text."""
    dims, attributes = dims or tuple(map(str, getattr(data, "dims", ()))), getattr(data, "attrs", {})
    try:
        values = _without_masks(data)
    except ValueError:
        raise InputError(f"{name}: has rows of unequal length; make them equal") from None
    if values.dtype.kind in "fiub":
        units = str(attributes.get("units", ""))
        clock = dates.clock_of(units, attributes.get("calendar"))
        return field_of(values, dims, units, clock)
    if values.dtype.kind == "M":
        return dates.from_datetime64(values, dims)
    if values.dtype.kind == "m":
        return field_of(values / np.timedelta64(1, "h"), dims, "h")
    if values.size and hasattr(values.flat[0], "calendar"):
        return dates.from_cftime(values, dims)
    labels = _labels(values)
    dated = dates.from_text(labels.tolist(), functools.partial(_fault, name)) if labels.ndim == 1 else None
    if dated is not None:
        return replace(dated, dims=dims, is_text=True)
    return text_field(labels, f"{name}: holds values of type {values.dtype}; give real numbers", dims)


def _without_masks(data: Any) -> Array:
    """An array with NaN, NaT or '' for what is masked at any depth. Objects that are numbers or absent become reals."""
    if isinstance(data, list | tuple) and any(isinstance(item, list | tuple | np.ma.MaskedArray) for item in data):
        data = [_without_masks(item) for item in data]
    values = np.asanyarray(data)
    if np.ma.is_masked(values):
        gap = {"M": "NaT", "m": "NaT", "U": "", "S": b"", "O": None}.get(values.dtype.kind, np.nan)
        values = np.where(np.ma.getmaskarray(values), np.array(gap, float if gap is np.nan else values.dtype), values)
    if values.dtype.kind == "O" and all(isinstance(cell, _REAL) or str(cell) in _ABSENT for cell in values.flat):
        values = np.reshape([float(cell) if isinstance(cell, _REAL) else np.nan for cell in values.flat], values.shape)
    return np.asarray(values)


def _labels(values: Array) -> Array:
    if values.dtype.kind == "O":
        cells = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in values.flat)
        values = np.array(["" if cell in _ABSENT else cell for cell in cells], str).reshape(values.shape)
    elif values.dtype.kind == "S":
        values = np.char.decode(values, errors="replace")
    return np.asarray(np.char.strip(values.astype(str)))


def _fault(name: str, row: int, problem: str) -> InputError:
    return InputError(f"{name}, row {row} (from 0): {problem}")


def digest_of(table: Table) -> str:
    digest = hashlib.sha256()
    for key, field in table.fields.items():
        described = ((), "") if field.is_text else (field.dims, field.units)
        digest.update(repr((key, field.shape, *described)).encode())
        digest.update(b"" if field.is_text else field.values.tobytes())
    return digest.hexdigest()[:16]
