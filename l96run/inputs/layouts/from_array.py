"""The matrix among the arrays of a binary file."""

import math

import numpy as np

from l96run.inputs.formats.table import CIRCLE, FileArray
from l96run.inputs.layouts.by_field import flatten_states, is_by_field
from l96run.inputs.layouts.clock import times_in
from l96run.inputs.layouts.groups import beside
from l96run.inputs.layouts.matrix import Matrix, Wanted, axis_by_size, positions
from l96run.inputs.layouts.names import (
    ERRORS,
    FLAGS,
    WHEN,
    WHERE,
    coordinates_among,
    holding_numbers,
    plain,
    roles_of,
    time_axis_by_name,
)
from l96run.inputs.layouts.on_grid import flatten_fields
from l96run.inputs.layouts.reading import Reading
from l96run.runtime.arrays import Array


def from_array(reading: Reading, wanted: Wanted) -> Matrix:
    grid = reading.frame.grid
    is_own = {wanted.own_name, "station", "site"} <= reading.table.fields.keys()
    doubts = flatten_fields(reading) if wanted.width == grid.size else {}
    if is_by_field(reading, wanted):
        doubts = flatten_states(reading, wanted.own_name)
    options, name = reading.options, _chosen_array(reading, wanted, is_own)
    table = reading.table = beside(reading.table, name, options)
    array = table.fields[name]
    for doubt in doubts.get(name, ()):
        reading.warn(doubt)
    if len(array.extent) > 2:
        advice = f"save it as times by {wanted.noun}" + (f", or as times by the {grid}" if grid.ndim > 1 else "")
        raise table.fault(f"{table.listing([name])} has {len(array.extent)} axes; {advice}")
    if len(table.fields) > 1:
        reading.understood.append(f"the array '{name}'")
    others = holding_numbers(table, (key for key in table.fields if key != name))
    vectors = [key for key in others if len(table.fields[key].extent) <= 1]
    given = {role: key for role, key in options.roles.items() if role != "value"}
    roles = roles_of(table, vectors, {**WHEN, **WHERE}, {role: given[role] for role in given.keys() & WHEN.keys()})
    sizes = {role: int(np.prod(table.fields[key].shape)) for role, key in roles.items()}
    values, is_flipped = _oriented(reading, array, wanted, sizes)
    for role in given.keys() & WHEN.keys():
        if sizes[role] != len(values):
            raise table.fault(f"'{roles[role]}' has {sizes[role]} values for {len(values)} rows; name another '{role}'")
    matrix = Matrix(values, times_in(reading, {role: key for role, key in roles.items() if sizes[role] == len(values)}))
    matrix.labels, placing = _labels(reading, others, roles, values.shape[1], is_own and name != "truth")
    if f"initial_{name}" in table.fields and table.fields[f"initial_{name}"].values.size == values.shape[1]:
        matrix.at_time_0 = table.fields[f"initial_{name}"].values.ravel()
    for role, key in roles_of(
        table, others, ERRORS, {role: given[role] for role in given.keys() & ERRORS.keys()}
    ).items():
        errors = table.fields[key].values
        if errors.shape == array.shape:
            matrix.errors[role] = errors.reshape(values.T.shape).T if is_flipped else errors.reshape(values.shape)
        elif errors.size in (1, values.shape[1]) and (errors.size > 1 or role in given):
            matrix.errors[role] = errors.reshape(1, -1)
        elif role in given or errors.size > 1:
            raise table.fault(
                f"{table.listing([key])} does not fit {table.listing([name])}; give one for each station or value"
            )
        if role in matrix.errors:
            others.remove(key)
    unused = [key for key in others if key not in (*roles.values(), *placing, *(options.keep or ()), f"initial_{name}")]
    if flags := [key for key in unused if (plain(key) in FLAGS or table.fields[key].is_boolean) and not is_own]:
        reading.name_unused(flags, "")
    reading.understood += [f"not used: {table.listing(unused)}"] * bool(unused)
    return matrix


