"""Anyone's table, or arrays of time by station, read by the usual names."""

import numpy as np

from l96run.inputs.formats.table import Table, is_unnamed
from l96run.inputs.layouts.fills import customary_fills
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.roles import NAMES, PLACES, in_words
from l96run.inputs.layouts.innovations.sheet import Sheet
from l96run.inputs.layouts.labels import number_of
from l96run.inputs.layouts.names import guessed_roles, plain, time_axis_by_name, with_named
from l96run.runtime.errors import InputError, named

UNKNOWN = "unknown"
_TIMES = ("cycle", "time", "date")
_NEEDED = "is not from l96run, and another system's output needs omb, or observation and background"


def table_sheet(table: Table, choices: Choices) -> Sheet:
    sheet = guessed_sheet(table, choices, list(table.fields))
    roles = sheet.roles
    for role in [role for role in roles if role not in choices.columns]:
        if not _suits(sheet, role):
            del roles[role]
    screen_by_flag(sheet)
    sheet.notes.append("read " + ", ".join(f"'{name}' as {in_words(role)}" for role, name in roles.items()))
    taken = {*roles.values(), *(sheet.find(name, key) for key in ("keep", "by") for name in getattr(choices, key))}
    if unused := [name for name in table.fields if name not in taken and not is_unnamed(name)]:
        sheet.notes.append(f"not used: {table.listing(unused)}")
    if len(sheet.shape) == 2:
        _number_axes(sheet)
    return sheet


def guessed_sheet(table: Table, choices: Choices, candidates: list[str]) -> Sheet:
    given = {
        role: None if name is None else table.find(name, named("columns")) for role, name in choices.columns.items()
    }
    roles = guessed_roles(table, candidates, NAMES, given)
    candidates = [name for name in candidates if name not in given.values()]
    y = next((name for name in candidates if plain(name) == "y"), None)
    if "x" in roles and y and (roles.get("observation") != y or not roles.keys() & {"background", "truth"}):
        roles = {role: name for role, name in roles.items() if name != y} | {"y": y}
    known = with_named(roles, given)
    if "omb" not in known and not known.keys() >= {"observation", "background"}:
        example = named("columns", "omb=NAME")
        raise table.fault(f"{_NEEDED}. It has {table.listing()}; {example} names a column")
    sheet = Sheet(table, UNKNOWN, roles, known.get("omb") or known["background"], has_window=False, is_guessed=True)
    sheet.apply(choices)
    if len(sheet.shape) == 2:
        sheet.usual_axis = 1 - _time_axis(sheet)
    return sheet


def _suits(sheet: Sheet, role: str) -> bool:
    """Whether an optional column's values suit its role, since it may have a usual name by chance."""
    name, item = sheet.roles[role], sheet.table.fields[sheet.roles[role]]
    try:
        if role in ("type", "variable", "used") or (role == "time" and "date" in sheet.roles):
            sheet.spread(name, np.empty(item.shape, bool))
        elif role in PLACES or (role in ("time", "date") and "cycle" in sheet.roles):
            sheet.numbers(name)
    except InputError:
        return False
    if role == "date" and "time" in sheet.roles and sheet.has_words(name):
        return any(map(str.isdigit, "".join(sheet.categories(name)[0])))
    if plain(name) in ("obs_error", "fg_error"):  # With both signs it is the error itself, and not its size.
        return not np.mean((item.values < 0) & ~customary_fills(item.values)) > 0.1
    return True


def screen_as_dart(sheet: Sheet, name: str) -> None:
    """Sort the rows by DART's QC: 0 and 2 were assimilated, 1 and 3 only evaluated, and any other is left out."""
    reasons = {4: "failed forward operator", 5: "type not chosen", 6: "incoming QC too high"}
    reasons |= {7: "outlier", 8: "failed vertical conversion"}
    code = sheet.numbers(name)
    sheet.is_evaluated = np.isin(code, (1, 3))
    for number, reason in reasons.items():
        sheet.reject(name, code == number, f"{reason} (DART QC {number})")
    sheet.reject(name, ~np.isin(code, range(9)), "unknown DART QC")


def screen_by_flag(sheet: Sheet) -> None:
    """Leave out the rows whose `used` is not above 0, or else whose `flag` is not 0."""
    role = "used" if "used" in sheet.roles else "flag"
    name = sheet.roles.get(role)
    if name and role == "flag" and plain(name) == "dart_qc":
        screen_as_dart(sheet, name)
    elif name:
        if sheet.has_words(name):
            labels, index = sheet.categories(name)
            flag = np.array(list(map(number_of, labels)))[index]
        else:
            flag = sheet.numbers(name)
        sheet.reject(name, ~(flag > 0 if role == "used" else flag == 0), f"not assimilated, by '{name}'")


def _time_axis(sheet: Sheet) -> int:
    name = next((sheet.roles[role] for role in _TIMES if role in sheet.roles), None)
    times = sheet.table.fields[name] if name else None
    if times and len(times.dims) == 1 and times.dims[0] in sheet.dims:
        return sheet.dims.index(times.dims[0])
    if (axis := time_axis_by_name(sheet.dims)) is not None:
        return axis
    return int(times.extent != sheet.shape[:1] if times else sheet.shape[1] > sheet.shape[0])


def _number_axes(sheet: Sheet) -> None:
    places = np.indices(sheet.shape, float)
    if not sheet.roles.keys() & _TIMES:
        sheet.derive("cycle", places[1 - sheet.usual_axis])
        sheet.counts_cycles = True
    if "station" not in sheet.roles:
        sheet.derive("station", places[sheet.usual_axis])
