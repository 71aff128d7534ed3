"""Sums in bins along one or two coordinates. The bins widen as values come in, so that they never fill the memory."""

import numpy as np

from l96run.runtime.arrays import Array, ratio


class Bins:
    """`place` some rows, and then `add` each of their quantities. Without a `width`, the first rows suggest one."""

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
        """A row without a coordinate goes into no bin."""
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
        """One value for each row that was placed last. NaN is left out."""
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
