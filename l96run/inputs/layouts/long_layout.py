"""The long layout: a row for each report, with its time, site and value."""

import graphlib
from dataclasses import dataclass

import numpy as np

from l96run.inputs.formats import obs_seq
from l96run.inputs.formats.table import Table
from l96run.inputs.layouts.clock import cycles_by_time, times_in
from l96run.inputs.layouts.names import WHEN, WHERE, Synonyms, roles_among, roles_of
from l96run.inputs.layouts.reading import Reading
from l96run.runtime.arrays import Array

_WORST_INCOMING_QC = 3


@dataclass(frozen=True)
class Reports:
    """One entry for each row that holds a value, in order of cycle."""

    stations: Array
    """Their positions. A site that reports twice in a cycle has two stations."""
    last_cycle: int
    cycle: Array
    station: Array
    columns: dict[str, Array]
    """By role."""


def is_long_header(cells: list[str], given: dict[str, int | str] | None, values: Synonyms) -> bool:
    named = {role: (str(name).lower(),) for role, name in (given or {}).items()}
    found = roles_among(cells, {**WHEN, **WHERE, **values, **named}).keys()
    return bool("site" in found and found & values.keys() - {"variance", "std"} and found & WHEN.keys())


def long_roles(reading: Reading, values: Synonyms, main: str = "value") -> dict[str, str] | None:
    """The field for each role, if the table has this layout."""
    table, options = reading.table, reading.options
    vectors = [name for name, field in table.fields.items() if len(field.extent) <= 1]
    given = dict(options.columns or {})
    if isinstance(options.variable, str) and options.variable.lower() in map(str.lower, vectors):
        given[main] = options.variable
    elif options.variable is not None:
        return None
    roles = roles_of(table, vectors, {**WHEN, **WHERE, **values}, given)
    if not ({main, "site"} <= roles.keys() and roles.keys() & WHEN.keys()):
        if "site" in roles and table.has_columns:
            lacking = "time" if main in roles else main
            raise table.fault(
                f"has a column of sites, but none for '{lacking}'; it has {table.listing()}. "
                f"Name the column, as in 'columns: {{{lacking}: NAME}}' under 'file'"
            )
        return None
    extent = table.fields[roles[main]].extent
    if len(extent) > 1 or any(table.fields[roles[role]].extent != extent for role in roles.keys() & {"site", *WHEN}):
        return None
    return {role: name for role, name in roles.items() if table.fields[name].extent == extent}


def kept_rows(reading: Reading, shape: tuple[int, ...]) -> tuple[Array, list[str]]:
    """Where `keep` holds, and the fields that it looks at."""
    table, kept, names = reading.table, np.ones(shape, bool), []
    for key, allowed in (reading.options.keep or {}).items():
        names.append(table.find(key, "keep"))
        field = table.fields[names[-1]]
        if field.cells:
            flags = np.isin(field.cells, [word for word in allowed if isinstance(word, str)])
        elif any(isinstance(word, str) for word in allowed):
            raise table.fault(f"'{key}' holds numbers, so 'keep' needs numbers for it")
        else:
            flags = np.isin(field.values, allowed).squeeze()
        flags = flags.reshape(-1, *[1] * (len(shape) - 1)) if flags.size == shape[0] else flags
        flags = flags.T if flags.shape != shape and flags.T.shape == shape else flags
        if flags.shape not in (shape, (shape[0], 1)):
            raise table.fault(f"'keep' needs one value of '{key}' for each row or each report; name another field")
        kept &= flags
    if not kept.all():
        reading.understood.append(f"'keep' leaves out {np.count_nonzero(~kept):,} values")
    return kept, names


def read_long(reading: Reading, roles: dict[str, str], main: str = "value", sites: int | None = None) -> Reports:
    """`sites` is how many there are, if not those of the ring."""
    table = reading.table
    reading.refuse("time_axis", "has a row for each report")
    columns = {role: table.fields[name].values.ravel() for role, name in roles.items() if role not in {"site", *WHEN}}
    kept, flags = kept_rows(reading, columns[main].shape)
    used = [*roles.values(), *flags]
    if table.format == obs_seq.FORMAT:
        kept &= _passed_by_dart(reading, flags)
        used += ["kind", "identity", "qc"]
    for role, values in columns.items():
        columns[role] = reading.without_fills(np.where(kept, values, np.nan)) if role == main else values
    present = ~np.isnan(columns[main])
    if not present.any():
        raise table.fault("holds no observations" + (" that 'keep' lets through" if flags else ", only missing values"))
    _name_unused(reading, used, table.fields[roles[main]].extent)
    site = _sites(reading, table.fields[roles["site"]].values.ravel(), present, sites or reading.frame.size)
    cycle = cycles_by_time(reading, times_in(reading, roles), present)
    if (early := present & (cycle < 0)).any():
        reading.note(f"{early.sum():,} reports before cycle 0 are left out")
    rows = np.flatnonzero(present & (cycle >= 0))
    if not rows.size:
        raise table.fault("holds no observations from cycle 0 on; raise 'first_cycle'")
    last, listed = int(np.nanmax(cycle)), site[kept & ~np.isnan(site)]
    rows = rows[np.argsort(cycle[rows], kind="stable")]
    cycle, columns = cycle[rows].astype(np.int64), {role: values[rows] for role, values in columns.items()}
    stations, station = _stations(table, np.unique(listed), site[rows], cycle, rows, columns)
    if table.format == obs_seq.FORMAT:
        order = _file_order(station, cycle, stations.size)
        stations, station = stations[order], np.argsort(order)[station]
    return Reports(stations, last, cycle, station, columns | {"row": rows})


