"""GSI's netCDF diag files. One holds the departures of one outer loop: OMB in a ges file, and OMA in an anl file."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from l96run.inputs.formats.dates import hours_of
from l96run.inputs.formats.table import Table
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.sheet import Sheet
from l96run.inputs.layouts.labels import mixed, occurrences
from l96run.runtime.arrays import Array
from l96run.runtime.errors import named

_DEPARTURES = ("Obs_Minus_Forecast_adjusted", "Obs_Minus_Forecast_unadjusted")
_WEIGHTS = ("Errinv_Final", "Inverse_Observation_Error")
_ROLES = {"station": "Station_ID", "type": "Observation_Type", "variable": "Observation_Class"}
_PLACES = {"longitude": "Longitude", "latitude": "Latitude", "pressure": "Pressure", "height": "Height"}
_TIMES = ("Time", "Obs_Time")
COLUMNS = (
    *(prefix + name for prefix in ("", "u_", "v_") for name in (*_DEPARTURES, "Observation")),
    *(*_WEIGHTS, *_ROLES.values(), *_PLACES.values(), *_TIMES, "Reference_Pressure", "Observation_Error"),
    *("Analysis_Use_Flag", "QC_Flag", "Channel_Index", "sensor_chan", "use_flag"),
)
_LEAST_WEIGHT = 1e-6
_MISSING = 1e9
"""GSI marks what is missing with 1e9, 1e11 or -9.99e9."""
_LOOP_WORD = re.compile(r"(?<![a-z0-9])(?:ges|anl)(?![a-z])")
_LOOP_NUMBER = re.compile(r"((?:.*[._])?(?:diag|conv)_(?:(?![0-9]{4})[^.])*_)(0[1-9])(\..*)")
"""As in diag_conv_t_01.2024031812.nc4. Two digits after a date are its hour."""
FIRST_LOOP, LAST_LOOP = 1, 99


def is_gsi(table: Table) -> bool:
    return not table.has_columns and any(p + name in table.fields for p in ("", "u_") for name in _DEPARTURES)


def outer_loop(path: Path | str) -> tuple[str, int | None]:
    """The path without what tells the outer loop, and that loop. Only its name tells a ges file from an anl file."""
    text, name = str(path).lower(), Path(path).name.lower()
    stem, number = _LOOP_WORD.sub("*", text), _LOOP_NUMBER.fullmatch(name)
    if number and not _LOOP_WORD.search(name):
        return stem[: -len(name)] + f"{number[1]}*{number[3]}", int(number[2])
    words = _LOOP_WORD.findall(text)
    return stem, {"ges": FIRST_LOOP, "anl": LAST_LOOP}[words[-1]] if words else None


def gsi_sheets(table: Table, analysis: Table | None, choices: Choices) -> Iterator[Sheet]:
    """The sheets of a ges file `table` and its anl file `analysis`, or of either file alone."""
    loop = outer_loop(table.name)[1] or _number(table, "Outer_Loop_Iteration")
    is_analysis = analysis is None and loop > FIRST_LOOP
    if analysis and _number(table, "date_time") != _number(analysis, "date_time") and "date_time" in table.attributes:
        raise analysis.fault(f"is of another cycle than {table.name}; give the ges and anl files of one analysis")
    for prefix in ("u_", "v_") if any(f"u_{name}" in table.fields for name in _DEPARTURES) else ("",):
        sheet = _sheet(table, prefix, choices)
        if is_analysis:
            sheet.roles["oma"] = sheet.roles.pop("omb")
            sheet.notes.append(f"an anl file holds only OMA; give its ges file too, with {named('join', True)}")
        elif analysis:
            _add_analysis(sheet, _sheet(analysis, prefix, choices))
        else:
            sheet.notes.append(f"read as a ges file, which holds only OMB; {named('join', True)} pairs it with its anl")
        yield sheet


def _number(table: Table, attribute: str) -> float:
    value = np.ravel(table.attributes.get(attribute, np.nan))
    return float(value[0]) if value.size and value.dtype.kind in "fiu" else np.nan


def _first(table: Table, names: tuple[str, ...]) -> str | None:
    return next((name for name in names if name in table.fields), None)


def _known(sheet: Sheet, name: str) -> Array:
    values = sheet.numbers(name)
    return np.where(np.abs(values) < 0.99 * _MISSING, values, np.nan)


def _sheet(table: Table, prefix: str, choices: Choices) -> Sheet:
    if not (main := _first(table, tuple(prefix + name for name in _DEPARTURES))):
        raise table.fault(f"has no {prefix}{_DEPARTURES[0]}; give GSI's ges and anl files of one kind")
    sheet = Sheet(table, "GSI", {role: name for role, name in _ROLES.items() if name in table.fields}, main)
    for role, name in (_PLACES | {"omb": main, "observation": f"{prefix}Observation"}).items():
        if name in table.fields:
            sheet.derive(role, _known(sheet, name))
    if "Reference_Pressure" in table.fields:
        sheet.roles["level"], pascals = "Reference_Pressure", _known(sheet, "Reference_Pressure")
        if "pressure" not in sheet.roles:  # The total column has none.
            sheet.derive("pressure", np.where(pascals > 0, pascals / 100, np.nan))
    if prefix:
        sheet.derive("variable", prefix[0])
    if "type" not in sheet.roles:
        sheet.roles.pop("variable", None)
        sheet.derive("type", str(table.attributes.get("Satellite_Sensor", "all")).strip())
    day, hour = divmod(_number(table, "date_time"), 100)
    cycle = float(hours_of(np.array(day), 10000 * hour))
    if not np.isnan(cycle):
        sheet.derive("cycle", cycle, is_date=True)
        sheet.derive("date", cycle + (_known(sheet, time) if (time := _first(table, _TIMES)) else 0), is_date=True)
    _screen(sheet)
    sheet.apply(choices)
    return sheet


def _screen(sheet: Sheet) -> None:
    fields = sheet.table.fields
    if "Channel_Index" in fields:
        index = sheet.numbers("Channel_Index")
        sheet.derive("channel", _of_channel(sheet, "sensor_chan", index) if "sensor_chan" in fields else index)
        if "use_flag" in fields:
            sheet.is_evaluated = _of_channel(sheet, "use_flag", index) < 1
    if "Analysis_Use_Flag" in fields:
        sheet.reject("Analysis_Use_Flag", ~(sheet.numbers("Analysis_Use_Flag") > 0), "Analysis_Use_Flag not 1")
    elif "QC_Flag" in fields:
        sheet.reject("QC_Flag", sheet.numbers("QC_Flag") != 0, "QC_Flag not 0")
    if name := _first(sheet.table, _WEIGHTS):
        weight = sheet.numbers(name)
        has_weight = weight > _LEAST_WEIGHT
        sheet.derive("r_root", 1 / np.where(has_weight, weight, np.nan))
        reason = f"no weight, as {name} is at most {_LEAST_WEIGHT:g}"
        sheet.reject(name, ~(has_weight | sheet.is_evaluated), reason)
    elif "Observation_Error" in fields:  # The aerosols' files hold the error itself.
        sheet.derive("r_root", _known(sheet, "Observation_Error"))


def _of_channel(sheet: Sheet, name: str, index: Array) -> Array:
    values = np.append(sheet.table.fields[name].values, np.nan)
    return values[np.where((index >= 1) & (index < values.size), index - 1, -1).astype(int)]


def fingerprints(sheet: Sheet) -> Array:
    """A hash that identifies each observation in every outer loop. It omits value and pressure, which may change."""
    roles = [role for role in ("longitude", "latitude", "date", "type", "channel") if role in sheet.roles]
    names = [sheet.roles[role] for role in roles if not sheet.has_words(sheet.roles[role])]
    return mixed(np.zeros(sheet.size), *map(sheet.numbers, names))


def _add_analysis(sheet: Sheet, later: Sheet) -> None:
    ours, theirs = fingerprints(sheet), fingerprints(later)
    partner = np.arange(sheet.size)
    if not np.array_equal(ours, theirs):
        if not (order := np.argsort(theirs := _distinct(later, theirs))).size:
            raise later.table.fault("holds no observations")
        ours = _distinct(sheet, ours)
        partner = order[np.searchsorted(theirs, ours, sorter=order).clip(max=order.size - 1)]
        partner[theirs[partner] != ours] = -1
        if sheet.size and (partner < 0).mean() > 0.5:
            raise later.table.fault(f"holds other observations than {sheet.table.name}; give the files of one analysis")
        if extra := later.size - int(np.count_nonzero(partner >= 0)):
            sheet.absent = extra, "in the anl file, but not in the ges file"
    sheet.derive("oma", np.append(later.numbers(later.roles["omb"]), np.nan)[partner])
    for name, rows, reason in later.rejections:
        if name not in _WEIGHTS:
            sheet.reject(name, np.append(rows, False)[partner], f"{reason} in the anl file")


def _distinct(sheet: Sheet, keys: Array) -> Array:
    """The keys made unique. The levels of a sounding share one, and are told apart by their order in pressure."""
    pressure = sheet.role("pressure")
    order = np.arange(keys.size) if pressure is None else np.argsort(pressure, kind="stable")
    rank = np.empty(keys.size)
    rank[order] = occurrences(keys[order])
    return mixed(keys, rank)
