"""Arrays that have the axes of the model's grid, such as [time, y, x], made flat like a state."""

import functools
from dataclasses import replace

import numpy as np

from l96run.geometry import Grid
from l96run.inputs.formats.table import FileArray, Table
from l96run.inputs.layouts.names import ERRORS, WHEN, coordinates_among, is_time_axis, roles_among
from l96run.inputs.layouts.reading import Reading
from l96run.runtime.arrays import Array

_Order = tuple[int, ...]
"""An array's axes that are longer than 1: that of the rows first, if it has one, and then the grid's."""


def flatten_fields(reading: Reading) -> dict[str, list[str]]:
    """Flatten each array that has the grid's axes. Returns, by array, the warnings to give if it is used."""
    table, grid = reading.table, reading.frame.grid
    fields, doubts, spatial = dict(table.fields), dict[str, list[str]](), set[str]()
    for name, field in table.fields.items():
        orders = [] if field.is_text else _orders(field, grid, reading.options.time_axis)
        has_rows = bool(orders) and len(orders[0]) > len(_extent(grid))
        if orders and (has_rows or not _is_times_by_stations(table, name)):
            order = orders[0]
            shape = (field.shape[order[0]], grid.size) if has_rows else (grid.size,)
            flat = functools.partial(_flat, field, order, shape)
            fields[name] = FileArray(shape, flat, ("time", "site")[not has_rows :], field.units)
            dims = [field.dims[axis] for axis in order[has_rows:]] if field.dims else []
            doubts[name] = _doubts(reading, name, orders, dims)
            spatial |= set(dims)
    if doubts:
        kept = {name: field for name, field in fields.items() if name.rpartition("/")[2] not in spatial}
        reading.table = replace(table, fields=kept)
        reading.options = reading.options.model_copy(update={"time_axis": None})
    return doubts


def _is_times_by_stations(table: Table, name: str) -> bool:
    """Whether an array is [time, station], though it may have the grid's shape by chance."""
    field = table.fields[name]
    if any(field.dims):
        return any(is_time_axis(dim) and length > 1 for dim, length in zip(field.dims, field.shape, strict=True))
    times = roles_among(table.fields, WHEN).values()
    is_helper = name.startswith("initial_") or roles_among([name], ERRORS)
    return not is_helper and any(table.fields[key].extent == field.extent[:1] for key in times)


def _extent(grid: Grid) -> tuple[int, ...]:
    return tuple(length for length in grid.shape if length != 1)


def _orders(field: FileArray, grid: Grid, time_axis: int | None) -> list[_Order]:
    """Each way in which the array fits the grid, the likeliest first. Fortran and MATLAB may reverse the axes."""
    axes, extent = [axis for axis, length in enumerate(field.shape) if length != 1], _extent(grid)
    if len(extent) < 2 or len(axes) - len(extent) not in (0, 1):
        return []
    named = [axis for axis in axes if field.dims and is_time_axis(field.dims[axis])]
    rows = [time_axis] if time_axis in axes else named[:1] or dict.fromkeys([axes[0], axes[-1]])
    heads = [(axis,) for axis in rows] if len(axes) > len(extent) else [()]
    orders = []
    for direction in (1,) if extent == extent[::-1] else (1, -1):
        for head in heads:
            rest = [axis for axis in axes if axis not in head][::direction]
            orders += [(*head, *rest)] * (tuple(field.shape[axis] for axis in rest) == extent)
    return orders


def _flat(field: FileArray, order: _Order, shape: tuple[int, ...]) -> Array:
    return np.moveaxis(field.values, order, range(len(order))).reshape(shape)


def _doubts(reading: Reading, name: str, orders: list[_Order], dims: list[str]) -> list[str]:
    table, grid, doubts = reading.table, reading.frame.grid, []
    if len(orders) > 1:
        doubts.append(
            f"time could be axis {orders[0][0]} or {orders[1][0]} of {table.listing([name])}; the former is taken, "
            "and 'time_axis' under 'file' settles it"
        )
    usual = list(coordinates_among(dims, len(dims)).values())
    if usual and usual != dims and _extent(grid) == _extent(grid)[::-1]:
        doubts.append(f"the axes {', '.join(dims)} of '{name}' are taken for the grid's in that order, with x not last")
    for dim in dims:
        axis = table.fields.get(dim)
        if axis is not None and len(axis.shape) == 1 and not axis.is_text and (np.diff(axis.values) < 0).all():
            doubts.append(f"'{dim}' falls, but its first entry is taken for point 0 of that axis")
    return doubts


def as_one_state(rows: Array, grid: Grid) -> Array | None:
    """The rows as one flat state, if together they have the shape of a grid of two axes."""
    return rows.reshape(1, -1) if rows.shape == _extent(grid) else None
