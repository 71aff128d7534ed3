"""Plain HDF5, and the formats built on it: netCDF-4 and MATLAB v7.3."""

import io
from typing import Any

import h5py
import numpy as np

from l96run.inputs.formats.table import Budget, Field, Table, decoded

_ATTRIBUTES = ("_FillValue", "missing_value", "valid_min", "valid_max", "valid_range", "scale_factor", "add_offset")
_BARE_DIMENSION = b"This is a netCDF dimension but not a netCDF variable"


def read(content: bytes, name: str, budget: Budget) -> Table:
    is_matlab, datasets = content.startswith(b"MATLAB"), {}

    def collect(path: str, item: Any) -> None:  # Links are not followed, so no other file is opened.
        if isinstance(item, h5py.Dataset) and not path.startswith("#") and _holds_numbers(item):
            datasets[path] = item

    def load(path: str) -> Field:
        dataset = datasets[path]
        attributes = {key: dataset.attrs[key] for key in (*_ATTRIBUTES, "units", "unit") if key in dataset.attrs}
        raw = np.asarray(dataset[()])
        return decoded(raw.T, attributes, ()) if is_matlab else decoded(raw, attributes, _dimensions(dataset))

    with h5py.File(io.BytesIO(content), "r") as file:
        file.visititems(collect)
        fields = budget.read({path: dataset.shape for path, dataset in datasets.items()}, load)
        return Table(
            name, "MATLAB v7.3" if is_matlab else "netCDF-4" if "_NCProperties" in file.attrs else "HDF5", fields
        )


def _holds_numbers(dataset: h5py.Dataset) -> bool:
    if dataset.shape is None or dataset.dtype.kind not in "fiu" or dataset.external or dataset.is_virtual:
        return False
    label, kind = (str(dataset.attrs.get(key, "")).encode() for key in ("NAME", "MATLAB_class"))
    return _BARE_DIMENSION not in label and b"char" not in kind and "MATLAB_empty" not in dataset.attrs


def _dimensions(dataset: h5py.Dataset) -> tuple[str, ...]:
    if dataset.is_scale and dataset.ndim == 1:
        return (dataset.name.rpartition("/")[2],)
    names = tuple(axis[0].name.rpartition("/")[2] if len(axis) else axis.label for axis in dataset.dims)
    return names if any(names) else ()
