"""netCDF 3 and 4, with their groups, strings, packing and calendars."""

from collections.abc import Iterator, Mapping
from typing import Any

import netCDF4
import numpy as np

from l96run.inputs.formats import dates
from l96run.inputs.formats.content import Content, Hints, read_within_limit
from l96run.inputs.formats.in_memory import field_from
from l96run.inputs.formats.isolation import isolated
from l96run.inputs.formats.table import CIRCLE, Clock, FileArray, Table, field_of
from l96run.runtime.arrays import Array

_RANGES = ("valid_min", "valid_max", "valid_range")
_MARKS = ("_FillValue", "missing_value", *_RANGES)
_PACKING = ("scale_factor", "add_offset")
CONVENTIONS = (*_MARKS, *_PACKING, "_Unsigned")


def read(content: Content, hints: Hints) -> Table:
    return isolated(lambda whole: table_from(whole, content.name, hints), content)


def table_from(whole: bytes, name: str, hints: Hints) -> Table:
    # From memory, the library notices a file that is cut short; from a disk it would read zeros.
    with netCDF4.Dataset("memory.nc", memory=whole) as file:
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        variables = dict(_variables(file, ""))

        def load(key: str) -> FileArray:
            variable = variables[key]
            raw, dims = np.asarray(variable[...]), variable.dimensions
            if raw.dtype == "S1" and raw.ndim > 1:  # The last axis runs over a string's characters.
                raw, dims = np.ascontiguousarray(raw).view(f"S{raw.shape[-1]}")[..., 0], dims[:-1]
            if raw.dtype.kind not in "fiu":
                return field_from(raw, f"{name}, '{key}'", dims)
            return decoded(raw, vars(variable), dims, hints)

        fields = read_within_limit({key: one.shape for key, one in variables.items()}, load, name, hints)
        version = "netCDF-4" if file.data_model.startswith("NETCDF4") else "netCDF-3"
        return with_dart_conventions(Table(name, version, fields, attributes=dict(vars(file))))


def _variables(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for key, variable in group.variables.items():
        is_ragged = isinstance(variable.datatype, netCDF4.VLType)
        if variable.dtype is str or (variable.dtype.kind in "fiuS" and not is_ragged):
            yield prefix + key, variable
    for key, inner in group.groups.items():
        yield from _variables(inner, f"{prefix}{key}/")


def with_dart_conventions(table: Table) -> Table:
    """The table as DART's low-order models mean it: one step is an hour, and the sites lie on a circle."""
    state, time, location = (table.fields.get(key) for key in ("state", "time", "location"))
    if state is not None and "location" in state.dims:
        if time is not None and time.units.lower().startswith("days"):
            time.clock = Clock(per_step=1 / 24)
        if location is not None and location.shape and not location.is_text and (location.values <= 1).all():
            location.units = CIRCLE
    return table


def decoded(raw: Array, attributes: Mapping[str, Any], dims: tuple[str, ...], hints: Hints) -> FileArray:
    """A variable with the CF conventions applied: fill values, valid ranges, packing, units and the calendar."""
    raw = raw.astype("f4" if raw.dtype.char == "e" else raw.dtype.newbyteorder("="), copy=False)
    given = {key: attributes[key] for key in CONVENTIONS if key in attributes}
    given = {key: value for key, value in given.items() if hints.valid_ranges or key not in _RANGES}
    has_default_fill = (raw == netCDF4.default_fillvals.get(raw.dtype.str[1:])).any()
    values = _unpacked(raw, given) if raw.size and (given or has_default_fill) else raw
    units = text_of(attributes.get("units", attributes.get("unit", "")))
    if " since " in units and raw.dtype == np.int64:  # xarray's mark for a missing date.
        values = np.where(raw == np.iinfo(np.int64).min, np.nan, values)
    return field_of(values, dims, units, dates.clock_of(units, text_of(attributes.get("calendar", ""))))


def _unpacked(raw: Array, given: dict[str, Any]) -> Array:
    """The library decodes a copy, whose attributes have the types that it expects.

    It would ignore a double -999.9 as the mark among singles, and unpack in single precision.
    """
    typed: dict[str, Any] = {"_Unsigned": text_of(given.pop("_Unsigned", "false")).lower()}
    for key, value in given.items():
        if (numbers := np.ravel(value)).size and numbers.dtype.kind in "fiu":
            cast = numbers[:1].astype(float) if key in _PACKING else numbers.astype(raw.dtype)
            if cast.dtype.kind == "f" or (cast == numbers).all() or typed["_Unsigned"] == "true":
                typed[key] = cast
    with netCDF4.Dataset("copy.nc", "w", memory=raw.nbytes) as copy:
        copy.createDimension("values", raw.size)
        variable = copy.createVariable("raw", raw.dtype, ("values",), fill_value=typed.pop("_FillValue", [False])[0])
        variable[:] = raw.ravel()
        variable.setncatts(typed)
        return np.ma.filled(variable[:].astype(float), np.nan).reshape(raw.shape)


def text_of(attribute: Any) -> str:
    first = next(iter(np.ravel(attribute)), "")
    return first.decode(errors="replace") if isinstance(first, bytes) else str(first)
