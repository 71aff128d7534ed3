"""Arrays [time, slot] with a place for each value, as a result with moving stations has them, as a long table."""

from dataclasses import replace

import numpy as np

from l96run.inputs.formats.table import FileArray, field_of
from l96run.inputs.layouts.names import ERRORS, OBSERVED, WHEN, WHERE, coordinates_among, holding_numbers, roles_among
from l96run.inputs.layouts.reading import Reading
from l96run.runtime.arrays import Array


def unroll_moving_stations(reading: Reading) -> None:
    table, options, grid = reading.table, reading.options, reading.frame.grid
    if table.has_columns or isinstance(options.variable, tuple):
        return
    fields = {name: table.fields[name] for name in holding_numbers(table, table.fields)}
    given = {role: table.find(name, f"columns.{role}") for role, name in options.roles.items()}
    given |= {"value": table.find(options.variable, "variable")} if options.variable else {}
    value = (roles_among((name for name in fields if len(fields[name].shape) == 2), OBSERVED) | given).get("value")
    shape = table.fields[value].shape if value else ()
    if len(shape) != 2 or min(shape) < 1:
        return
    alike = [name for name in fields if fields[name].shape[:2] == shape and name != value]
    places = [name for role, name in given.items() if role.startswith("site")]
    places = places or list((coordinates_among(alike, grid.ndim) or roles_among(alike, WHERE)).values())
    vectors = [name for name in fields if fields[name].extent == shape[:1] or fields[name].shape == shape[:1]]
    times = [given[role] for role in WHEN if role in given] or list(roles_among([*vectors, *alike], WHEN).values())
    if not places or not set(places) <= set(alike) or not times or not set(times) <= {*vectors, *alike}:
        return
    from_0 = all(f"initial_{name}" in fields for name in (value, *places))

    def column(name: str, values: Array) -> FileArray:
        field, inner = table.fields[name], values.shape[2:]
        values = np.broadcast_to(values.reshape(shape[0], -1, *inner), (*shape, *inner))
        if from_0:
            first = fields[f"initial_{name}"].values if f"initial_{name}" in fields else 0 if name in times else np.nan
            first = first.reshape(1, *values.shape[1:]) if isinstance(first, np.ndarray) else first
            values = np.concatenate([np.broadcast_to(first, (1, *values.shape[1:])), values])
        return field_of(values.reshape(-1, *inner), (), field.units, field.clock)

    named = [table.find(key, "keep") for key in options.keep or ()] + list(given.values())
    wanted = dict.fromkeys([*times, *places, *roles_among(alike, ERRORS).values(), *named, str(value)])
    columns = {name: column(name, table.fields[name].values) for name in wanted}
    if len(places) == 1 and len(columns[places[0]].shape) == 2:  # Its last axis holds the coordinates.
        coordinates = columns.pop(places[0]).values.T
        columns |= {f"site_{axis}" if grid.ndim > 1 else "site": field_of(x) for axis, x in enumerate(coordinates)}
        listed = {role: name for role, name in (options.columns or {}).items() if role != "site"}
        reading.options = options.model_copy(update={"columns": listed})
    reading.table = replace(table, fields=columns)
