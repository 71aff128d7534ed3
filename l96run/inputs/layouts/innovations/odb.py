"""An export of an ODB file, whose columns are called name@table."""

import numpy as np

from l96run.inputs.formats.dates import hours_of
from l96run.inputs.formats.table import Table
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.sheet import Sheet
from l96run.inputs.layouts.innovations.tables import guessed_sheet
from l96run.inputs.layouts.names import plain
from l96run.runtime.arrays import Array
from l96run.runtime.errors import named

_STATUS = ("datum_status", "datum_status.active", "datum_status.passive", "datum_status.rejected")
_PLATFORMS = ("reportype", "obstype")
COLUMNS = (
    *(*_STATUS, "datum_status.blacklisted", *_PLATFORMS),
    *("andate", "antime", "latlon_rad", "vertco_type", "vertco_reference_1"),
)
_SAME_MEANING = (
    *("date", "time", "statid", "varno", "lat", "lon"),
    *("obsvalue", "fg_depar", "an_depar", "obs_error", "final_obs_error", "fg_error"),
)
"""Other usual names mislead here: `type`, for one, is that of the archive."""
_VERTICALS = {
    "pressure": dict.fromkeys((1, 11, 13, 15), 0.01),
    "height": {2: 1 / 9.80665, 14: 1.0},
    "channel": dict.fromkeys((3, 4, 7), 1.0),
}
"""By `vertco_type`, the factor to hPa or metres. Any other, such as a depth or an impact parameter, is a level."""
_ACTIVE, _PASSIVE, _REJECTED, _BLACKLISTED = 1, 2, 4, 8


def is_odb(table: Table) -> bool:
    names = {plain(name): name for name in table.fields}
    return "fg_depar" in names and ("@" in names["fg_depar"] or bool(names.keys() & (set(COLUMNS) - {"obstype"})))


def odb_sheet(table: Table, choices: Choices) -> Sheet:
    names = {plain(name): name for name in reversed(table.fields)}
    sheet = guessed_sheet(table, choices, [name for name in table.fields if plain(name) in _SAME_MEANING])
    sheet.system, sheet.has_window = "ODB", True

    def column(name: str) -> Array:
        return sheet.numbers(names[name])

    if {"date", "time"} <= sheet.roles.keys() and not sheet.table.fields[sheet.roles["date"]].is_date:
        sheet.derive("date", hours_of(*(sheet.numbers(sheet.roles[role]) for role in ("date", "time"))), is_date=True)
        del sheet.roles["time"]
    if {"andate", "antime"} <= names.keys() and "cycle" not in sheet.roles:
        sheet.derive("cycle", hours_of(column("andate"), column("antime")), is_date=True)
    if "latlon_rad" in names:
        for role in sheet.roles.keys() & {"latitude", "longitude"}:
            angle = sheet.numbers(sheet.roles[role])
            sheet.derive(role, np.where(column("latlon_rad") == 1, np.degrees(angle), angle))
    if {"vertco_type", "vertco_reference_1"} <= names.keys():
        code, value = column("vertco_type"), column("vertco_reference_1")
        factors = {
            role: np.select([code == one for one in by], [*by.values()], np.nan) for role, by in _VERTICALS.items()
        }
        factors["level"] = np.where(np.isnan([*factors.values()]).all(axis=0), 1, np.nan)
        for role, factor in factors.items():
            if role not in choices.columns and np.isfinite(factor * value).any():
                sheet.derive(role, factor * value)
    elif "vertco_reference_1" in names:
        sheet.roles.setdefault("level", names["vertco_reference_1"])
    _screen(sheet, names)
    platform = next((name for name in _PLATFORMS if name in names), None)
    if platform and "type" in sheet.roles and not set(map(plain, choices.by)) & set(_PLATFORMS):
        (kinds, kind), (_, index) = sheet.categories(sheet.roles["type"]), sheet.categories(names[platform])
        if np.unique(kind + len(kinds) * index).size > len(kinds):
            sheet.notes.append(f"a varno comes from more than one {platform}; {named('by', platform)} judges each")
    return sheet


def _screen(sheet: Sheet, names: dict[str, str]) -> None:
    """Leave out rows by their status, which is one bit field or a column for each of its bits."""
    bits = {"active": _ACTIVE, "passive": _PASSIVE, "rejected": _REJECTED, "blacklisted": _BLACKLISTED}
    if name := names.get("datum_status"):
        status = np.nan_to_num(sheet.numbers(name)).clip(0, 2**31).astype(np.int64)
    elif name := names.get("datum_status.active"):
        parts = {bit: names[key] for word, bit in bits.items() if (key := f"datum_status.{word}") in names}
        status = np.sum([bit * (sheet.numbers(part) == 1) for bit, part in parts.items()], axis=0)
    else:
        sheet.notes.append("there is no datum_status, so every row counts as assimilated")
        return
    sheet.is_evaluated = status & (_PASSIVE | _REJECTED | _BLACKLISTED) == _PASSIVE
    sheet.reject(name, (status & (_ACTIVE | _PASSIVE) != _ACTIVE) & ~sheet.is_evaluated, "datum_status not active")
