"""The grid on which a model's sites lie."""

import functools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from l96run.geometry import neighbours
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError


@dataclass(frozen=True, init=False)
class Grid:
    """Sites one unit apart along any number of axes, each of which is periodic or has two ends.

    A state lists the sites in C order. A position counts grid points from 0, and may lie between them. Positions
    are an array [k] on a grid of one axis, and [k, axis] on any other.
    """

    shape: tuple[int, ...]
    periodic: tuple[bool, ...]

    def __init__(self, shape: int | Sequence[int], periodic: bool | Sequence[bool]) -> None:
        lengths = tuple(np.ravel(shape).tolist())
        if not lengths or not all(isinstance(n, numbers.Integral) and int(n) >= 1 for n in lengths):
            raise InputError(f"a grid's shape is the number of points on each axis, such as (7, 10) (got {shape!r})")
        wraps = tuple(np.ravel(periodic).tolist()) * (1 if np.ndim(periodic) else len(lengths))
        if len(wraps) != len(lengths) or not all(one in (False, True) for one in wraps):
            raise InputError(f"'periodic' needs True or False for each axis of the shape {lengths} (got {periodic!r})")
        object.__setattr__(self, "shape", lengths)
        object.__setattr__(self, "periodic", tuple(map(bool, wraps)))

    @classmethod
    def ring(cls, size: int) -> Self:
        return cls((size,), (True,))

    def __str__(self) -> str:
        return f"ring of {self.size} sites" if self.is_ring else f"grid of {' x '.join(map(str, self.shape))} sites"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def axes(self) -> tuple[str, ...]:
        """Their names, in the order of `shape`."""
        return ("z", "y", "x")[-self.ndim :] if self.ndim <= 3 else tuple(f"axis_{k}" for k in range(self.ndim))

    @property
    def is_ring(self) -> bool:
        return self.periodic == (True,)

    @property
    def is_periodic(self) -> bool:
        """Whether no site is nearer to an end than any other."""
        return all(wraps or n == 1 for n, wraps in zip(self.shape, self.periodic, strict=True))

    @property
    def limits(self) -> str:
        """The upper limit of each coordinate, in words for a message."""
        words = [
            f"below {n}" if wraps else f"at most {n - 1}" for n, wraps in zip(self.shape, self.periodic, strict=True)
        ]
        return words[0] if self.ndim == 1 else f"[{', '.join(words)}]"

    def points(self, sites: Array | None = None) -> Array:
        """The positions of these sites of a state, or of all."""
        sites = np.arange(self.size) if sites is None else sites
        return self.join([index.astype(float) for index in np.unravel_index(sites, self.shape)])

    def split(self, positions: Array) -> list[Array]:
        """The coordinate along each axis."""
        return [positions] if self.ndim == 1 else [positions[..., axis] for axis in range(self.ndim)]

    def join(self, coordinates: Sequence[Array]) -> Array:
        """The inverse of `split`."""
        return coordinates[0] if self.ndim == 1 else np.stack(coordinates, axis=-1)

    def contains(self, positions: Array) -> Array:
        """Whether each position lies on the grid.

        A periodic axis of n points covers [0, n), and any other [0, n - 1].
        """
        axes = zip(self.split(positions), self.shape, self.periodic, strict=True)
        return np.all([(x >= 0) & (x < n if wraps else x <= n - 1) for x, n, wraps in axes], axis=0)

    def wrap(self, positions: Array) -> Array:
        """The same places, with each periodic coordinate in [0, n)."""
        axes = zip(self.split(positions), self.shape, self.periodic, strict=True)
        return self.join([x % n % n if wraps else x for x, n, wraps in axes])  # -1e-20 % n rounds to n.

    def offset(self, start: Array, end: Array) -> Array:
        """The shortest move from `start` to `end`. The arguments broadcast."""
        axes = zip(self.split(end - start), self.shape, self.periodic, strict=True)
        return self.join([(gap + n / 2) % n - n / 2 if wraps else gap for gap, n, wraps in axes])

    def distance(self, a: Array, b: Array) -> Array:
        """Euclidean, and the shorter way along a periodic axis, between positions on the grid. They broadcast.

        A coordinate of NaN is everywhere along its axis.
        """
        gaps = []
        for x, y, n, wraps in zip(self.split(a), self.split(b), self.shape, self.periodic, strict=True):
            gap = np.fmax(np.abs(x - y), 0.0)
            gaps.append(np.minimum(gap, n - gap) if wraps else gap)
        return gaps[0] if self.ndim == 1 else np.sqrt(functools.reduce(np.add, map(np.square, gaps)))

    def separations(self, centres: Array, points: Array, index: Array) -> Array:
        """For positions at sites: the number of the site whose offset from site 0 is |points[index[k, i]] -
        centres[k]|.
        """
        sites = np.zeros(index.shape, np.int64)
        for x, y, n in zip(self.split(centres), self.split(points), self.shape, strict=True):
            sites = n * sites + np.abs(x.astype(np.int64)[:, None] - y.astype(np.int64)[index])
        return sites

    def within_reach(self, centres: Array, points: Array, reach: float) -> Array:
        """index[centre, i] of the points within reach, in time linear in the result.

        Rows are filled to equal length with points beyond reach; none is repeated.
        """
        if not len(points) or reach + 0.5 >= self.diameter or np.isnan(centres).any() or np.isnan(points).any():
            return np.tile(np.arange(len(points)), (len(centres), 1))
        if self.is_ring:
            return neighbours.on_ring(centres, points, reach, self.size)
        if len(points) == self.size and np.array_equal(points, self.points()):
            return neighbours.in_boxes(self.split(centres), reach, self.shape, self.periodic)
        periods = np.where(self.periodic, self.shape, 0)
        return neighbours.by_tree(centres.reshape(-1, self.ndim), points.reshape(-1, self.ndim), reach, periods)

    @property
    def diameter(self) -> float:
        """The greatest distance between two positions."""
        return math.hypot(*(n / 2 if wraps else n - 1 for n, wraps in zip(self.shape, self.periodic, strict=True)))

    def interpolation(self, positions: Array) -> tuple[Array, Array]:
        """sites[corner, k] and weights[corner, k] of multilinear interpolation to each position.

        An axis on which every position is a grid point adds no corners.
        """
        sites, weights = np.zeros((1, len(positions)), np.int64), np.ones((1, len(positions)))
        for x, n, wraps in zip(self.split(positions), self.shape, self.periodic, strict=True):
            low = x.astype(np.int64)
            fraction = x - low
            if fraction.any():
                high = (low + 1) % n if wraps else np.minimum(low + 1, n - 1)
                sites = np.concatenate([sites * n + low, sites * n + high])
                weights = np.concatenate([weights * (1 - fraction), weights * fraction])
            else:
                sites = sites * n + low
        return sites, weights


def written(position: Array | Sequence[float] | float) -> str:
    """A position as a number or a list, as a config would give it."""
    coordinates = [f"{x:g}" for x in np.ravel(position)]
    return coordinates[0] if len(coordinates) == 1 else f"[{', '.join(coordinates)}]"
