"""MATLAB's .mat up to v7. Version 7.3 is HDF5."""

import io

import numpy as np
import scipy.io

from l96run.formats.table import Budget, Field, Table, field_of

_NUMERIC = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))


def read(content: bytes, name: str, budget: Budget) -> Table:
    def load(key: str) -> Field:
        values = scipy.io.loadmat(io.BytesIO(content), variable_names=[key])[key]
        if np.iscomplexobj(values):
            return Field(values.shape, f"{name}: '{key}' is complex; save real numbers")
        return field_of(values)

    shapes = {key: shape for key, shape, kind in scipy.io.whosmat(io.BytesIO(content)) if kind in _NUMERIC}
    return Table(name, "MATLAB v5", budget.read(shapes, load))
