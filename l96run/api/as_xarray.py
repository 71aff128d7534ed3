"""A stored file as an xarray Dataset."""

from typing import Any

import numpy as np
import xarray

from l96run.geometry import Grid
from l96run.geometry.fields import StateLayout
from l96run.runtime.arrays import Array
from l96run.storage.reader import StoredFile, reporting_damage

Arrays = dict[str, tuple[tuple[str, ...], Array, dict[str, str]]]
"""By name: the axes, the values and the attributes."""


def as_dataset(stored: StoredFile) -> xarray.Dataset:
    """Fields that all lie on the grid get an axis `field`. Otherwise `field` labels the flat axis `site`."""
    with stored.open() as file, reporting_damage(stored.path):
        arrays = {name: (_axes(file[name]), _values(file[name]), _meaning(file[name])) for name in stored}
        attributes = dict(file.attrs)
    if stored.kind not in ("nature", "assimilation"):
        return xarray.Dataset(arrays, attrs=attributes)
    layout, types, labels = stored.layout, stored.types, {}
    if layout[-1].on_grid and (layout.is_declared or stored.grid.ndim > 1):
        arrays = _on_grid(arrays, stored.grid, layout)
    elif len(layout) > 1:
        labels["field"] = ("site", layout.per_variable(layout.names))
    if types.is_declared:
        labels["type"] = ("station", types.per_station(types.names))
    dataset = xarray.Dataset(arrays, labels, attributes)
    for name in labels:
        dataset = dataset.set_xindex(name)
    if layout.is_declared:
        units = [field.units for field in layout]
        dataset.coords["units"] = ("site", layout.per_variable(units)) if "field" in labels else ("field", units)
    return dataset


def _on_grid(arrays: Arrays, grid: Grid, layout: StateLayout) -> Arrays:
    """Each state with the grid's axes, and any declared fields, in place of the flat axis. Matrices stay flat."""
    names = grid.axes if grid.ndim > 1 else ("site",)
    axes = {name: (np.arange(n), "grid points") for name, n in zip(names, grid.shape, strict=True)}
    if layout.is_declared:
        axes = {"field": (np.array(layout.names), "the model's field")} | axes
    flat = {"site": "variable", "other_site": "other_variable"} if "site" in axes else {}
    changed: Arrays = {}
    for name, (own, values, meaning) in arrays.items():
        if own[-1] == "site" and name != "site":
            shape = (*values.shape[:-1], *(len(labels) for labels, _ in axes.values()))
            changed[name] = (*own[:-1], *axes), values.reshape(shape), meaning
        else:
            changed[flat.get(name, name)] = tuple(flat.get(axis, axis) for axis in own), values, meaning
    if grid.ndim > 1:
        changed["axis"] = ("axis",), np.array(names), arrays["axis"][2]
    return changed | {name: ((name,), labels, {"long_name": text}) for name, (labels, text) in axes.items()}


def _axes(dataset: Any) -> tuple[str, ...]:
    scales = [dataset] if dataset.is_scale else [axis[0] for axis in dataset.dims]
    return tuple(scale.name[1:] for scale in scales)


def _values(dataset: Any) -> Array:
    return (dataset.asstr() if dataset.dtype.kind == "O" else dataset)[()]


def _meaning(dataset: Any) -> dict[str, str]:
    return {"long_name": dataset.attrs.get("long_name", "")}
