"""Sums in bins along one or two coordinates. The bins widen as values come in, so that they never fill the memory."""

import numpy as np

from l96run.innovations.curve import VERTICAL
from l96run.innovations.record import Piece, Record
from l96run.innovations.statistics import TypeStatistics, statistics_of
from l96run.innovations.terms import terms_of
from l96run.runtime.arrays import Array, ratio

_DRAWN = ("omb", "innovation_estimated", "innovation_assumed", "oma_square", "r_assumed")


class Bins:
    """Sums by bin. `place` some rows, then `add` each of their quantities. Unset, `width` follows the first rows."""

    def __init__(self, most: int, width: float | None = None) -> None:
        self._most, self._width = most, width
        self._keys = np.empty(0, complex)  # A complex number is a pair of coordinates that NumPy can sort.
        self._totals: dict[str, Array] = {}
        self._index = np.empty(0, int)

    def __len__(self) -> int:
        return self._keys.size

    @property
    def width(self) -> float:
        return self._width or 1.0

    @property
    def corners(self) -> tuple[Array, Array]:
        """The lower edges of each bin, in order."""
        return self.width * self._keys.real, self.width * self._keys.imag

    def place(self, x: Array, y: Array | float = 0.0) -> None:
        """Assign rows to bins by their coordinates. A row without one goes into none."""
        points = x + 1j * y
        known = np.isfinite(points)
        points = points[known]
        if self._width is None and points.size:
            extent = max(np.ptp(points.real), np.ptp(points.imag), 2.0**-10)
            self._width = 2.0 ** np.floor(np.log2(extent / (4 * self._most)))
        new, among_new = np.unique(_floor(points / self.width), return_inverse=True)
        while np.union1d(self._keys, new).size > self._most:
            self.widen()
            new = _floor(new / 2)
        keys = np.union1d(self._keys, new)
        self._move(keys, np.searchsorted(keys, self._keys))
        self._index = np.full(known.size, keys.size)
        self._index[known] = np.searchsorted(keys, new)[among_new]

    def widen(self) -> None:
        self._width = 2 * self.width
        self._move(*np.unique(_floor(self._keys / 2), return_inverse=True))

    def _move(self, keys: Array, destinations: Array) -> None:
        if keys.size != self._keys.size:
            for name, totals in self._totals.items():
                self._totals[name] = np.array([np.bincount(destinations, row, keys.size) for row in totals], float)
        self._keys = keys

    def add(self, name: str, values: Array) -> None:
        """Add a quantity's value for each row that was placed last. NaN is left out."""
        known = np.isfinite(values)
        totals = [np.bincount(self._index, part, len(self) + 1)[:-1] for part in (np.where(known, values, 0), known)]
        self._totals[name] = self.totals(name) + totals

    def close(self) -> None:
        """Forget the rows that were placed."""
        self._index = np.empty(0, int)

    def totals(self, name: str) -> Array:
        """[2, bin]: the sums, and the counts."""
        return self._totals.get(name, np.zeros((2, len(self))))

    def means(self, name: str) -> Array:
        return ratio(*self.totals(name))


def _floor(points: Array) -> Array:
    return np.floor(points.real) + 1j * np.floor(points.imag)


class DrawnType:
    """What the figures show of one type: its statistics, and its terms by cycle, by level and by place."""

    statistics: TypeStatistics

    def __init__(self) -> None:
        self.by_cycle, self.by_time, self.by_level, self.by_place = Bins(256, 1), Bins(24), Bins(20), Bins(2000)
        """`by_time` is within the window of a single cycle."""
        self.vertical: str | None = None

    def add(self, piece: Piece, is_one_cycle: bool) -> None:
        rows = {name: piece[name][piece.is_counted] for name in piece.values}
        cycle, drawn = piece.cycles[piece.is_counted.nonzero()[0]], [self.by_cycle]
        self.by_cycle.place(cycle)
        self.by_cycle.add("cycle", cycle + 1.0)
        if {"longitude", "latitude", "omb"} <= rows.keys():
            self.by_place.place((rows["longitude"] + 180) % 360 - 180, rows["latitude"].clip(-90, 89.999))
            self.by_place.add("omb", rows["omb"])
        if "date" in rows:
            self.by_cycle.add("date", rows["date"])
            if is_one_cycle:
                self.by_time.place(rows["date"])
                self.by_time.add("date", rows["date"])
                drawn.append(self.by_time)
        known = (name for name in VERTICAL if name in rows and np.isfinite(rows[name]).mean() >= 0.5)
        self.vertical = self.vertical or next(known, None)
        if self.vertical in rows:
            level = rows[self.vertical]
            # Bins of the root of pressure resolve both the troposphere and what lies above it.
            self.by_level.place(np.sqrt(np.abs(level)) if self.vertical == "pressure" else level)
            self.by_level.add("level", level)
            drawn.append(self.by_level)
        for name, values in terms_of(piece):
            for bins in drawn if name in _DRAWN else ():
                bins.add(name, values[piece.is_counted])
        for bins in (self.by_place, *drawn):
            bins.close()


def drawn_types(record: Record, burn_in: int) -> list[DrawnType]:
    """The binned statistics of each type that has observations after the burn-in."""
    types = [DrawnType() for _ in record.types]

    def add(pieces: dict[int, Piece]) -> None:
        for number, piece in pieces.items():
            scored = Piece.of(piece.cycles, piece.values, piece.is_counted & (piece.cycles >= burn_in)[:, None])
            if scored.cycles.size:
                types[number].add(scored, record.cycles == 1)

    with np.errstate(all="ignore"):
        for one, statistics in zip(types, statistics_of(record, burn_in, add), strict=True):
            one.statistics = statistics
    return [one for one in types if one.statistics.count]
