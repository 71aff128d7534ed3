"""MATLAB's .mat from v5 to v7. Version 7.3 is HDF5."""

import io
from typing import Any

import numpy as np
import scipy.io

from l96run.inputs.formats.content import Content, Hints, read_within_limit
from l96run.inputs.formats.isolation import isolated
from l96run.inputs.formats.table import Field, Table, field_of
from l96run.runtime.arrays import Array

_NUMERIC = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))


def read(content: Content, hints: Hints) -> Table:
    return isolated(lambda whole: _table(whole, content.name, hints), content)


def _table(content: bytes, name: str, hints: Hints) -> Table:
    def variable(key: str) -> Array:
        return scipy.io.loadmat(io.BytesIO(content), variable_names=[key])[key]

    def load(key: str) -> Field:
        values = members[key] if key in members else variable(key)
        if np.iscomplexobj(values):
            return Field(values.shape, f"{name}: '{key}' is complex; save real numbers")
        return field_of(values)

    listed = scipy.io.whosmat(io.BytesIO(content))
    shapes = {key: shape for key, shape, kind in listed if kind in _NUMERIC}
    members: dict[str, Any] = {}
    for key, shape, kind in listed:
        # A struct's size is unknown until it is read, so it is read only if it is needed.
        if (kind, shape) == ("struct", (1, 1)) and (not shapes or hints.wants_part_of(key)):
            struct = variable(key)[0, 0]
            parts = {f"{key}/{part}": struct[part] for part in struct.dtype.names or ()}
            members |= {
                path: values
                for path, values in parts.items()
                if type(values) is np.ndarray and values.dtype.kind in "fiu"
            }
    shapes |= {key: one.shape for key, one in members.items()}
    return Table(name, "MATLAB v5", read_within_limit(shapes, load, name, hints))
