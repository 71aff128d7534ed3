"""The user's own observations: a table of cycle or time, site, value and, optionally, variance."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l96run.arrays import Array
from l96run.errors import InputError
from l96run.formats.cells import (
    DELIMITERS,
    NumberReader,
    content_lines,
    is_comment,
    is_number,
    last_digit,
    split,
)
from l96run.text_files import decode

_SYNONYMS = {"error_variance": "variance", "var": "variance", "observation": "value", "obs": "value"}
_COLUMNS = ("cycle", "time", "site", "value", "variance")
_HEADER_SEARCH_LINES = 200
_LAST_CYCLE = 10**12


@dataclass(frozen=True)
class ObservationTable:
    """One entry for each observation, in order of cycle."""

    stations: Array
    last_cycle: int
    cycle: Array
    station: Array
    value: Array
    variance: Array
    """NaN where the file gives none."""

    def rows(self, first: int, count: int) -> tuple[Array, Array]:
        """Values and variances [row, station] for the cycles after `first`, with NaN for the absent."""
        part = slice(*np.searchsorted(self.cycle, [first + 1, first + count + 1]))
        dense = np.full((2, count, self.stations.size), np.nan)
        dense[:, self.cycle[part] - first - 1, self.station[part]] = self.value[part], self.variance[part]
        return dense[0], dense[1]


def read_observations(content: bytes, name: str, size: int, interval: float) -> ObservationTable:
    lines = content_lines(decode(content, name))
    numbers = NumberReader(name)
    delimiter, header = _find_header(lines, numbers, name)
    columns = {key: header.index(key) for key in _COLUMNS if key in header}
    needed = max(index for index, key in enumerate(header) if key) + 1
    records = array("d")
    for line, text in lines:
        if is_comment(text):
            continue
        cells = split(text, delimiter)
        if len(cells) < needed or any(cells[len(header) :]):
            raise numbers.fault(
                line,
                f"has {len(cells)} cells, but the header has {needed}; give every row the same columns "
                "(a decimal comma needs ';' between the cells)",
            )
        row = {key: numbers.read(cells[index], line, key) for key, index in columns.items()}
        if math.isnan(row["value"]) and all(map(math.isnan, row.values())) and not any(map(is_number, cells)):
            continue
        _check_row(row, line, size, numbers)
        digit = last_digit(cells[columns["time"]]) if "time" in row and not math.isnan(row["time"]) else math.inf
        records.extend((line, digit, *(row.get(key, math.nan) for key in _COLUMNS)))

    line_of, digits, cycle, time, site, value, variance = np.frombuffer(records).reshape(-1, 7).T
    if np.isnan(value).all():
        raise InputError(f"{name}: holds no observations below its header")
    cycle = _cycles(cycle, time, digits, interval, line_of, numbers)
    stations, station = np.unique(site, return_inverse=True)
    order = np.lexsort((station, cycle))
    order = order[~np.isnan(value[order])]
    repeats = np.flatnonzero((np.diff(cycle[order]) == 0) & (np.diff(station[order]) == 0))
    if repeats.size:
        first, again = order[repeats[0]], order[repeats[0] + 1]
        raise numbers.fault(
            int(line_of[again]),
            f"site {site[again]:g} at cycle {cycle[again]} repeats line {int(line_of[first])}; remove or average them",
        )
    return ObservationTable(stations, int(cycle.max()), cycle[order], station[order], value[order], variance[order])


def _column_name(cell: str) -> str:
    name = re.sub(r"[(\[].*", "", cell).strip("#%' ").lower().replace(" ", "_")
    return name or ("?" if cell else "")


def _find_header(lines: Iterator[tuple[int, str]], numbers: NumberReader, name: str) -> tuple[str, list[str]]:
    """Consume the lines up to the header; return the delimiter and the columns' names."""
    for _, (line, text) in zip(range(_HEADER_SEARCH_LINES), lines, strict=False):
        for delimiter in DELIMITERS:
            header = [_column_name(cell) for cell in split(text.lstrip("#% "), delimiter)]
            header = [key if _SYNONYMS.get(key) in header else _SYNONYMS.get(key, key) for key in header]
            if {"site", "value"} <= set(header) and {"cycle", "time"} & set(header):
                for key in _COLUMNS:
                    if header.count(key) > 1:
                        raise numbers.fault(line, f"the column '{key}' occurs twice; remove or rename one")
                return delimiter, header
    raise InputError(f"{name}: has no header; start with a line that names the columns: cycle (or time), site, value")


def _check_row(row: dict[str, float], line: int, size: int, numbers: NumberReader) -> None:
    cycle = row.get("cycle", math.nan)
    if math.isnan(cycle) and math.isnan(row.get("time", math.nan)):
        raise numbers.fault(line, "gives no cycle or time; fill it in on every row")
    if not math.isnan(cycle) and not (1 <= cycle <= _LAST_CYCLE and cycle.is_integer()):
        raise numbers.fault(line, f"cycle {cycle:g} does not exist; cycles are whole numbers from 1")
    if not 0 <= row["site"] < size:
        raise numbers.fault(
            line, f"site {row['site']:g} is out of range; sites count from 0 and are below model.size, {size}"
        )
    if row.get("variance", 1) <= 0 and not math.isnan(row["value"]):
        raise numbers.fault(line, f"variance {row['variance']:g} must be above 0")


def _cycles(cycle: Array, time: Array, digits: Array, interval: float, line_of: Array, numbers: NumberReader) -> Array:
    """Each row's cycle. A time may be off by its rounding in print, where that leaves no doubt."""
    nearest = np.rint(np.clip(time / interval, -1, 2 * _LAST_CYCLE))
    # Printing drops trailing zeros, so a coarse-looking time may be as fine as the column's finest.
    digits = np.where(digits < interval, digits, digits.min())
    slack = np.where(digits < interval, digits / 2, 0) + np.minimum(2e-7 * np.abs(time), interval / 4)
    between = np.abs(time - nearest * interval) > slack
    faults = (
        (
            between,
            f"is between cycles, which are {interval:g} apart; correct it, model.dt or observations.every",
        ),
        (
            (nearest < 1) | (nearest > _LAST_CYCLE),
            f"is out of range; the first cycle is at time {interval:g}",
        ),
        (
            np.abs(nearest - cycle) > 0,
            f"does not match its cycle, at {interval:g} a cycle; remove one column",
        ),
    )
    for rows, problem in faults:
        if rows.any():
            raise numbers.fault(int(line_of[rows.argmax()]), f"time {time[rows.argmax()]:.12g} {problem}")
    return np.where(np.isnan(cycle), nearest, cycle).astype(np.int64)
