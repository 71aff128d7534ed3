"""Innovations from a DART obs_seq.final, or from a table or netCDF file with the usual names."""

from dataclasses import dataclass, field

import numpy as np

from l96run.config.data_file import DataFile
from l96run.inputs.formats import obs_seq
from l96run.inputs.formats.detection import Hints, read_table
from l96run.inputs.formats.table import Table, is_unnamed
from l96run.inputs.layouts.names import ERRORS, FLAGS, WHEN, WHERE, roles_among, roles_of, time_axis_by_name
from l96run.inputs.layouts.reading import Frame, Reading
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError

_MOST_CELLS = 2**23
_ASSIMILATED = (0, 2)
_BEFORE = ("background", "prior", "forecast", "first_guess", "fg", "hxb", "xb", "hxf", "xf")
_AFTER = ("analysis", "posterior", "an", "hxa", "xa")


def _joined(stems: tuple[str, ...], *endings: str) -> tuple[str, ...]:
    forward = (f"{stem}_{ending}" for stem in stems for ending in endings)
    return (*forward, *(f"{ending}_{stem}" for stem in stems for ending in endings))


_SPREADS = ("spread", "ensemble_spread", "std", "sd", "sigma")
_VALUES = {
    "omb": ("omb", "o-b", "o_b", "omf", "o-f", "o_minus_b", "obs_minus_background", "innovation", "fg_depar"),
    "oma": ("oma", "o-a", "o_a", "o_minus_a", "obs_minus_analysis", "residual", "an_depar"),
    "amb": ("amb", "a-b", "a_b", "a_minus_b", "increment"),
    "observation": ("observation", "obs", "observations", "value", "obsvalue", "y", "yo"),
    "background": (*_BEFORE, *_joined(_BEFORE, "mean", "ensemble_mean")),
    "analysis": (*_AFTER, *_joined(_AFTER, "mean", "ensemble_mean")),
    "truth": ("truth", "true", "hxt", "xt"),
    "r": ("r", *ERRORS["variance"]),
    "r_root": (*ERRORS["std"], "sigma_o"),
    "hbh": ("hbh", "hbht", "hph", *_joined(_BEFORE, "variance", "var")),
    "hbh_root": (*_joined((*_BEFORE, "b"), *_SPREADS), "spread"),
    "hah": ("hah", "haht", *_joined(_AFTER, "variance", "var")),
    "hah_root": _joined((*_AFTER, "a"), *_SPREADS),
    "flag": ("dart_qc", *FLAGS),
}
_NAMES = {"time": (*WHEN["cycle"], *WHEN["time"]), "station": ("station", "station_id", *WHERE["site"], "id")} | _VALUES
_NEEDED = "time, station, omb and oma (or observation, background and analysis)"


@dataclass
class Innovations:
    system: str
    values: dict[str, Array]
    """[cycle, station], with NaN for no report: omb and oma, and any of observation, truth, r, hbh and hah."""
    stations: Array
    ring: float
    """A length on which the stations fit."""
    names: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)


