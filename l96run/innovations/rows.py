"""A record from rows of observations, as other systems give them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from l96run.innovations.curve import HORIZONTAL, VERTICAL, in_order
from l96run.innovations.mask import counted
from l96run.innovations.record import Piece
from l96run.runtime.arrays import Array, Block, block_length

SPARSEST = 50
"""Stations get a column each unless fewer than one in so many reports in a cycle. Such arrays would be all gaps."""
SMALL_CENSUS = 20_000
"""Beyond so many stations, a census goes on only while they mostly repeat, so that it does not grow with the files."""
_PLACES = ("station", *HORIZONTAL, *VERTICAL)
_LABELS = ("cycle", "type", "evaluated", "station")


@dataclass
class Census:
    """The stations of one type. The k-th observation of a station in a cycle counts as a station of its own."""

    rows: int = 0
    cycles: int = 0
    widest: int = 0
    keys: Array | None = field(default_factory=lambda: np.empty(0, complex))
    """Sorted, as code + i k. It is None once the stations are known to move."""
    places: Block = field(default_factory=dict)
    """Where each was first seen."""
    columns: Array | None = None
    """The column of each key, once the census is closed."""

    def add(self, rows: Block) -> None:
        sizes = np.unique(rows["cycle"], return_counts=True)[1]
        self.rows, self.cycles = self.rows + int(sizes.sum()), self.cycles + sizes.size
        self.widest = max(self.widest, int(sizes.max()))
        if self.keys is None:
            return
        known = self.keys.size
        self.keys, first = np.unique(np.concatenate([self.keys, _keys(rows)]), return_index=True)
        for name in (name for name in _PLACES if name in rows or name in self.places):
            new = rows.get(name, np.full(rows["cycle"].size, np.nan))
            self.places[name] = np.concatenate([self.places.get(name, np.full(known, np.nan)), new])[first]
        if self.keys.size > max(SMALL_CENSUS, 2 * self.widest):
            self.keys, self.places = None, {}

    def close(self) -> None:
        """Put the stations in order in space, or give them up."""
        is_named = self.keys is not None and np.isfinite(self.places["station"]).any()
        if self.keys is not None and is_named and self.keys.size * self.cycles <= SPARSEST * self.rows:
            order = in_order(self.places)
            self.columns, self.places = np.argsort(order), {name: one[order] for name, one in self.places.items()}

    def columns_of(self, rows: Block) -> Array:
        """Each row's column: its station, or else its rank in space within its cycle. Rows must be in cycle order."""
        if self.keys is not None and self.columns is not None:
            return self.columns[np.searchsorted(self.keys, _keys(rows))]
        cycles = np.split(np.arange(rows["cycle"].size), np.flatnonzero(np.diff(rows["cycle"])) + 1)
        places = {name: rows[name] for name in _PLACES if name in rows}
        return np.concatenate(
            [np.argsort(in_order({name: one[own] for name, one in places.items()})) for own in cycles]
        )


def _keys(rows: Block) -> Array:
    code = np.nan_to_num(rows["station"], nan=np.finfo(float).max)
    order = np.lexsort((code, rows["cycle"]))
    is_new = np.append(True, (np.diff(code[order]) != 0) | (np.diff(rows["cycle"][order]) != 0))
    ranks = np.empty(code.size)
    ranks[order] = np.arange(code.size) - np.maximum.accumulate(np.arange(code.size) * is_new)
    return code + 1j * ranks


def _by_type(rows: Block) -> Iterator[tuple[tuple[int, bool], Block]]:
    """Yield the rows of each type. Those that were only evaluated make a type of their own."""
    group = 2 * rows["type"].astype(int) + rows["evaluated"]
    order = np.lexsort((rows["cycle"], group))
    for own in np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if order.size else ():
        key = int(rows["type"][own[0]]), bool(rows["evaluated"][own[0]])
        of_type = {name: one[own] for name, one in rows.items()}
        yield key, {name: one for name, one in of_type.items() if name in _LABELS or not np.isnan(one).all()}


class RowsAsPieces:
    """Rows have `cycle`, `type`, `evaluated`, `station` and the values known. They come in whole cycles, in order."""

    def __init__(self, read: Callable[[], Iterable[Block]], has_flags: bool) -> None:
        """A system that `has_flags` for unused observations switches none off by its R, however large."""
        self._read, self._has_flags = read, has_flags
        found: dict[tuple[int, bool], Census] = {}
        for rows in read():
            for key, own in _by_type(rows):
                found.setdefault(key, Census()).add(own)
        self.censuses = dict(sorted(found.items(), key=lambda item: item[0][::-1]))
        """By the type's number and whether it was only evaluated. The record's types are in this order."""
        for census in found.values():
            census.close()

    def __call__(self) -> Iterator[dict[int, Piece]]:
        numbers = {key: number for number, key in enumerate(self.censuses)}
        width = sum(one.widest if one.columns is None else one.columns.size for one in self.censuses.values())
        for rows in self._read():
            stretch = rows["cycle"] // block_length(width)
            for part in np.split(np.argsort(stretch, kind="stable"), np.cumsum(np.unique_counts(stretch).counts)[:-1]):
                by_type = _by_type({name: one[part] for name, one in rows.items()})
                pieces = {numbers[key]: self._piece(own, self.censuses[key], key[1]) for key, own in by_type}
                yield {number: piece for number, piece in pieces.items() if piece.cycles.size}

    def _piece(self, rows: Block, census: Census, is_evaluated: bool) -> Piece:
        cycles, row = np.unique(rows["cycle"], return_inverse=True)
        column = census.columns_of(rows)
        shape = cycles.size, int(column.max()) + 1 if census.columns is None else census.columns.size
        values = {name: np.full(shape, np.nan) for name in rows if name not in _LABELS}
        for name, array in values.items():
            array[row, column] = rows[name]
        if {"omb", "oma"} <= values.keys() and not is_evaluated:
            values["amb"] = values["omb"] - values["oma"]
        if {"hah", "r"} <= values.keys():
            values["influence"] = values["hah"] / np.where(values["r"] > 0, values["r"], np.nan)
        if {"observation", "truth"} <= values.keys():
            values["observation_error"] = values["observation"] - values["truth"]
        departure = np.fmax(*(np.abs(values.get(name, np.full(shape, np.nan))) for name in ("omb", "oma")))
        seen = values | {
            "omb": np.where(np.isnan(values.get("omb", departure)), departure, values.get("omb", departure))
        }
        return Piece.of(cycles, values, ~np.isnan(departure) if self._has_flags or is_evaluated else counted(seen))
