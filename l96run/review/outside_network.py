"""Rows of observations as arrays [cycle, station], for the statistics that follow single stations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from l96run.diagnostics.systems.curve import along_curve
from l96run.inputs.layouts.innovations.roles import in_words
from l96run.inputs.layouts.labels import mixed, occurrences
from l96run.review.outside_types import TypeRecord
from l96run.runtime.arrays import Array, Block

MOST_CELLS = 2**23
_FEWEST_VISITS = 10
_QUANTITIES = ("omb", "oma", "observation", "truth", "r", "hbh", "hah")


@dataclass
class StationArrays:
    values: Block
    """With NaN for no observation: omb and oma, and any of observation, truth, r, hbh and hah."""
    positions: Array
    length: float
    """Of a ring on which the stations fit."""
    names: tuple[str, ...]
    notes: list[str]


def is_fixed_network(records: Sequence[TypeRecord]) -> bool:
    """Whether the same stations observe cycle after cycle, mostly once in each."""
    blocks = [block for record in records for block in record.rows]
    if not blocks or max(record.used.cycles for record in records) < 2:
        return False
    rows = _joined(records)
    visits = np.unique(mixed(rows["station"], rows["type"], rows["cycle"].astype(float))).size
    stations = np.unique(mixed(rows["station"], rows["type"])).size
    return bool(np.isfinite(rows["station"]).any()) and visits >= max(_FEWEST_VISITS * stations, rows["cycle"].size / 4)


def _joined(records: Sequence[TypeRecord]) -> Block:
    blocks = [
        block | {"type": np.full(block["cycle"].size, float(number))}
        for number, record in enumerate(records)
        for block in record.rows
    ]
    names = dict.fromkeys(name for block in blocks for name in block)
    return {
        name: np.concatenate([block.get(name, np.full(block["cycle"].size, np.nan)) for block in blocks])
        for name in names
    }


def station_arrays(records: Sequence[TypeRecord], cycles: int) -> StationArrays | None:
    """The k-th observation of a station in a cycle belongs to its k-th column. None if there is no such array."""
    if not any(record.rows for record in records):
        return None
    rows, notes = _complete(_joined(records))
    if not rows["cycle"].size:
        return None
    rank = occurrences(rows["station"], rows["type"], rows["cycle"])
    identity = mixed(rows["station"], rows["type"], rank.astype(float))
    _, first, column = np.unique(identity, return_index=True, return_inverse=True)
    if cycles * first.size > MOST_CELLS:
        return None
    are_numbered = all(record.are_numbered for record in records)
    stations = {name: values[first] for name, values in rows.items()}
    has_places = not are_numbered and ("x" in stations or "latitude" in stations)
    place = stations["station"] if are_numbered else along_curve(stations) if has_places else first
    order = np.lexsort((rank[first], stations["type"], place))
    arrays = {name: np.full((cycles, first.size), np.nan) for name in _QUANTITIES if name in rows}
    for name, array in arrays.items():
        array[rows["cycle"], np.argsort(order)[column]] = rows[name]
    codes = stations["station"][order]
    if are_numbered:
        step = float(np.median(np.diff(np.unique(codes)))) if np.ptp(codes) else 1.0
        return StationArrays(arrays, codes, float(np.ptp(codes)) + step, (), notes)
    labels = {code: name for record in records for code, name in record.station_names.items()}
    names = tuple(labels[code] for code in codes.tolist())
    if "x" in stations and "y" not in stations and place.min() >= 0 and place.max() <= 1:  # DART's circle.
        return StationArrays(arrays, place[order] * codes.size, codes.size, names, notes)
    return StationArrays(arrays, np.arange(float(codes.size)), codes.size, names, notes)


def _complete(rows: Block) -> tuple[Block, list[str]]:
    """Every mean must be over the same observations. So a few that lack a quantity go, and if many do, it goes."""
    kept, notes = np.isfinite(rows["station"] + rows["omb"] + rows["oma"]), []
    for name in [name for name in _QUANTITIES if name in rows]:
        known = rows[name] > 0 if name == "r" else np.isfinite(rows[name])
        if np.count_nonzero(known & kept) >= 0.9 * np.count_nonzero(kept):
            kept &= known
        else:
            del rows[name]
            if known.any():
                notes.append(f"{in_words(name)} is often missing, so the tests of single stations do without it")
    if lacking := np.count_nonzero(~kept):
        notes.append(f"the tests of single stations leave out {lacking:,} observations that lack a station or a value")
    return {name: values[kept] for name, values in rows.items()}, notes
