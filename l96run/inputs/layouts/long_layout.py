"""The long layout: a row for each observation, with its time, site and value."""

import graphlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from l96run.geometry import Grid
from l96run.geometry.grid import written
from l96run.inputs.formats.table import Table
from l96run.inputs.layouts.clock import cycles_by_time, times_in
from l96run.inputs.layouts.labels import is_among, mixed, occurrences
from l96run.inputs.layouts.names import (
    ERRORS,
    WHEN,
    WHERE,
    Synonyms,
    coordinates_among,
    holding_numbers,
    roles_among,
    roles_of,
    with_time_of_day,
)
from l96run.inputs.layouts.places import is_place, positions_in
from l96run.inputs.layouts.reading import Reading
from l96run.inputs.layouts.row_types import WantedType, type_column, type_numbers
from l96run.runtime.arrays import Array


@dataclass(frozen=True)
class Entries:
    """One entry for each row that holds a value, in order of cycle."""

    stations: Array
    """Their positions. A site that is observed twice in a cycle has two stations."""
    last_cycle: int
    cycle: Array
    station: Array
    columns: dict[str, Array]
    """By role."""
    sites_by_type: tuple[Array, ...] | None = None
    """If the config has types: the sites of each one's stations. Then `stations` only counts them."""


def is_long_header(cells: list[str], given: Mapping[str, int | str], values: Synonyms, axes: int) -> bool:
    named = {role: (str(name).lower(),) for role, name in given.items()}
    found = (roles_among(cells, {**WHEN, **WHERE, **values, **named}) | coordinates_among(cells, axes)).keys()
    return bool(any(map(is_place, found)) and found & values.keys() - ERRORS.keys() and found & WHEN.keys())


def long_roles(reading: Reading, values: Synonyms) -> dict[str, str] | None:
    """The field for each role, if the table has this layout."""
    table, options = reading.table, reading.options
    vectors = [name for name, field in table.fields.items() if len(field.extent) <= 1]
    given = {role: name for role, name in options.roles.items() if role != "type"}
    if isinstance(options.variable, str) and _dotted(options.variable) in map(_dotted, vectors):
        given["value"] = options.variable
    elif options.variable is not None:
        return None
    roles = _roles(reading, vectors, values, given)
    has_places = any(map(is_place, roles))
    if not (has_places and "value" in roles and roles.keys() & WHEN.keys()):
        if has_places and table.has_columns:
            lacking = "time" if "value" in roles else "value"
            raise table.fault(
                f"has a column of sites, but none for '{lacking}'; it has {table.listing()}. "
                f"Name the column, as in 'columns: {{{lacking}: NAME}}' under 'file'"
            )
        return None
    extent = table.fields[roles["value"]].extent
    placing = [name for role, name in roles.items() if is_place(role) or role in WHEN]
    if len(extent) > 1 or any(table.fields[name].extent != extent for name in placing):
        return None
    return {role: name for role, name in roles.items() if table.fields[name].extent == extent}


def _dotted(name: str) -> str:
    return name.lower().strip("/").replace("/", ".")


def _roles(reading: Reading, vectors: list[str], values: Synonyms, given: dict[str, int | str]) -> dict[str, str]:
    table, axes = reading.table, reading.frame.grid.ndim
    numeric = holding_numbers(table, vectors)
    if not any(map(is_place, given)):
        taken = [table.find(name, f"columns.{role}") for role, name in given.items()]
        given = given | coordinates_among((name for name in numeric if name not in taken), axes)
    synonyms = {**WHEN, **({} if any(map(is_place, given)) else WHERE), **values}
    roles = with_time_of_day(table, roles_of(table, numeric, synonyms, given), given)
    if "std" in roles.keys() - given.keys() and np.fmax.reduce(table.fields[roles["std"]].values, None) < 0:
        del roles["std"]  # Such a 'sigma' is something else.
    # A column of words takes a role only for want of another, so that the message can point at its first word.
    lacking = {role: words for role, words in synonyms.items() if role not in (*roles, *ERRORS)}
    lacking = {role: words for role, words in lacking.items() if not (role in WHEN and roles.keys() & WHEN.keys())}
    roles |= roles_among((name for name in vectors if name not in numeric), lacking)
    declared = {role: name for role, name in table.roles.items() if role in synonyms and name in vectors}
    return {role: name for role, name in declared.items() if role not in ERRORS} | roles


