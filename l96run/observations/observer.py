"""The observation operator H of a set of stations."""

import copy
import itertools
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from l96run.geometry import Grid
from l96run.geometry.centres import true_centres
from l96run.geometry.fields import StateLayout
from l96run.observations.by_type import each_operator, operator_by_type
from l96run.observations.covariance import SMALLEST_EIGENVALUE
from l96run.observations.operators import Operator
from l96run.observations.types import StationTypes
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError

T = TypeVar("T")
_ABSENT = object()
_ARGUMENTS = (
    *("positions", "grid", "state_positions", "operator", "correlation", "matrix"),
    *("correlation_lengths", "layout", "types"),
)


class Observer:
    """H: interpolate each station's field to its position, or multiply by a matrix; then apply the operator.

    The state is the last axis of an array. Two stations may share a position.
    """

    def __init__(
        self,
        positions: Array,
        grid: Grid,
        state_positions: Array,
        operator: Operator,
        correlation: Array | None,
        matrix: Array | None = None,
        correlation_lengths: tuple[float, ...] = (),
        layout: StateLayout | None = None,
        types: StationTypes | None = None,
    ) -> None:
        self.positions = np.asarray(positions, float)
        self.count = len(self.positions)
        self.grid = grid
        self.size = self.grid.size
        self.state_positions = state_positions
        self.state_size = len(state_positions)
        self.layout = layout or StateLayout.implied(self.size, self.state_size)
        self.types = types or StationTypes.single(self.count, self.layout, matrix)
        self.operator = operator
        self.correlation = correlation
        """Of the stations' errors; None if they are independent."""
        self.correlation_lengths = correlation_lengths
        """Of each type whose correlation follows from distances, and so changes when its stations move; otherwise 0."""
        self.matrix = matrix
        """Weights [station, variable] in place of the interpolation. Variables beyond its width have none."""
        self._network: Observer | None = None
        self.moves = False
        """Whether the positions are those of one cycle."""
        self.index = np.arange(self.count)
        """Which of the network's stations these are."""
        self.corners, self.weights = self.grid.interpolation(self.positions)
        """[corner, station]: the variables that each station is interpolated from, and their weights."""
        if self.types.is_declared and matrix is None:
            self.corners += self.field_starts
        self.on_sites = len(self.corners) == 1
        self.left = self.corners[0]
        self._sees_state = matrix is None and np.array_equal(self.positions, state_positions)
        if self._sees_state and len(self.layout) > 1:
            self._sees_state = np.array_equal(self.left, self.index)
        self.is_identity = self._sees_state and operator.name == "identity"
        self._memo: dict[Hashable, Any] = {}
        self._lasting_memo: dict[Hashable, Any] = {}
        self._last_part: tuple[bytes, Observer] | None = None

    def __call__(self, x: Array) -> Array:
        return x if self.is_identity else self.operator.value_by_state(self.sample(x))

    @property
    def network(self) -> "Observer":
        """The observer of all stations, of which this may be a part."""
        return self._network or self

    @cached_property
    def field_starts(self) -> Array:
        """For each station that interpolates, the first variable of its field."""
        return self.types.per_station([self.layout[field or 0].start for field in self.types.fields])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """(lower, upper) of what each station measures: its field's, unless it has an operator or is no mean of it."""
        operators = each_operator(self.operator, self.types)
        is_plain = self.types.per_station([one.name == "identity" for one in operators])
        variables, (lower, upper) = self.left, self.layout.bounds
        if self.matrix is not None:
            variables, fields = self.matrix.argmax(axis=1), self.layout.field_numbers[: self.matrix.shape[1]]
            is_foreign = (self.matrix < 0) | (self.matrix > 0) & (fields != fields[variables, None])
            is_plain &= ~is_foreign.any(axis=1) & np.isclose(self.matrix.sum(axis=1), 1, rtol=1e-12, atol=0)
        return np.where(is_plain, lower[variables], -np.inf), np.where(is_plain, upper[variables], np.inf)

    @cached_property
    def centres(self) -> Array:
        """The positions as a taper sees them: NaN on each axis along which a row of the matrix has no centre."""
        if self.matrix is None:
            return self.positions
        if self._network is not None:
            return self._network.centres[self.index]
        return true_centres(self.matrix, self.state_positions, self.grid)

    @cached_property
    def has_centre(self) -> Array:
        return self.grid.contains(self.centres)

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

    def average(self, field: Array) -> Array:
        """A field's mean over the variables that each station sees, whatever the sign and size of its row."""
        if (matrix := self.matrix) is None:
            return self.sample(field)
        shares = self.memo("shares", lambda: np.abs(matrix) / np.abs(matrix).sum(axis=1, keepdims=True))
        return shares @ field[: shares.shape[1]]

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
        return self.operator.slope_by_state(self.sample(x))

    def jacobian(self, x: Array) -> Array:
        """The matrix H[station, site] at x."""
        interpolation = self.memo("matrix", lambda: self.scatter(np.eye(self.count)))
        return interpolation if self.operator.is_linear else self.slope(x)[:, None] * interpolation

    def carried_errors(self, x: Array) -> Array | float:
        """The part of H(x) that is an estimate of the observations' own errors. See ObserverWithErrors."""
        return 0.0

    @property
    def measures_variables(self) -> bool:
        """Whether H(x) is simply the variable `left` of each station."""
        return self.on_sites and self.matrix is None and self.operator.name == "identity"

    @property
    def arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _ARGUMENTS}

    def with_correlation(self, correlation: Array) -> "Observer":
        """These stations of the same network, with another correlation in one cycle."""
        other = copy.copy(self)
        other.correlation, other._network, other._memo, other._last_part = correlation, self.network, {}, None
        other.__dict__.pop("decorrelator", None)
        return other

    def changed(self, **arguments: Any) -> "Observer":
        """A new observer with its own caches, and other values for some arguments."""
        return Observer(**self.arguments | arguments)

    def part(self, keep: Array) -> "Observer":
        """The observer of the stations where `keep` is true. The last one is reused, with its memos."""
        key = keep.tobytes()
        if self._last_part is not None and self._last_part[0] == key:
            return self._last_part[1]
        correlation = None if self.correlation is None else self.correlation[np.ix_(keep, keep)]
        matrix = None if self.matrix is None else self.matrix[keep]
        types, operator = self.types.part(keep), self.operator
        if types.is_declared:
            operator = operator_by_type(each_operator(operator, self.types), types)
        same = self.grid, self.state_positions
        part = type(self)(self.positions[keep], *same, operator, correlation, matrix, (), self.layout, types)
        part._network, part.index, part.moves = self.network, self.index[keep], self.moves
        if not self.moves:  # A circle of references would keep each cycle's tables until the garbage collector runs.
            self._last_part = key, part
        return part

    def at(self, positions: Array) -> "Observer":
        """The same stations at other positions, as a network of their own. One at NaN must have no observation."""
        assert self.matrix is None and positions.shape == self.positions.shape
        if np.isnan(positions).any():  # Spread out, so that they do not widen the taper's tables by crowding.
            spread = self.grid.points(np.arange(self.count) * self.grid.size // self.count)
            positions = np.where(np.isnan(positions), spread, positions)
        correlation = self.correlation
        if correlation is not None and any(self.correlation_lengths):
            correlation = self.types.correlation_at(positions, self.grid, self.correlation_lengths, correlation)
        moved = self.changed(positions=positions, correlation=correlation)
        moved.moves, moved._lasting_memo = True, self._lasting_memo
        return moved

    def of_state(self, state_positions: Array) -> "Observer":
        """The same stations, for a state that goes on with further variables."""
        if self._network is not None:
            return self._network.of_state(state_positions).part(self.row_of >= 0)

        key = "state", state_positions.tobytes()

        def widened() -> Observer:
            layout = self.layout.with_extras(len(state_positions))
            H = self.changed(state_positions=state_positions, layout=layout)
            H.moves, H._lasting_memo = self.moves, self.lasting_memo(key, dict)
            return H

        return self.memo(key, widened)

    def lasting_memo(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute once what depends only on the state's layout and on `key`, wherever the stations move."""
        memo = self.network._lasting_memo
        if (found := memo.get(key, _ABSENT)) is _ABSENT:
            found = memo[key] = compute()
        return found

    def memo(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute once what depends only on these stations and on `key`."""
        if (found := self._memo.get(key, _ABSENT)) is _ABSENT:  # One look, since a key may be slow to hash.
            found = self._memo[key] = compute()
        return found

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
        if self.moves and values.min(initial=1) < SMALLEST_EIGENVALUE:  # Those that stay are checked at the start.
            raise SettingError(
                "observations.error_correlation_length",
                "two observations of a cycle share a position, so R is singular; average them, or remove this key",
            )
        return (vectors / np.sqrt(values)) @ vectors.T