def _labels(
    reading: Reading, others: list[str], roles: dict[str, str], count: int, is_own: bool
) -> tuple[Array | None, list[str]]:
    """The positions that the file gives its `count` columns, and the fields that hold them."""
    fields, grid = reading.table.fields, reading.frame.grid
    name = "station" if is_own else roles.get("site")
    if grid.ndim > 1:
        fitting = (key for key in others if math.prod(fields[key].shape) == count)
        if names := list(coordinates_among(fitting, grid.ndim).values()):
            return grid.join([fields[key].values.ravel() for key in names]), names
        usual = ("station_position", *WHERE["site"])
        rows = [key for key in others if plain(key) in usual and fields[key].shape == (count, grid.ndim)]
        if rows or name is None or math.prod(fields[name].shape) != count:
            return (fields[rows[0]].values, rows[:1]) if rows else (None, [])
        sites = positions(fields[name].values.ravel())  # Numbers of the sites, in C order.
        if sites is not None and not np.isin(sites, np.arange(grid.size)).all():
            raise reading.table.fault(f"'{name}' is no place on a {grid}; give the stations' {' and '.join(grid.axes)}")
        return None if sites is None else grid.points(sites.astype(int)), [name]
    if name is None or fields[name].values.size != count:
        return None, []
    labels = fields[name].values.ravel()
    is_on_circle = fields[name].units == CIRCLE or (plain(name) == "location" and labels.max() <= 1)
    return labels if is_own else None if is_on_circle else positions(labels), [name]


def _chosen_array(reading: Reading, wanted: Wanted, is_own: bool) -> str:
    table, options = reading.table, reading.options
    named = options.variable or options.roles.get("value")
    if named is not None:
        assert not isinstance(named, tuple)
        return table.find(named, "variable")
    if is_own:
        return wanted.own_name
    if usual := [name for name in wanted.usual_names if name in table.fields]:
        return usual[0]
    numeric = [name for name, field in table.fields.items() if not (field.is_text or field.is_boolean)]
    helpers = {*roles_of(table, numeric, {**WHEN, **WHERE, **ERRORS}, options.roles).values(), *(options.keep or ())}
    names = [name for name in numeric if name not in helpers and plain(name) not in FLAGS] or numeric
    names = names or holding_numbers(table, table.fields)
    fitting = [name for name in names if {wanted.width, wanted.width + 1} & set(table.fields[name].shape)]
    found = [name for name in fitting if len(table.fields[name].extent) > 1] or fitting or names
    if len(found) > 1:
        found = [name for name in found if len(table.fields[name].extent) > 1] or found
    if len(found) != 1:
        advice = "choose one with 'variable' under 'file', or name a long table's fields with 'columns'"
        raise table.fault(f"holds {table.listing(found)}; {advice}" if found else "holds no array of real numbers")
    return found[0]


def _oriented(reading: Reading, array: FileArray, wanted: Wanted, sizes: dict[str, int]) -> tuple[Array, bool]:
    """The array with time along its first axis, and whether that needed a transpose."""
    values, dims = array.values, array.dims or ("",) * len(array.shape)
    while values.ndim > 2:
        axis = values.shape.index(1)
        values, dims = values.squeeze(axis), dims[:axis] + dims[axis + 1 :]
    if (reading.options.time_axis or 0) > 1:
        raise reading.table.fault("is a matrix, so 'time_axis' is 0 or 1")
    if values.ndim < 2:
        if not reading.table.has_shapes and values.size > wanted.width > 1 and values.size % wanted.width == 0:
            if reading.options.time_axis is None:
                reading.warn(
                    f"is one record, taken as an array ({wanted.noun}, times); 'time_axis: 0' under 'file' confirms "
                    f"that, and 'time_axis: 1' takes it as (times, {wanted.noun})"
                )
            is_flipped = reading.options.time_axis == 1
            return values.reshape(wanted.width, -1).T if is_flipped else values.reshape(-1, wanted.width), False
        return values.reshape(-1, 1) if wanted.width == 1 else values.reshape(1, -1), False
    found: int | None = reading.options.time_axis
    found = time_axis_by_name(dims) if found is None else found
    if found is not None and not reading.table.has_shapes and values.shape[1] not in (wanted.width, wanted.width + 1):
        found = reading.options.time_axis
    for role, size in sizes.items():
        if found is None and values.shape.count(size) == 1 and size > 1:
            found = values.shape.index(size) if role in WHEN else 1 - values.shape.index(size)
    if found is None:
        found = axis_by_size(reading, values, wanted)
    return (values.T if found else values), bool(found)