def kept_rows(reading: Reading, shape: tuple[int, ...]) -> tuple[Array, list[str]]:
    """A mask of the rows that `keep` allows, and the names of the fields that it tests."""
    table, kept, names = reading.table, np.ones(shape, bool), []
    for key, allowed in (reading.options.keep or {}).items():
        names.append(table.find(key, "keep"))
        flags = is_among(table, names[-1], allowed, "'keep'", reading.warn).squeeze()
        flags = flags.reshape(-1, *[1] * (len(shape) - 1)) if flags.size == shape[0] else flags
        flags = flags.T if flags.shape != shape and flags.T.shape == shape else flags
        if flags.shape not in (shape, (shape[0], 1)):
            raise table.fault(f"'keep' needs one value of '{key}' for each row or each value; name another field")
        kept &= flags
    if not kept.all():
        reading.understood.append(f"'keep' leaves out {np.count_nonzero(~kept):,} values")
    return kept, names


def read_long(
    reading: Reading, roles: dict[str, str], numbered: int | None = None, types: Sequence[WantedType] = ()
) -> Entries:
    """The entries of a long table. With `numbered`, a site counts things such as the rows of H, and is no position."""
    table = reading.table
    reading.refuse("time_axis", "has a row for each observation")
    columns = {role: table.fields[roles[role]].values.ravel() for role in roles if role in ("value", *ERRORS)}
    kept, flags = kept_rows(reading, columns["value"].shape)
    kept &= _passed(reading, flags, kept & ~np.isnan(columns["value"]))
    values, kind = np.where(kept, columns["value"], np.nan), np.zeros(kept.size, np.int64)
    if column := type_column(reading, types, roles) if types else None:
        kind = type_numbers(reading, column, types, ~np.isnan(values))
    places = [table.fields[name].values.ravel() for role, name in roles.items() if is_place(role)]
    columns["value"] = reading.without_fills(values, mixed(*places, kind.astype(float)))
    present = ~np.isnan(columns["value"])
    if not present.any():
        raise table.fault("holds no observations" + (" that 'keep' lets through" if flags else ", only missing values"))
    _name_unused(reading, [*roles.values(), *flags, column or ""], table.fields[roles["value"]].extent)
    grids = [one.grid for one in types] or [reading.frame.grid if numbered is None else Grid.ring(numbered)]
    sites = {}
    for grid in dict.fromkeys(grids):
        own = present & np.isin(kind, [number for number, other in enumerate(grids) if other == grid])
        sites[grid] = positions_in(reading, roles, own, grid) if own.any() else np.nan * grid.points(0 * kind)
    cycle = cycles_by_time(reading, times_in(reading, roles), present)
    if (early := present & (cycle < 0)).any():
        reading.note(f"{early.sum():,} observations before cycle 0 are left out")
    rows = np.flatnonzero(present & (cycle >= 0))
    if not rows.size:
        raise table.fault("holds no observations from cycle 0 on; raise 'first_cycle'")
    last, rows = int(np.nanmax(cycle)), rows[np.argsort(cycle[rows], kind="stable")]
    cycle, columns = cycle[rows].astype(np.int64), {role: values[rows] for role, values in columns.items()}
    station, by_type = np.empty(rows.size, np.int64), list[Array]()
    for number, grid in enumerate(grids):
        own = kind[rows] == number
        part = rows[own], cycle[own], {role: values[own] for role, values in columns.items()}
        positions, numbers = _numbered_stations(table, sites[grid], kept & (kind == number), *part)
        station[own] = sum(map(len, by_type)) + numbers
        by_type.append(positions)
    stations = np.arange(sum(map(len, by_type))) if types else by_type[0]
    return Entries(stations, last, cycle, station, columns | {"row": rows}, tuple(by_type) if types else None)


