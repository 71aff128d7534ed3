"""The observation operator H of a set of stations."""

import itertools
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from l96run.geometry.grid import Grid, as_grid
from l96run.observations.operators import Operator
from l96run.runtime.arrays import Array

T = TypeVar("T")


class Observer:
    """H: interpolate to each station, or multiply by a matrix; then apply the operator.

    The state is the last axis of an array. Two stations may share a position.
    """

    def __init__(
        self,
        positions: Array,
        grid: Grid | int,
        state_positions: Array,
        operator: Operator,
        correlation: Array | None,
        matrix: Array | None = None,
    ) -> None:
        self.positions = np.asarray(positions, float)
        self.count = len(self.positions)
        self.grid = as_grid(grid)
        self.size = self.grid.size
        self.state_positions = state_positions
        self.state_size = len(state_positions)
        self.operator = operator
        self.correlation = correlation
        """Of the stations' errors; None if they are independent."""
        self.matrix = matrix
        """Weights [station, variable] in place of the interpolation. Variables beyond its width have none."""
        self.network = self
        """The observer of all stations, of which this may be a part."""
        self.index = np.arange(self.count)
        """Which of the network's stations these are."""
        self.corners, self.weights = self.grid.interpolation(self.positions)
        """[corner, station]: the variables that each station is interpolated from, and their weights."""
        self.on_sites = len(self.corners) == 1
        self.left = self.corners[0]
        self._sees_state = matrix is None and np.array_equal(self.positions, state_positions)
        self.is_identity = self._sees_state and operator.name == "identity"
        self._memo: dict[Hashable, Any] = {}
        self._last_part: tuple[bytes, Observer] | None = None

    def __call__(self, x: Array) -> Array:
        return x if self.is_identity else self.operator.value(self.sample(x))

    @cached_property
    def _has_own_sites(self) -> bool:
        """Whether each station stands on a site, and no other does."""
        return self.on_sites and np.bincount(self.left).max(initial=0) <= 1

    def sample(self, x: Array) -> Array:
        """The state at the stations."""
        if self._sees_state:
            return x
        if self.matrix is not None:  # Row by row: the rounding of one matrix product depends on how many rows it has.
            return (np.ascontiguousarray(x[..., None, : self.matrix.shape[1]]) @ self.matrix.T)[..., 0, :]
        if self.on_sites:
            return x.take(self.left, axis=-1)
        return (self.weights * x.take(self.corners, axis=-1)).sum(axis=-2)

    def scatter(self, values: Array) -> Array:
        """The adjoint of `sample`."""
        if self._sees_state:
            return values
        x = np.zeros((*values.shape[:-1], self.state_size))
        if self.matrix is not None:
            x[..., : self.matrix.shape[1]] = values @ self.matrix
        elif self._has_own_sites:
            x[..., self.left] = values
        else:
            for corner, weight in zip(self.corners, self.weights, strict=True):
                np.add.at(x.T, corner, (weight * values).T)
        return x

    def corner_pairs(self) -> Iterator[tuple[Array, Array, Array]]:
        """(i, j, weight) such that the diagonal of H B Hᵀ is the sum of weight * B[i, j], for a symmetric B."""
        for a, b in itertools.combinations_with_replacement(range(len(self.corners)), 2):
            yield self.corners[a], self.corners[b], (1 if a == b else 2) * self.weights[a] * self.weights[b]

    def slope(self, x: Array) -> Array:
        """The operator's derivative at each station: H's tangent linear is slope(x) * sample(dx)."""
        return self.operator.slope(self.sample(x))

    def jacobian(self, x: Array) -> Array:
        """The matrix H[station, site] at x."""
        interpolation = self.memo("matrix", lambda: self.scatter(np.eye(self.count)))
        return interpolation if self.operator.is_linear else self.slope(x)[:, None] * interpolation

    def part(self, keep: Array) -> "Observer":
        """The observer of the stations where `keep` is true. The last one is reused, with its memos."""
        key = keep.tobytes()
        if self._last_part is None or self._last_part[0] != key:
            correlation = None if self.correlation is None else self.correlation[np.ix_(keep, keep)]
            matrix = None if self.matrix is None else self.matrix[keep]
            part = Observer(self.positions[keep], self.grid, self.state_positions, self.operator, correlation, matrix)
            part.network, part.index = self.network, self.index[keep]
            self._last_part = key, part
        return self._last_part[1]

    def memo(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute once what depends only on these stations and on `key`."""
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    @cached_property
    def row_of(self) -> Array:
        """For each station of the network, its place among these stations, or -1."""
        rows = np.full(self.network.count, -1)
        rows[self.index] = np.arange(self.index.size)
        return rows

    @cached_property
    def decorrelator(self) -> Array:
        """The symmetric inverse root of the correlation, which keeps each result near its own station."""
        assert self.correlation is not None
        values, vectors = np.linalg.eigh(self.correlation)
        return (vectors / np.sqrt(values)) @ vectors.T
