"""JEDI's IODA files: a group for each kind of value, with a variable in it for each quantity."""

import re
from collections.abc import Iterator

import numpy as np

from l96run.inputs.formats.table import Table
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.departures import correlation
from l96run.inputs.layouts.innovations.sheet import Sheet
from l96run.runtime.arrays import Array
from l96run.runtime.errors import named

GROUPS = re.compile(
    r"((Derived)?Obs(Value|Error)|ObsType|ombg|oman|Effective(Error|QC)\d*|hofx(_y_mean_xb)?\d*|hofx\d+_\d+)/"
)
_METADATA = {
    "time": ("MetaData/dateTime", "MetaData/datetime"),
    "station": ("MetaData/stationIdentification", "MetaData/station_id"),
    "longitude": ("MetaData/longitude",),
    "latitude": ("MetaData/latitude",),
    "pressure": ("MetaData/pressure", "MetaData/air_pressure"),
    "height": ("MetaData/height", "MetaData/impactHeightRO", "MetaData/geopotentialHeight"),
    "level": ("MetaData/depth",),
    "channel": ("MetaData/sensorChannelNumber", "Channel", "nchans"),
}
COLUMNS = tuple(name for names in _METADATA.values() for name in names)
_PASSIVE = 1


def is_ioda(table: Table) -> bool:
    groups = ("ObsValue/", "DerivedObsValue/", "ombg/")
    return not table.has_columns and any(name.startswith(groups) for name in table.fields)


def ioda_sheets(table: Table, choices: Choices) -> Iterator[Sheet]:
    """A sheet for each quantity that has departures, or that the user's group or variable for them holds."""
    results = [name for name in table.fields if name.startswith(("ombg/", "hofx")) and "/" in name]
    if (given := choices.columns.get("omb") or choices.columns.get("background")) is not None:
        results = [name for name in table.fields if name.lower().startswith(f"{given}/".lower())]
        results = results or [table.find(given, named("columns"))]
    if not results:
        raise table.fault(
            "is an input of JEDI, with no group ombg or hofx; give the file that a run wrote, or name a group that "
            f"holds H(x), as in {named('columns', 'background=GsiHofXBc')}"
        )
    for variable in dict.fromkeys(name.partition("/")[2] for name in results):
        yield _sheet(table, variable, choices)


def _sheet(table: Table, variable: str, choices: Choices) -> Sheet:
    suffix = f"/{variable}"
    groups = [name.removesuffix(suffix) for name in table.fields if name.endswith(suffix)]

    def numbered(stem: str) -> list[str]:
        """The groups stem0, stem1 and so on, of the outer loops or the members."""
        found = (group for group in groups if re.fullmatch(rf"{stem}\d{{1,6}}", group))
        return sorted(found, key=lambda group: int(group.removeprefix(stem)))

    def first(*names: str) -> str | None:
        """A run may write a group, and leave it empty."""
        present = [name + suffix for name in names if name in groups]
        return next(
            (name for name in present if np.isfinite(table.fields[name].values).any()), next(iter(present), None)
        )

    loops = [group for group in numbered("hofx") or numbered("hofx_y_mean_xb") if not re.search(r"\D0$", group)]
    found = {
        "omb": first("ombg"),
        "oma": first("oman"),
        "observation": first("DerivedObsValue", "ObsValue"),
        "background": first("hofx0", "hofx", "hofx_y_mean_xb0"),
        "analysis": first(*loops[-1:]),
        "r_root": first("EffectiveError0", "EffectiveError", "DerivedObsError", "ObsError"),
        "variable": first("ObsType"),
    }
    for role in found.keys() & choices.columns.keys():
        group = next((group for group in groups if group.lower() == str(choices.columns[role]).lower()), None)
        given = group + suffix if group else choices.columns[role]
        found[role] = None if given is None else table.find(given, named("columns"))
    for departure, state in (("omb", "background"), ("oma", "analysis")):
        name = found[departure]
        if name and found[state] and found["observation"] and departure not in choices.columns:
            is_replaced = any(map(choices.columns.get, (state, "observation")))
            found[departure] = None if is_replaced or np.isnan(table.fields[name].values).all() else name
    if not (main := found["omb"] or (found["observation"] and found["background"])):
        raise table.fault(f"has no ombg{suffix}, nor ObsValue and hofx to give it; give the file that a run wrote")
    found |= {role: next((name for name in names if name in table.fields), None) for role, names in _METADATA.items()}
    sheet = Sheet(table, "JEDI", {role: name for role, name in found.items() if name}, main, suffix=suffix)
    sheet.derive("type", variable)
    _tidy_places(sheet)
    _correct_signs(sheet)
    for role, stem in (("hbh", "hofx0_"), ("hah", "hofx1_")):
        if len(members := numbered(stem)) > 1:
            sheet.derive(role, _variance([sheet.numbers(member + suffix) for member in members]))
    checks = numbered("EffectiveQC") or ["EffectiveQC"] * ("EffectiveQC" in groups)
    for group in dict.fromkeys(checks[:1] + checks[-1:]):
        code = sheet.numbers(group + suffix)
        sheet.is_evaluated = sheet.is_evaluated | (code == _PASSIVE)
        sheet.reject(group + suffix, ~np.isin(code, (0, _PASSIVE)), f"{group} not 0")
    sheet.apply(choices)
    return sheet


def _tidy_places(sheet: Sheet) -> None:
    """A file may hold quantities with channels beside those without."""
    fields, roles = sheet.table.fields, sheet.roles
    for role in [role for role in _METADATA if role in roles]:
        item = fields[roles[role]]
        if any(length not in sheet.shape for length in item.extent):
            del roles[role]
    if len(sheet.shape) == 2 and "channel" not in roles:
        sheet.derive("channel", np.indices(sheet.shape)[1] + 1)
    if "pressure" in roles and fields[roles["pressure"]].units.lower() not in ("hpa", "mb", "mbar", "millibar"):
        sheet.derive("pressure", sheet.numbers(roles["pressure"]) / 100)


def _correct_signs(sheet: Sheet) -> None:
    """Reverse departures that are H(x) - y, as older versions of JEDI's variational methods wrote them."""
    for departure, state in (("omb", "background"), ("oma", "analysis")):
        if sheet.roles.keys() >= {departure, state, "observation"}:
            written, observed, modelled = (
                sheet.numbers(sheet.roles[role]) for role in (departure, "observation", state)
            )
            if correlation(written, observed - modelled) < -0.9:
                group = sheet.roles[departure].partition("/")[0]
                sheet.notes.append(f"{group} is H(x) - y in this file, so its sign is reversed")
                sheet.derive(departure, -written)


def _variance(members: list[Array]) -> Array:
    mean = sum(members, np.zeros(1)) / len(members)
    return sum(((member - mean) ** 2 for member in members), np.zeros(1)) / (len(members) - 1)
