"""DART's observation sequence, as text or binary, with any kind of location."""

import functools
import re
from collections.abc import Iterator

import numpy as np

from l96run.inputs.formats.content import Content, Hints, unread
from l96run.inputs.formats.obs_seq_binary import is_binary, read_binary_records
from l96run.inputs.formats.obs_seq_records import DEFINITION, Records, damaged
from l96run.inputs.formats.obs_seq_text import read_text_records
from l96run.inputs.formats.table import CIRCLE, Clock, FileArray, NoObservations, Screen, Table, field_of
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, excerpt

FORMAT, SYSTEM = "DART obs_seq", "DART"
SECONDS_A_STEP = 3600
"""DART's low-order models call one step an hour, whatever its length."""
MISSING = -888888.0
POINT_VALUE = "RAW_STATE_VARIABLE"
_WORST_INCOMING_QC = 3
_INCOMING_QC = re.compile("QC|qc|Quality Control|QUALITY CONTROL")
_VERTICALS = {"height": ((-1, 3), 1), "pressure": ((2,), 0.01), "level": ((1, 4), 1)}
"""DART's codes for each, and the factor to metres or hPa. At the surface, -1, the value is the elevation."""


def read(content: Content, hints: Hints) -> Table:
    """A row for each record, in time order. `identity` is the variable observed, from 1, or else 0."""
    name = content.name

    def copies_wanted(header: Records) -> int:
        keys = list(_column_names(header))[: len(header.copies)]
        if "value" not in keys:
            raise InputError(f"{name}: has no copy named 'observations'; give an obs_seq.out or obs_seq.final")
        return max(index + 1 for index, key in enumerate(keys) if key == "value" or not hints.skips(key))

    records = (read_binary_records if is_binary(content.head) else read_text_records)(content.read, name, copies_wanted)
    width = records.copies_read + len(records.qc)
    rows = np.frombuffer(records.numbers).reshape(-1, width + records.location_size + len(DEFINITION))
    if len(rows) != records.count:
        raise damaged(name, f"has {len(rows)} records, and its header says {records.count}")
    if not len(rows):
        raise NoObservations(f"{name}: holds no observations")
    order = _chain(rows[:, -len(DEFINITION)], records.first, name)
    columns = [np.where(column == MISSING, np.nan, column)[order] for column in rows.T]
    with np.errstate(all="ignore"):
        fields = _definitions(records, dict(zip(DEFINITION, columns[-len(DEFINITION) :], strict=True)))
        fields |= _places(records.location, columns[width : -len(DEFINITION)])
    skipped = [None] * (len(records.copies) - records.copies_read)
    copies = [*columns[: records.copies_read], *skipped, *columns[records.copies_read : width]]
    for key, values in zip(_column_names(records), copies, strict=True):
        fields.setdefault(key, unread((len(rows),), key, name) if values is None else field_of(values))
    lines = np.array(records.lines)[order] if records.lines else None
    return _declared(Table(name, FORMAT, fields, True, lines), records.location)


def _chain(following: Array, first: int, name: str) -> Array:
    links, order, key = following.tolist(), list[int](), float(first)
    while 1 <= key <= len(links) and len(order) < len(links):
        order.append(int(key) - 1)
        key = links[order[-1]]
    if key != -1 or len(order) != len(links):
        raise damaged(name, f"its links from record to record break after {len(order)}")
    return np.array(order)


def _column_names(records: Records) -> Iterator[str]:
    for label in records.copies:
        yield "value" if "observation" in label else "_".join(label.lower().split())
    for label in records.qc:
        other = "qc" if _INCOMING_QC.search(label) else "_".join(label.lower().split())
        yield "dart_qc" if label.startswith("DART") else other


def _definitions(records: Records, given: dict[str, Array]) -> dict[str, FileArray]:
    kind = given["kind"]
    points = [number for number, label in records.types.items() if label == POINT_VALUE]
    fields = {
        "time": field_of(86400 * given["days"] + given["seconds"], units="seconds", clock=Clock(SECONDS_A_STEP)),
        "kind": field_of(kind),
        "type": FileArray(
            kind.shape, "'type' holds names", is_text=True, text=functools.partial(_names, records, kind)
        ),
        "identity": field_of(np.where(kind < 0, -kind, np.where(np.isin(kind, points), 0, np.nan))),
        "variance": field_of(given["variance"]),
    }
    return fields | ({"channel": field_of(given["channel"])} if np.isfinite(given["channel"]).any() else {})


