"""States that a file holds field by field: an array for each field, or an axis that runs over them."""

from dataclasses import replace

import numpy as np

from l96run.geometry import Grid
from l96run.inputs.formats.table import field_of
from l96run.inputs.layouts.matrix import Wanted
from l96run.inputs.layouts.names import is_time_axis
from l96run.inputs.layouts.on_grid import flatten_fields
from l96run.inputs.layouts.reading import Reading

_JOINED = "the fields"


def is_by_field(reading: Reading, wanted: Wanted) -> bool:
    """Whether the states of several fields are wanted, and any list under `variable` names an array for each."""
    frame, variable = reading.frame, reading.options.variable
    if wanted.noun != "variables" or not frame.grid.size < wanted.width == frame.grid.size * len(frame.fields):
        return False
    return not isinstance(variable, tuple) or len(variable) == len(frame.fields) < wanted.width


def flatten_states(reading: Reading, own_name: str) -> dict[str, list[str]]:
    """`flatten_fields` for a model with several fields, which count as a first axis of its grid."""
    frame, table, names, variable = reading.frame, reading.table, reading.frame.fields, reading.options.variable
    if isinstance(variable, tuple):
        _stack(reading, [table.find(name, "variable") for name in variable])
    elif variable is None and own_name not in table.fields and set(names) <= table.fields.keys():
        _stack(reading, list(names))
    elif "field" in table.fields and table.fields["field"].is_text:
        given = tuple(label.strip() for label in table.fields["field"].labels.ravel().tolist())
        if given != names and set(given) & set(names):
            raise table.fault(f"has the fields {', '.join(given)}, but the model has {', '.join(names)}; reorder them")
    reading.frame = replace(frame, grid=Grid((len(names), *frame.grid.shape), False))
    doubts = flatten_fields(reading)
    reading.frame = frame
    return doubts


def _stack(reading: Reading, names: list[str]) -> None:
    """Put one array [time, field, ...] in place of these, which hold a field each."""
    table, grid = reading.table, reading.frame.grid
    arrays, dims = [], table.fields[names[0]].dims
    for name in names:
        one = table.fields[name]
        time_axis = next((axis for axis, dim in enumerate(one.dims) if is_time_axis(dim)), reading.options.time_axis)
        values = np.moveaxis(one.values, time_axis or 0, 0)
        if values.shape[-grid.ndim :] != grid.shape or values.ndim > grid.ndim + 1 or one.dims != dims:
            raise table.fault(f"{table.listing([name])} does not fit; save each field as times by the {grid}")
        arrays.append(values.reshape(-1, *grid.shape))
    if len({len(values) for values in arrays}) > 1:
        raise table.fault(f"its fields have different numbers of times: {table.listing(names)}")
    spatial = [dim for dim in dims if not is_time_axis(dim)][-grid.ndim :] or grid.axes
    others = {name: one for name, one in table.fields.items() if name not in names}
    joined = field_of(np.stack(arrays, axis=1), ("time", "field", *spatial))
    reading.table = replace(table, fields=others | {_JOINED: joined})
    reading.options = reading.options.model_copy(update={"variable": _JOINED, "time_axis": None})
    reading.understood.append(f"an array for each of {', '.join(names)}")
