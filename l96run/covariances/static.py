"""A static B, held in the cheapest form that its structure allows."""

from functools import cached_property

import numpy as np

from l96run.observations import Observer
from l96run.observations.covariance import symmetric_root
from l96run.runtime.arrays import Array

# Up to this size a matrix product is quicker than two FFTs.
_LARGEST_FOR_MATRIX = 200


class Covariance:
    size: int

    def entries(self, rows: Array, columns: Array) -> Array:
        """B[rows, columns]; the arguments broadcast."""
        raise NotImplementedError

    def root(self, v: Array) -> Array:
        """B^½ along the last axis. The root is symmetric, so this is its own adjoint."""
        return v @ self._root_matrix

    @cached_property
    def _root_matrix(self) -> Array:
        return symmetric_root(self.matrix)

    @cached_property
    def matrix(self) -> Array:
        sites = np.arange(self.size)
        return self.entries(sites[:, None], sites)

    @cached_property
    def variance(self) -> Array:
        sites = np.arange(self.size)
        return self.entries(sites, sites)

    def sampled_variance(self, H: Observer) -> Array:
        """The diagonal of H B Hᵀ, before the operator."""

        def at_stations() -> Array:
            if H.matrix is not None:
                return (self.root(H.scatter(np.eye(len(H.matrix)))) ** 2).sum(axis=1)
            return sum(weight * self.entries(i, j) for i, j, weight in H.corner_pairs())

        return H.memo(self, at_stations)

    def observed_variance(self, H: Observer, x: Array) -> Array:
        """The diagonal of H B Hᵀ, with H linearised at x."""
        variance = self.sampled_variance(H)
        return variance if H.operator.is_linear else H.slope(x) ** 2 * variance


class Dense(Covariance):
    def __init__(self, matrix: Array) -> None:
        self.size, self._entries = len(matrix), matrix

    def entries(self, rows: Array, columns: Array) -> Array:
        return self._entries[rows, columns]


class Homogeneous(Covariance):
    """The same at every site of the ring: one row says it all, and the FFT diagonalises it."""

    def __init__(self, row: Array) -> None:
        self.size, self.row = row.size, row
        self._deviation = None if row[1:].any() else float(np.sqrt(row[0]))

    def entries(self, rows: Array, columns: Array) -> Array:
        return self.row[(columns - rows) % self.size]

    def root(self, v: Array) -> Array:
        if self._deviation is not None:
            return self._deviation * v
        if self.size <= _LARGEST_FOR_MATRIX:
            return super().root(v)
        return np.fft.irfft(self._root_spectrum * np.fft.rfft(v), self.size)

    @cached_property
    def _root_spectrum(self) -> Array:
        return np.sqrt(np.fft.rfft(self.row).real.clip(0))


def diagonal(variance: float, size: int) -> Homogeneous:
    return Homogeneous(variance * np.eye(1, size)[0])
