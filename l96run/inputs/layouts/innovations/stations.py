"""Which observations come from the same station. Names are labels, and a station without one is known by its place."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from l96run.inputs.layouts.innovations.sheet import Sheet, mixed, occurrences
from l96run.runtime.arrays import Array, Block

_HORIZONTAL = ("longitude", "latitude", "x", "y")
_LEVELS = ("channel", "pressure", "height", "level")
_NAMED = 2.0**48
"""Added to the checksum of a name, so that it is no station's number."""


class Stations(NamedTuple):
    code: Array
    """The same for one station in every file. NaN where nothing tells."""
    name: Callable[[int], str]
    """Of a row's station."""
    are_numbers: bool
    """Whether the code is the file's own number for it."""


def stations_of(sheet: Sheet, places: Block) -> Stations:
    horizontal = [places[role] for role in _HORIZONTAL if role in places]
    code = mixed(*horizontal) if horizontal else np.full(sheet.size, np.nan)

    def place(row: int) -> str:
        return "at location " + ", ".join(f"{values[row]:.4g}" for values in horizontal)

    if not (column := sheet.roles.get("station")):
        return Stations(code, place, False)
    if not sheet.has_words(column):
        numbers = sheet.numbers(column)
        is_named = np.isfinite(numbers)
        code = np.where(is_named, numbers, code)
        return Stations(code, lambda row: f"{numbers[row]:.16g}" if is_named[row] else place(row), bool(is_named.all()))
    labels, index = sheet.categories(column)
    codes = np.array([_code(label) for label in labels])[index]
    return Stations(np.where(np.isnan(codes), code, codes), lambda row: labels[index[row]] or place(row), False)


def _code(label: str) -> float:
    if label.isascii() and label.isdecimal() and len(label) < 14 and str(int(label)) == label:
        return float(label)  # As in a file of the series in which all the names happen to be numbers.
    return _NAMED + zlib.crc32(label.encode(errors="replace")) if label else np.nan


def with_levels(stations: Stations, places: Block, cycle: Array, rows: Array) -> Stations | None:
    """For these rows, if their stations observe several levels or channels at once: a station for each."""
    levels = [role for role in _LEVELS if role in places]
    if not levels or not rows.size or (occurrences(stations.code[rows], cycle[rows]) > 0).mean() < 0.3:
        return None

    def name(row: int) -> str:
        known = (f"{role} {places[role][row]:g}" for role in levels if np.isfinite(places[role][row]))
        return ", ".join((stations.name(row), *known))

    code = mixed(stations.code[rows], *(places[role][rows] for role in levels))
    return Stations(np.where(np.isnan(stations.code[rows]), np.nan, code), name, False)