def _numbered_stations(
    table: Table, site: Array, kept: Array, rows: Array, cycle: Array, columns: dict[str, Array]
) -> tuple[Array, Array]:
    """The positions of the stations in the `kept` rows, and the station of each of the `rows` that hold a value."""
    is_listed = kept & ~np.isnan(site.reshape(len(site), -1)).any(axis=1)
    positions, place = np.unique(site[is_listed], return_inverse=True, axis=0 if site.ndim > 1 else None)
    place = place.ravel()[is_listed.cumsum()[rows] - 1]
    stations, station = _stations(table, positions, place, cycle, rows, columns)
    if table.keeps_order and rows.size:
        order = _file_order(station, cycle, len(stations))
        stations, station = stations[order], np.argsort(order)[station]
    return stations, station


def _name_unused(reading: Reading, used: list[str], extent: tuple[int, ...]) -> None:
    table = reading.table
    used = [*used, *table.roles.values(), *(screen.field for screen in table.screens)]
    unused = [name for name, field in table.fields.items() if name not in used and field.extent == extent]
    if table.roles:  # The format chose its columns, so the user need not be asked about them.
        reading.understood += [f"not used: {table.listing(unused)}"] * bool(unused)
        return
    if table.has_columns:  # Not the numbering that pandas adds, nor a column that a trailing comma makes.
        unused = [name for name in unused if name != "#0" and (name[0] != "#" or _has_values(table, name))]
    reading.name_unused(unused, "'columns' or 'keep' under 'file' can give a column a part")


def _has_values(table: Table, name: str) -> bool:
    return bool((table.fields[name].labels != "").any())


def _passed(reading: Reading, flags: list[str], present: Array) -> Array:
    """Which rows pass the format's own QC."""
    table, passed = reading.table, np.ones(present.size, bool)
    for screen in table.screens:
        failed = screen.failed & passed & present
        if screen.is_error and failed.any():
            raise table.fault(screen.reason, int(failed.argmax()))
        if not screen.is_error and screen.field not in flags:
            passed &= ~screen.failed
            if failed.any():
                reading.note(f"{failed.sum():,} observations {screen.reason}; 'keep' chooses others")
    return passed


def _stations(
    table: Table, positions: Array, place: Array, cycle: Array, rows: Array, columns: dict[str, Array]
) -> tuple[Array, Array]:
    """Assign the rows to stations: the k-th observation of a site within a cycle goes to that site's k-th station."""
    if ((np.diff(place) > 0) | (np.diff(cycle) > 0)).all():
        return positions, place
    order = np.lexsort((*columns.values(), place, cycle))
    same = (np.diff(cycle[order]) == 0) & (np.diff(place[order]) == 0)
    for values in columns.values():
        same &= (np.diff(values[order]) == 0) | (np.isnan(values[order][1:]) & np.isnan(values[order][:-1]))
    if same.any():
        first, second = order[same.argmax()], order[same.argmax() + 1]
        site = written(positions[place[second]])
        problem = f"site {site} at cycle {cycle[second]} repeats {table.where(rows[first])}; remove one"
        raise table.fault(problem, int(rows[second]))
    rank = occurrences(place, cycle)
    counts = np.ones(len(positions), np.int64)
    np.maximum.at(counts, place, rank + 1)
    return positions.repeat(counts, axis=0), (np.cumsum(counts) - counts)[place] + rank


def _file_order(station: Array, cycle: Array, count: int) -> Array:
    """An order of the stations that every cycle keeps, as a serial filter needs; else that of first observations."""
    first_observation = np.full(count, station.size)
    np.minimum.at(first_observation, station, np.arange(station.size))
    by_first = np.argsort(first_observation, kind="stable")
    pairs = np.unique((station[:-1] * count + station[1:])[np.diff(cycle) == 0])
    before, after = np.divmod(pairs, count)
    for order in (np.arange(count), by_first):
        rank = np.argsort(order)
        if (rank[before] < rank[after]).all():
            return order
    graph: dict[int, list[int]] = {one: [] for one in by_first.tolist()}
    for earlier, later in zip(before.tolist(), after.tolist(), strict=True):
        graph[later].append(earlier)
    try:
        return np.array(list(graphlib.TopologicalSorter(graph).static_order()))
    except graphlib.CycleError:
        return by_first
