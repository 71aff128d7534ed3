"""Plain HDF5, and MATLAB v7.3, which is built on it. So is netCDF-4, which goes to its own library."""

import io
from typing import Any

import h5py
import numpy as np

from l96run.inputs.formats import netcdf
from l96run.inputs.formats.content import Content, Hints, passed_over, read_within_limit
from l96run.inputs.formats.in_memory import field_from
from l96run.inputs.formats.isolation import isolated
from l96run.inputs.formats.table import FileArray, Table, field_of
from l96run.runtime.arrays import Array

_BARE_DIMENSION = b"This is a netCDF dimension but not a netCDF variable"


def read(content: Content, hints: Hints) -> Table:
    return isolated(lambda whole: _table(whole, content.name, hints), content)


def _table(whole: bytes, name: str, hints: Hints) -> Table:
    is_matlab, datasets = whole.startswith(b"MATLAB"), dict[str, h5py.Dataset]()

    def collect(path: str, item: Any) -> None:  # Links are not followed, so no other file is opened.
        if isinstance(item, h5py.Dataset):
            datasets[path] = item

    def load(path: str) -> FileArray:
        dataset = datasets[path]
        raw = names[path] if path in names else np.asarray(dataset[()])
        raw, dims = (raw.T, ()) if is_matlab else (raw, _dimensions(dataset))
        raw = raw.astype(bool) if _matlab_class(dataset) == "logical" else raw
        if raw.dtype.kind not in "fiu":
            return field_from(raw, f"{name}, '{path}'", dims)
        keys = (*netcdf.CONVENTIONS, "units", "unit", "calendar")
        attributes = {key: dataset.attrs[key] for key in keys if key in dataset.attrs}
        return netcdf.decoded(raw, attributes, dims, hints) if attributes else field_of(raw, dims)

    with h5py.File(io.BytesIO(whole), "r") as file:
        file.visititems(collect)
        is_netcdf = "_NCProperties" in file.attrs or any("_Netcdf4Dimid" in one.attrs for one in datasets.values())
        if is_netcdf and not any(map(_lies_elsewhere, datasets.values())) and not _has_outside_links(file):
            return netcdf.table_from(whole, name, hints)
        own = {path: one for path, one in datasets.items() if not path.startswith("#") and _holds_data(one)}
        others = {path: _matlab_class(one) for path, one in own.items() if not _is_plain(one)}
        names = {path: found for path in others if (found := _matlab_names(own[path], hints.limit)).size > 1}
        shapes = {path: names.get(path, one).shape for path, one in own.items() if path not in others or path in names}
        remarks = passed_over({path: kind for path, kind in others.items() if path not in names}, name, hints)
        fields = read_within_limit(shapes, load, name, hints)
        return netcdf.with_dart_conventions(
            Table(name, "MATLAB v7.3" if is_matlab else "HDF5", fields, remarks=remarks)
        )


def _lies_elsewhere(dataset: h5py.Dataset) -> bool:
    return bool(dataset.external or dataset.is_virtual)


def _has_outside_links(group: h5py.Group) -> bool:
    found = group.id.links.visit(lambda _, link: link.type != h5py.h5l.TYPE_HARD or None, info=True)
    return bool(found)


def _holds_data(dataset: h5py.Dataset) -> bool:
    is_text = h5py.check_string_dtype(dataset.dtype) is not None or _matlab_class(dataset) == "cell"
    if dataset.shape is None or not (dataset.dtype.kind in "fiub" or is_text) or _lies_elsewhere(dataset):
        return False
    return _BARE_DIMENSION not in str(dataset.attrs.get("NAME", "")).encode() and "MATLAB_empty" not in dataset.attrs


def _matlab_class(item: Any) -> str:
    return netcdf.text_of(item.attrs.get("MATLAB_class", ""))


def _is_plain(dataset: h5py.Dataset) -> bool:
    """Whether a dataset holds ordinary numbers. MATLAB also stores text and handles of objects as numbers."""
    return _matlab_class(dataset) not in ("char", "cell") and "MATLAB_object_decode" not in dataset.attrs


def _matlab_names(dataset: h5py.Dataset, limit: int) -> Array:
    """The rows of a character array, or the texts of a cell array. Anything else has none."""
    kind = _matlab_class(dataset) if 8 * dataset.size <= limit and not _lies_elsewhere(dataset) else ""
    if kind == "char":
        rows = [[]] if "MATLAB_empty" in dataset.attrs else np.atleast_2d(dataset[()].T).tolist()
        return np.array(["".join(map(chr, row)) for row in rows])
    cells = [dataset.file[link] for link in dataset[()].flat] if kind == "cell" else []
    are_texts = all(_matlab_class(cell) == "char" for cell in cells)
    return np.array(["".join(_matlab_names(cell, limit)) for cell in cells if are_texts], str)


def _dimensions(dataset: h5py.Dataset) -> tuple[str, ...]:
    if dataset.is_scale and dataset.ndim == 1:
        return (dataset.name.rpartition("/")[2],)
    names = tuple(axis[0].name.rpartition("/")[2] if len(axis) else axis.label for axis in dataset.dims)
    return names if any(names) else ()