def read_innovations(content: bytes, name: str) -> Innovations:
    def is_header(cells: list[str]) -> bool:
        return len(roles_among(cells, _NAMES)) >= 3

    try:
        table = read_table(content, name, Hints(4, is_header=is_header))
    except InputError as error:
        raise InputError(f"{error} (it is not an HDF5 file from l96run, so it was read as innovations)") from None
    roles, notes = roles_of(table, table.fields, _NAMES, None), list[str]()
    is_dart, known = table.format == obs_seq.FORMAT, roles.keys()
    if not (("omb" in known or known >= {"observation", "background"}) and _gives_oma(set(known))):
        kind = "an HDF5" if table.format == "HDF5" else f"a {table.format}"
        needs = "the prior and posterior means of an obs_seq.final" if is_dart else _NEEDED
        raise table.fault(
            f"is {kind} file, but not from l96run; another system's needs {needs}. It has {table.listing()}"
        )
    time, station, columns = _rows(table, roles)
    reading = Reading(table, DataFile(path=name), Frame(1, 1.0, 1, None))
    columns = {
        role: reading.without_fills(values) if role not in ("r", "flag") else values for role, values in columns.items()
    }
    notes += [text.removeprefix(name).lstrip(":, ").partition("; 'missing")[0] for _, text in reading.remarks]
    values = _departures(table, columns)
    used = _used(table, roles, columns.get("flag"), values, notes)
    if (unplaced := used & np.isnan(time + station)).any():
        raise table.fault("has no time or no station; fill it in", int(unplaced.argmax()))
    if not is_dart:
        notes.append("read " + ", ".join(f"'{name}' as {_said(role)}" for role, name in roles.items()))
        if unused := [name for name in table.fields if name not in roles.values() and not is_unnamed(name)]:
            notes.append(f"not used: {table.listing(unused)}")
    rows = np.flatnonzero(used)
    values = _completed(table, {role: column[rows] for role, column in values.items()}, rows, notes)
    stations, values = _gridded(table, time[rows], station[rows], values, rows)
    if is_dart:
        names = tuple(f"at location {location:.4g}" for location in stations)
        return Innovations("DART", values, stations * stations.size, stations.size, names, notes)
    labels = list(dict.fromkeys(table.fields[roles["station"]].cells)) if "station" in roles else []
    names = tuple(labels[int(index)] for index in stations) if labels else ()
    step = float(np.median(np.diff(np.unique(stations)))) if np.ptp(stations) else 1.0
    return Innovations("unknown", values, stations, float(np.ptp(stations)) + step, names, notes)


def _gives_oma(roles: set[str]) -> bool:
    return bool(roles & {"oma", "amb"}) or ("analysis" in roles and bool(roles & {"observation", "background"}))


def _said(role: str) -> str:
    name = {"r": "R", "hbh": "HBH'", "hah": "HAH'"}.get(role.removesuffix("_root"), role)
    return f"the root of {name}" if role.endswith("_root") else name


def _rows(table: Table, roles: dict[str, str]) -> tuple[Array, Array, dict[str, Array]]:
    """Time, station and the values by role, with an entry for each report. Arrays [time, station] are unrolled."""
    main = table.fields[roles.get("omb") or roles["background"]]
    if len(main.extent) > 2:
        raise table.fault(f"has arrays of {len(main.extent)} dimensions; give them time and station only")
    if len(main.shape) == 1 and (lacking := [role for role in ("time", "station") if role not in roles]):
        raise table.fault(f"has no {lacking[0]} column; it needs {_NEEDED}, and has {table.listing()}")
    dims = tuple(dim for dim, length in zip(main.dims, main.shape, strict=False) if length != 1)
    shape, along = main.extent or (1,), 0
    if len(shape) == 2:
        times = table.fields[roles["time"]] if "time" in roles else None
        if times and len(times.dims) == 1 and times.dims[0] in dims:
            along = dims.index(times.dims[0])
        elif (named := time_axis_by_name(dims)) is not None:
            along = named
        else:
            along = int(times.extent != shape[:1] if times else shape[1] > shape[0])
    whole = {}
    for role, name in roles.items():
        item = table.fields[name]
        values = _numbered(item.cells) if role == "station" and item.cells else item.values.squeeze()
        if len(shape) == 2 and values.ndim == 1:
            by_name = [dims.index(dim) for dim in item.dims if dim in dims]
            axis = by_name[0] if by_name else along if role == "time" else 1 - along
            values = np.expand_dims(values, 1 - axis)
        elif values.ndim == 2 and dims and item.dims == main.dims[::-1]:
            values = values.T
        try:
            whole[role] = np.broadcast_to(values, shape).ravel()
        except ValueError:
            raise table.fault(f"{table.listing([name])} does not fit the innovations; give it their shape") from None
    places = np.indices(shape, float).reshape(len(shape), -1)
    time = whole.pop("time") if "time" in whole else places[along]
    if "station" in whole:
        return time, whole.pop("station"), whole
    return time, places[1 - along] if len(shape) == 2 else 0 * time, whole