def _names(records: Records, kind: Array) -> list[str]:
    """The type of each observation as text. A negative kind observes one variable of the state directly."""
    identity = POINT_VALUE if records.location == "loc1d" else "IDENTITY"
    return [identity if one < 0 else records.types.get(one) or f"kind {one:g}" for one in kind.tolist()]


def _places(tag: str, parts: list[Array]) -> dict[str, FileArray]:
    """The fields of the observations' locations, in degrees.

    A binary file's tag is a guess, so its values are checked.
    """
    if tag == "loc1d" and len(parts) == 1:
        return {"location": field_of(parts[0], units=CIRCLE)}
    count, places = len(parts), dict[str, Array]()
    if tag in ("loc3d", "loc3a", "loc1c", "loc1d") and count in (2, 4):
        *parts, vertical, code = parts
        for key, (codes, factor) in _VERTICALS.items():
            if (has := np.isin(code, codes)).any():
                places[key] = np.where(has, factor * vertical, np.nan)
    is_round = tag in ("loc3d", "loc2s") and len(parts) == 2 and not (np.abs(parts[1]) > np.pi / 2 + 1e-6).any()
    if is_round:
        places |= {"longitude": np.degrees(parts[0]), "latitude": np.degrees(parts[1])}
    elif tag in ("loc3d", "loc3a", "loc2a") and len(parts) >= 2:  # An azimuth and a radius.
        places |= {"x": parts[1] * np.cos(parts[0]), "y": parts[1] * np.sin(parts[0])}
    else:
        places |= dict(zip(("x", "y", "height"), parts, strict=False))
    return {key: field_of(values) for key, values in places.items()}


def _declared(table: Table, location: str) -> Table:
    fields = table.fields
    table.system, table.keeps_order = SYSTEM, True
    if "location" not in fields or fields["location"].units != CIRCLE:
        table.unfit = f"has locations of type {excerpt(location)}; only loc1d lies on a ring"
        return table
    table.roles = {"time": "time", "site": "location", "value": "value", "variance": "variance", "variable": "identity"}
    if "qc" in fields:
        failed = np.rint(fields["qc"].values) > _WORST_INCOMING_QC
        table.screens.append(Screen("qc", failed, f"with a QC above {_WORST_INCOMING_QC} are left out, as in DART"))
    problem = f"its kind is not {POINT_VALUE}, a value at a point; choose kinds, as in 'keep: {{kind: 1}}' under 'file'"
    table.screens.append(Screen("identity", np.isnan(fields["identity"].values), problem, is_error=True))
    return table


def obs_seq_text(seconds: Array, sites: Array, size: int, copies: dict[str, Array], variance: Array) -> Iterator[str]:
    """A whole obs_seq.out, for observations in time order. One on a site becomes an identity observation."""
    count = seconds.size
    yield f" obs_sequence\nobs_type_definitions\n 1\n 1 {POINT_VALUE}\n"
    yield f"  num_copies: {len(copies)}  num_qc: 1\n  num_obs: {count}  max_num_obs: {count}\n"
    yield "".join(f"{label}\n" for label in (*copies, "Quality Control")) + f"  first: 1  last: {count}\n"
    columns = (column.tolist() for column in (seconds, sites, variance, *copies.values()))
    for key, (time, site, r, *values) in enumerate(zip(*columns, strict=True), 1):
        days, rest = divmod(int(time), 86400)
        links = f" {key - 1 or -1} {key + 1 if key < count else -1} -1"
        kind = -int(site) - 1 if site.is_integer() else 1
        yield f" OBS {key}\n" + "".join(f" {value!r}\n" for value in (*values, 0.0))
        yield f"{links}\nobdef\nloc1d\n {site / size!r}\nkind\n {kind}\n {rest} {days}\n {r!r}\n"
