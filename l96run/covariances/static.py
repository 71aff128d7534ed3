"""A static B, held in the cheapest form that its structure allows."""

import functools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from l96run.observations import Observer
from l96run.runtime.arrays import Array
from l96run.runtime.roots import scaled_root

# Up to this size a matrix product is quicker than two FFTs.
_LARGEST_FOR_MATRIX = 200


class Covariance:
    size: int

    def entries(self, rows: Array, columns: Array) -> Array:
        """B[rows, columns]; the arguments broadcast."""
        raise NotImplementedError

    def root(self, v: Array) -> Array:
        """B^½ along the last axis: it turns independent errors of variance 1 into errors with the covariance B."""
        return v @ self._root_matrix

    def root_adjoint(self, gradient: Array) -> Array:
        """The transpose of `root`. Where all the variances are equal, the root is symmetric."""
        return self.root(gradient)

    @cached_property
    def _root_matrix(self) -> Array:
        return scaled_root(self.matrix)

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
                return (self.root_adjoint(H.scatter(np.eye(len(H.matrix)))) ** 2).sum(axis=1)
            return np.asarray(sum(weight * self.entries(i, j) for i, j, weight in H.corner_pairs()))

        return H.memo(self, at_stations)

    def observed_variance(self, H: Observer, x: Array) -> Array:
        """The diagonal of H B Hᵀ, with H linearised at x."""
        if H.is_identity:
            return self.variance
        variance = self.sampled_variance(H)
        return variance if H.operator.is_linear else H.slope(x) ** 2 * variance


class Dense(Covariance):
    def __init__(self, matrix: Array) -> None:
        self.size, self._entries = len(matrix), matrix

    def entries(self, rows: Array, columns: Array) -> Array:
        return self._entries[rows, columns]

    def root_adjoint(self, gradient: Array) -> Array:
        return gradient @ self._root_matrix.T


class Independent(Covariance):
    """A diagonal B whose variances differ."""

    def __init__(self, variances: Array) -> None:
        self.size, self._variances, self._deviations = variances.size, variances, np.sqrt(variances)

    def entries(self, rows: Array, columns: Array) -> Array:
        return self._variances[rows] * (rows == columns)

    def root(self, v: Array) -> Array:
        return self._deviations * v


class Homogeneous(Covariance):
    """The same at every site of a periodic grid: one row says it all, and the FFT diagonalises it."""

    def __init__(self, row: Array, shape: tuple[int, ...] | None = None) -> None:
        """`shape` is the grid's, if it has several axes."""
        self.size, self.row, self._shape = row.size, row, shape or row.shape
        self._deviation = None if row[1:].any() else float(np.sqrt(row[0]))

    def entries(self, rows: Array, columns: Array) -> Array:
        starts, ends = np.unravel_index(rows, self._shape), np.unravel_index(columns, self._shape)
        return self.row.reshape(self._shape)[tuple(end - start for start, end in zip(starts, ends, strict=True))]

    def root(self, v: Array) -> Array:
        if self._deviation is not None:
            return self._deviation * v
        if self.size <= _LARGEST_FOR_MATRIX:
            return super().root(v)
        return from_waves(self._root_spectrum * to_waves(v, self._shape), self._shape)

    @cached_property
    def _root_spectrum(self) -> Array:
        return np.sqrt(to_waves(self.row, self._shape).real.clip(0))


def to_waves(states: Array, shape: tuple[int, ...]) -> Array:
    """The Fourier transform of states [..., site] on a periodic grid."""
    if len(shape) == 1:
        return np.fft.rfft(states)
    return np.fft.rfftn(states.reshape(*states.shape[:-1], *shape), axes=range(-len(shape), 0))


def from_waves(waves: Array, shape: tuple[int, ...]) -> Array:
    if len(shape) == 1:
        return np.fft.irfft(waves, shape[0])
    return np.fft.irfftn(waves, shape, range(-len(shape), 0)).reshape(*waves.shape[: -len(shape)], -1)


class Separable(Covariance):
    """The Kronecker product of a covariance along each axis of a grid."""

    def __init__(self, factors: Sequence[Covariance]) -> None:
        self._factors, self._shape = factors, tuple(factor.size for factor in factors)
        self.size = math.prod(self._shape)

    def entries(self, rows: Array, columns: Array) -> Array:
        axes = self._factors, np.unravel_index(rows, self._shape), np.unravel_index(columns, self._shape)
        return functools.reduce(np.multiply, (factor.entries(i, j) for factor, i, j in zip(*axes, strict=True)))

    def root(self, v: Array) -> Array:
        fields = v.reshape(*v.shape[:-1], *self._shape)
        for axis, factor in enumerate(self._factors, -len(self._shape)):
            fields = factor.root(fields.swapaxes(axis, -1)).swapaxes(axis, -1)
        return fields.reshape(v.shape)


def diagonal(variance: float | Array, size: int) -> Covariance:
    """From one variance for all variables, or one for each."""
    return Independent(variance) if isinstance(variance, np.ndarray) else Homogeneous(variance * np.eye(1, size)[0])