def _numbered(labels: tuple[str, ...]) -> Array:
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return np.array([numbers[label] for label in labels], float)


def _departures(table: Table, columns: dict[str, Array]) -> dict[str, Array]:
    values = {role: columns[role] for role in ("observation", "truth", "r", "hbh", "hah") if role in columns}
    for role in ("r", "hbh", "hah"):
        given = values.get(role, columns.get(f"{role}_root"))
        if given is not None:
            values[role] = np.where(given < 0, np.nan, given if role in values else given * given)
    omb = columns["omb"] if "omb" in columns else columns["observation"] - columns["background"]
    if "observation" not in values and "background" in columns:
        values["observation"] = columns["background"] + omb
    if "oma" in columns or "amb" in columns:
        oma = columns["oma"] if "oma" in columns else omb - columns["amb"]
    else:
        oma = values["observation"] - columns["analysis"]
    if np.nansum(omb * oma) < -0.5 * np.sqrt(np.nansum(omb * omb) * np.nansum(oma * oma)):
        raise table.fault("OMB and OMA have opposite signs; both must be the observation less the estimate")
    return values | {"omb": omb, "oma": oma}


def _used(table: Table, roles: dict[str, str], flag: Array | None, values: dict[str, Array], notes: list[str]) -> Array:
    used = np.isfinite(values["omb"])
    if flag is not None:
        passed = np.isin(flag, _ASSIMILATED if roles["flag"] == "dart_qc" else 0)
        if not passed.all() and (count := np.count_nonzero(~passed & ~np.isnan(flag))):
            notes.append(f"{count:,} reports are left out, as '{roles['flag']}' says that they were not assimilated")
        used &= passed
    if count := np.count_nonzero(used & ~np.isfinite(values["oma"])):
        notes.append(f"{count:,} reports are left out, as they have no analysis")
    used &= np.isfinite(values["oma"])
    if not used.any():
        raise table.fault("has no assimilated report with both a background and an analysis")
    return used


def _completed(table: Table, values: dict[str, Array], rows: Array, notes: list[str]) -> dict[str, Array]:
    """Without a quantity that some report lacks, which would make its mean one over other reports."""
    if "r" in values and (values["r"] == 0).any():
        raise table.fault("has an R of 0; give the assumed variance", int(rows[(values["r"] == 0).argmax()]))
    for role in [role for role, column in values.items() if not np.isfinite(column).all()]:
        first = table.where(int(rows[np.isfinite(values.pop(role)).argmin()]))
        notes.append(f"{_said(role)} is not used, as it is missing or negative in {first}")
    return values


def _gridded(
    table: Table, time: Array, station: Array, values: dict[str, Array], rows: Array
) -> tuple[Array, dict[str, Array]]:
    """The k-th report of a place at one time belongs to that place's k-th station."""
    (times, cycle), (places, place) = (np.unique(labels, return_inverse=True) for labels in (time, station))
    order, index = np.lexsort((place, cycle)), np.arange(cycle.size)
    again = (np.diff(cycle[order]) == 0) & (np.diff(place[order]) == 0)
    if (same := again & (np.diff(values["omb"][order]) == 0) & (np.diff(values["oma"][order]) == 0)).any():
        first, second = rows[order[same.argmax() :][:2]]
        raise table.fault(f"repeats {table.where(first)}; remove one", int(second))
    rank, counts = np.empty_like(index), np.ones(places.size, np.int64)
    rank[order] = index - np.maximum.accumulate(np.where(np.append(False, again), 0, index))
    np.maximum.at(counts, place, rank + 1)
    if times.size * counts.sum() > _MOST_CELLS:
        raise table.fault(
            f"has {times.size:,} times and {counts.sum():,} stations, which is over {_MOST_CELLS:,} pairs; "
            "give a shorter period, or round the times to their cycles and the places to fixed stations"
        )
    grids = {role: np.full((times.size, counts.sum()), np.nan) for role in values}
    for role, grid in grids.items():
        grid[cycle, (np.cumsum(counts) - counts)[place] + rank] = values[role]
    return places.repeat(counts), grids
