"""The names that people give to columns, arrays and axes."""

import re
from collections.abc import Iterable, Mapping

from l96run.inputs.formats.table import Table, is_unnamed
from l96run.inputs.layouts.dating import are_date_and_time

Synonyms = Mapping[str, tuple[str, ...]]
"""For each role, the names that stand for it, with the surest first."""

DAYS = {
    **dict.fromkeys(("d", "day", "days"), 1.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1 / 24),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 1440),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1 / 86400),
    **dict.fromkeys(("week", "weeks"), 7.0),
    **{f"{prefix}seconds": 10.0**-power / 86400 for prefix, power in (("milli", 3), ("micro", 6), ("nano", 9))},
}
"""In each unit of time."""
STEP_NAMES = ("timestep", "time_step", "step", "steps")
_UNIT_NAMES = tuple(unit for unit in DAYS if len(unit) > 2 and unit != "min")
WHEN: Synonyms = {
    "cycle": ("cycle", "cycles"),
    "time": ("time", "times", "t", "model_time", "datetime", "date", *_UNIT_NAMES, *STEP_NAMES),
}
WHERE: Synonyms = {"site": ("site", "sites", "station", "stations", "location", "position")}
_AXIS_NAMES = (("z", "y", "x"), ("level", "row", "column"), ("level", "row", "col"), ("lev", "lat", "lon"))
_DEVIATIONS = ("std", "sd", "sigma", "stdev", "stddev", "std_dev", "standard_deviation")
ERRORS: Synonyms = {
    "variance": ("variance", "error_variance", "var", "obs_variance", "obs_error_variance", "obs_err_var"),
    "std": tuple(f"{prefix}{name}" for prefix in ("", "error_", "obs_", "err_") for name in _DEVIATIONS),
}
OBSERVED: Synonyms = {"value": ("value", "observation", "obs", "observations", "values", "y"), **ERRORS}
TRUE: Synonyms = {"value": ("truth", "true", "value", "state", "x")}
FLAGS = ("qc", "flag", "qc_flag", "quality", "dart_qc")
_RIVALS = (
    *(("time", "cycle"), ("flag", "used"), ("variance", "std")),
    *((variance, f"{variance}_root") for variance in ("r", "hbh", "hah")),
)
_TIME_AXES = re.compile(r"n?_?(time|t|times|cycle|cycles|step|steps|record|date)$|n?member|ens")
_SPACE_AXES = re.compile(r"n?_?(site|station|location|x|variable|var|grid|state|dim)s?$")


def plain(name: str) -> str:
    """The name without case, group, ODB's table or unit: 'Time (h)' and 'time_hours' are 'time'."""
    word = "_".join(re.sub(r"[(\[@].*", "", name).rpartition("/")[2].lower().split())
    stem, _, unit = word.rpartition("_")
    return stem.removesuffix("_in") if unit in DAYS and stem.removesuffix("_in") in ("time", "t") else word


def unit_in(name: str) -> str:
    if bracketed := re.search(r"[(\[]([^)\]]*)", name):
        return bracketed[1].strip().lower()
    last = re.split("[_ ]", name.lower())[-1]
    return last if last in DAYS else ""


def roles_among(names: Iterable[str], synonyms: Synonyms) -> dict[str, str]:
    by_plain = {plain(name): name for name in reversed(list(names))}
    found = {role: next((by_plain[word] for word in words if word in by_plain), "") for role, words in synonyms.items()}
    return {role: name for role, name in found.items() if name}


def coordinates_among(names: Iterable[str], axes: int) -> dict[str, str]:
    """The roles site_0, site_1 and so on, if there is a name for each axis of a grid. The last axis is x."""
    names, roles = list(names), [f"site_{axis}" for axis in range(axes)]
    numbered = [[f"{stem}_{axis}" for axis in range(axes)] for stem in (*WHERE["site"], "axis")]
    prefixed = [[f"{stem}_{axis}" for axis in _AXIS_NAMES[0][-axes:]] for stem in WHERE["site"]]
    for words in (*numbered, *prefixed, *(usual[-axes:] for usual in _AXIS_NAMES), "ijk"[:axes]):
        found = roles_among(names, {role: (word,) for role, word in zip(roles, words, strict=False)})
        if len(found) == axes > 1:
            return found
    return {}


def holding_numbers(table: Table, names: Iterable[str]) -> list[str]:
    """Those of the names whose fields hold numbers or dates."""
    return [name for name in names if not table.fields[name].is_text or table.fields[name].is_date]


def roles_of(
    table: Table, names: Iterable[str], synonyms: Synonyms, given: Mapping[str, int | str] | None
) -> dict[str, str]:
    """The field for each role: the one that the user names, or else one with a usual name."""
    named = {role: table.find(name, f"columns.{role}") for role, name in (given or {}).items()}
    roles = with_named(guessed_roles(table, names, synonyms, named), named)
    return {role: name for role, name in roles.items() if role != "std" or "variance" not in roles}


def guessed_roles(
    table: Table, names: Iterable[str], synonyms: Synonyms, named: Mapping[str, str | None]
) -> dict[str, str]:
    """The fields with usual names, for the roles that the user leaves open."""
    roles = roles_among((name for name in names if name not in named.values()), synonyms)
    roles = {role: name for role, name in with_named(roles, named).items() if role not in named}
    for role, name in roles.items():
        if any(other.startswith(f"{name} #") for other in table.fields):
            raise table.fault(f"the column '{role}' occurs twice; remove or rename one")
    return roles


def with_named(roles: Mapping[str, str], named: Mapping[str, str | None]) -> dict[str, str]:
    """The roles, with the user's fields in place of any guessed for the same role or its alternative.

    None unsets one.
    """
    settled = {role for pair in _RIVALS if any(named.get(role) for role in pair) for role in pair}
    kept = {role: name for role, name in roles.items() if role not in settled}
    return {role: name for role, name in (kept | dict(named)).items() if name is not None}


def with_time_of_day(table: Table, roles: dict[str, str], given: Mapping[str, int | str]) -> dict[str, str]:
    """Where a date and a time of day are two fields, the role 'time' is the date's, and 'of_day' the other's."""
    first, second = (*table.fields, "", "")[:2] if table.has_columns else ("", "")
    found = roles_among(table.fields, {"date": ("date", "day"), "of_day": ("time", "hour", "hours", "hhmm")})
    date = roles["time"] if "time" in given else found.get("date", first)
    of_day = found.get("of_day", second if is_unnamed(second) and table.fields[second].is_text else "")
    if "cycle" not in given and date and of_day and date != of_day and are_date_and_time(table, date, of_day):
        return roles | {"time": date, "of_day": of_day}
    return roles


def is_time_axis(name: str) -> bool:
    return bool(_TIME_AXES.match(name.lower()))


def time_axis_by_name(dims: tuple[str, ...]) -> int | None:
    """Which of two axes is time, as far as their names show it."""
    for axis, name in enumerate(dims):
        if is_time_axis(name):
            return axis
    return next((1 - axis for axis, name in enumerate(dims) if _SPACE_AXES.match(name.lower())), None)