def _name_unused(reading: Reading, used: list[str], extent: tuple[int, ...]) -> None:
    table = reading.table
    unused = [name for name, field in table.fields.items() if name not in used and field.extent == extent]
    if table.format == obs_seq.FORMAT:
        reading.understood += [f"not used: {table.listing(unused)}"] * bool(unused)
        return
    if table.has_columns:  # Not the numbering that pandas adds, nor a column that a trailing comma makes.
        unused = [name for name in unused if name != "#0" and (name[0] != "#" or _has_values(table, name))]
    reading.name_unused(unused, "'columns' or 'keep' under 'file' can give a column a part")


def _has_values(table: Table, name: str) -> bool:
    return table.fields[name].is_text or not np.isnan(table.fields[name].values).all()


def _passed_by_dart(reading: Reading, flags: list[str]) -> Array | bool:
    fields = reading.table.fields
    if "qc" not in fields or "qc" in flags:
        return True
    passed = ~(np.rint(fields["qc"].values) > _WORST_INCOMING_QC)
    if not passed.all():
        count = np.count_nonzero(~passed)
        reading.note(
            f"{count:,} reports with a QC above {_WORST_INCOMING_QC} are left out, as in DART; 'keep' chooses others"
        )
    return passed


def _sites(reading: Reading, site: Array, present: Array, size: int) -> Array:
    table, first = reading.table, reading.options.first_site
    if table.format == obs_seq.FORMAT:
        reading.refuse("first_site", "gives locations on a circle")
        identity = table.fields["identity"].values
        if (other := np.isnan(identity) & present).any():
            kind = table.fields["kind"].values[other.argmax()]
            advice = "choose the kinds to use, as in 'keep: {kind: 1}' under 'file'"
            raise table.fault(
                f"kind {kind:g} is not {obs_seq.POINT_VALUE}, a value at a point; {advice}", int(other.argmax())
            )
        if (off := ~((site >= 0) & (site <= 1)) & present).any():
            raise table.fault(f"location {site[off.argmax()]:g} is not between 0 and 1", int(off.argmax()))
        with np.errstate(all="ignore"):
            short = np.round(site * size, 10)  # The position that was meant, if it has few digits.
            site = np.where(identity > 0, identity - 1, np.where(short / size == site, short, site * size) % size)
        first = 0
    given = site[present]
    if first is None:
        first = 1 if given.min() >= 1 and size <= given.max() < size + 1 else 0
        if given.min() == 1 and not first and (given == np.rint(given)).all():
            reading.warn(
                f"its sites run from 1 to {given.max():g}, and are taken to count from 0; if they count from 1, add "
                "'first_site: 1' under 'file', or else 'first_site: 0'"
            )
    if table.format != obs_seq.FORMAT:
        reading.understood.append(f"sites count from {first}")
    if (outside := ~((site >= first) & (site < size + first)) & present).any():
        raise table.fault(
            f"site {site[outside.argmax()]:g} is out of range; the {size} sites count from {first}. "
            "Correct it, model.size, or 'first_site' under 'file'",
            int(outside.argmax()),
        )
    return np.where((site >= first) & (site < size + first), site - first, np.nan)


def _stations(
    table: Table, positions: Array, site: Array, cycle: Array, rows: Array, columns: dict[str, Array]
) -> tuple[Array, Array]:
    """The k-th report of a site within a cycle belongs to that site's k-th station."""
    place = np.searchsorted(positions, site)
    if ((np.diff(place) > 0) | (np.diff(cycle) > 0)).all():
        return positions, place
    order = np.lexsort((*columns.values(), place, cycle))
    again = (np.diff(cycle[order]) == 0) & (np.diff(place[order]) == 0)
    same = again.copy()
    for values in columns.values():
        same &= (np.diff(values[order]) == 0) | (np.isnan(values[order][1:]) & np.isnan(values[order][:-1]))
    if same.any():
        first, second = order[same.argmax()], order[same.argmax() + 1]
        problem = f"site {site[second]:g} at cycle {cycle[second]} repeats {table.where(rows[first])}; remove one"
        raise table.fault(problem, int(rows[second]))
    order, rank = np.lexsort((place, cycle)), np.empty(site.size, np.int64)
    index = np.arange(site.size)
    rank[order] = index - np.maximum.accumulate(np.where(np.append(False, again), 0, index))
    counts = np.ones(positions.size, np.int64)
    np.maximum.at(counts, place, rank + 1)
    return positions.repeat(counts), (np.cumsum(counts) - counts)[place] + rank


def _file_order(station: Array, cycle: Array, count: int) -> Array:
    """An order of the stations that every cycle keeps, as a serial filter needs; else that of first reports."""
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
