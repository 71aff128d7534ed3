"""An array, a pandas DataFrame or an xarray object that a Python caller gives in place of a file."""

import hashlib
from typing import Any

import numpy as np

from l96run.inputs.formats.table import Field, Table, field_of
from l96run.runtime.errors import InputError

ONLY_ARRAY = "the array"


def table_of(data: Any, name: str, format: str = "array") -> Table:
    if hasattr(data, "data_vars"):
        return Table(name, "Dataset", {str(key): _field(data[key], name) for key in data.variables})
    if hasattr(data, "columns"):
        is_labelled = data.index.name is not None or data.index.dtype.kind in "fMm"
        frame = data.reset_index(names=data.index.name or "time") if is_labelled else data
        return Table(name, "DataFrame", {str(key): _field(frame[key], name) for key in frame}, has_columns=True)
    if getattr(getattr(data, "dtype", None), "names", None):
        return Table(name, format, {key: _field(data[key].ravel(), name) for key in data.dtype.names}, has_columns=True)
    fields = {ONLY_ARRAY: _field(data, name)}
    if fields[ONLY_ARRAY].is_text:
        raise InputError(str(fields[ONLY_ARRAY].source))
    coordinates = {str(key): _field(values, name) for key, values in getattr(data, "coords", {}).items()}
    return Table(name, format, fields | coordinates)


def _field(data: Any, name: str) -> Field:
    dims, units = tuple(map(str, getattr(data, "dims", ()))), str(getattr(data, "attrs", {}).get("units", ""))
    try:
        values = np.asanyarray(data)
    except ValueError:
        raise InputError(f"{name}: has rows of unequal length; make them equal") from None
    if values.dtype.kind in "Mm":
        since = values.min() if values.dtype.kind == "M" else np.timedelta64(0, "s")
        return field_of((values - since) / np.timedelta64(1, "h"), dims, "date" if values.dtype.kind == "M" else "h")
    if values.dtype.kind not in "fiub":
        problem = f"{name}: holds values of type {values.dtype}; give real numbers"
        return Field(values.shape, problem, is_text=True, cells=tuple(map(str, values)) if values.ndim == 1 else ())
    return field_of(np.ma.filled(values.astype(float), np.nan), dims, units)


def digest_of(table: Table) -> str:
    digest = hashlib.sha256()
    for key, field in table.fields.items():
        digest.update(repr((key, field.shape, field.dims, field.units)).encode())
        digest.update(b"" if field.is_text else field.values.tobytes())
    return digest.hexdigest()[:16]
