"""DART's text observation sequence, with locations on a circle."""

import re
from collections.abc import Iterator

import numpy as np

from l96run.inputs.formats.table import Table, field_of
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, excerpt

FORMAT = "DART obs_seq"
SECONDS_A_STEP = 3600
"""DART's low-order models call one step an hour, whatever its length."""
MISSING = -888888.0
POINT_VALUE = "RAW_STATE_VARIABLE"
_HEADER = re.compile(
    r"\s*obs_sequence\s+obs_(?:type|kind)_definitions\s+\d+\s(.*?)num_copies:\s*(\d{1,6})\s+num_qc:\s*(\d{1,6})\s+"
    r"num_obs:\s*(\d{1,12})\s+max_num_obs:\s*\d+[^\n]*\n(.*?)first:\s*(-?\d{1,12})\s+last:\s*-?\d+",
    re.DOTALL,
)
_RECORD = re.compile(r"^ *OBS\b", re.MULTILINE)
_INCOMING_QC = re.compile("QC|qc|Quality Control|QUALITY CONTROL")


def is_obs_seq(text: str) -> bool:
    return text[:200].lstrip().startswith("obs_sequence")


def read_obs_seq(text: str, name: str) -> Table:
    """A row for each record, in time order. `identity` is the variable observed, from 1, or else 0."""
    starts = [match.start() for match in _RECORD.finditer(text)]
    header = _HEADER.match(text[: min(*starts[:1], len(text), 200_000)].replace("\t", " "))
    labels = [line.strip() for line in header[5].split("\n") if line.strip()] if header else []
    if header is None or len(labels) != int(header[2]) + int(header[3]):
        raise InputError(f"{name}: the header of this obs_seq is incomplete; copy the file again")
    if len(starts) != int(header[4]) or not starts:
        raise InputError(f"{name}: has {len(starts)} records, and its header says {header[4]}; copy the file again")
    records = [text[start:end] for start, end in zip(starts, [*starts[1:], len(text)], strict=True)]
    lines = text.count("\n", 0, starts[0]) + 1 + np.cumsum([0, *(record.count("\n") for record in records[:-1])])
    rows = np.array(
        [_record(record, len(labels), f"{name}, line {line}") for record, line in zip(records, lines, strict=True)]
    )
    order = _chain(rows[:, -6], int(header[6]), name)
    rows = rows[order]
    location, kind, seconds, days, variance = rows[:, -5:].T
    types = dict(re.findall(r"(\d+)[ ]+(\w+)", header[1]))
    points = [float(number) for number, label in types.items() if label == POINT_VALUE]
    columns = {
        "time": 86400 * days + seconds,
        "location": location,
        "kind": kind,
        "identity": np.where(kind < 0, -kind, np.where(np.isin(kind, points), 0, np.nan)),
        "variance": variance,
    }
    for key, values in zip(_column_names(labels, int(header[2])), rows.T, strict=False):
        columns.setdefault(key, np.where(values == MISSING, np.nan, values))
    if "value" not in columns:
        raise InputError(f"{name}: has no copy named 'observations'; give an obs_seq.out or obs_seq.final")
    return Table(name, FORMAT, {key: field_of(values) for key, values in columns.items()}, True, lines[order])


def _record(record: str, count: int, place: str) -> list[float]:
    """Its values, then: next record, location, kind, seconds, days, variance."""
    words = record.replace("OBS", "OBS ", 1).replace(",", " ").split()
    definition = words[count + 5 : count + 9]
    if definition[:1] == ["obdef"] and definition[1:2] != ["loc1d"] and definition[1:]:
        raise InputError(f"{place}: has a location of type {excerpt(definition[1])}; only loc1d lies on a ring")
    try:
        if len(words) < count + 13 or (definition[0], definition[3]) != ("obdef", "kind"):
            raise ValueError
        numbers = (*words[2 : count + 2], words[count + 3], definition[2], words[count + 9], *words[-3:])
        return [float(word.replace("D", "E")) for word in numbers]
    except ValueError:
        raise InputError(
            f"{place}: this record is incomplete, or holds a word for a number; copy the file again"
        ) from None


def _chain(following: Array, first: int, name: str) -> list[int]:
    order, key = list[int](), float(first)
    while 1 <= key <= following.size and len(order) < following.size:
        order.append(int(key) - 1)
        key = following[order[-1]]
    if key != -1 or len(order) != following.size:
        raise InputError(f"{name}: its links from record to record break after {len(order)}; copy the file again")
    return order


def _column_names(labels: list[str], copies: int) -> Iterator[str]:
    for index, label in enumerate(labels):
        if index < copies and "observation" in label:
            yield "value"
        elif index >= copies and label.startswith("DART"):
            yield "dart_qc"
        else:
            yield "qc" if index >= copies and _INCOMING_QC.search(label) else "_".join(label.lower().split())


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
