"""B = (1 - w) B_static + w (C ∘ ensemble covariance), through a control with a field for each member."""

import itertools
import math
from functools import cached_property

import numpy as np

from l96run.covariances.localization import Localization
from l96run.covariances.static import Covariance, Homogeneous, from_waves, to_waves
from l96run.geometry import Grid
from l96run.methods.variational.control import Control
from l96run.observations import Observer
from l96run.observations.covariance import symmetric_root
from l96run.observations.operators import Identity
from l96run.runtime.arrays import Array


class TaperRoot:
    """C^½, from a field of `size` numbers to each variable of the state, for the taper's correlation C.

    The field lies on a periodic grid, where the FFT gives the root. An axis with ends is lengthened for that, until
    the taper does not reach from one end to the other by the way round.
    """

    def __init__(self, taper: Localization, grid: Grid, state_positions: Array) -> None:
        shape = padded_shape(taper, grid)
        torus = Grid(shape, True)
        sites = torus.points()
        # A taper that reaches round a periodic axis is not quite a correlation, so its negative waves are dropped.
        row = from_waves(to_waves(taper.weight(torus.distance(sites, sites[:1])), shape).real.clip(0), shape)
        self._C, self.size = Homogeneous(row / row[0], shape), torus.size
        self._variables = Observer(state_positions, torus, sites, Identity(), None)

    def __call__(self, fields: Array) -> Array:
        return self._variables.sample(self._C.root(fields))

    def adjoint(self, gradient: Array) -> Array:
        return self._C.root(self._variables.scatter(gradient))

    def entries(self, rows: Array, columns: Array) -> Array:
        """C between variables of the state; the arguments broadcast."""
        corners = list(zip(self._variables.corners, self._variables.weights, strict=True))
        pairs = itertools.product(corners, repeat=2)
        return sum(v[rows] * w[columns] * self._C.entries(i[rows], j[columns]) for (i, v), (j, w) in pairs)

    @cached_property
    def correlation(self) -> Array:
        variables = np.arange(self._variables.count)
        return self.entries(variables[:, None], variables)


def padded_shape(taper: Localization, grid: Grid) -> tuple[int, ...]:
    """Of the field. A taper several times as long as an axis is nearly flat along it, and gets no more room."""
    reach = taper.cutoff if math.isfinite(taper.cutoff) else 0
    axes = zip(grid.shape, grid.periodic, strict=True)
    return tuple(n if wraps or n == 1 else min(math.ceil(max(n, reach) + reach), 8 * n) for n, wraps in axes)


class ExtendedControl(Control):
    """The increment at cycle t is √(1 - w) B^½ v₀ + √(w / (m - 1)) Σ_k X_tk ∘ C^½ v_k."""

    def __init__(self, B: Covariance, anomalies: Array, weight: float, taper_root: TaperRoot) -> None:
        """`anomalies` is X[cycle, member, site]."""
        self.B, self._taper_root, self._static = B, taper_root, math.sqrt(1 - weight)
        self._X = math.sqrt(weight / (anomalies.shape[1] - 1)) * anomalies
        self.shape = (1 + anomalies.shape[1], max(B.size, taper_root.size))

    @property
    def dimension(self) -> int:
        return len(self._X) * self.B.size

    def root(self, v: Array) -> Array:
        from_members = np.einsum("tkj,...kj->...tj", self._X, self._taper_root(v[..., 1:, : self._taper_root.size]))
        return self._static * self.B.root(v[..., :1, : self.B.size]) + from_members

    def root_adjoint(self, gradient: Array) -> Array:
        v = np.zeros(self.shape)
        v[:1, : self.B.size] = self._static * self.B.root(gradient.sum(axis=0, keepdims=True))
        v[1:, : self._taper_root.size] = self._taper_root.adjoint(np.einsum("tkj,tj->kj", self._X, gradient))
        return v

    @cached_property
    def factor(self) -> Array:
        cycles, members, n = self._X.shape
        X = self._X.transpose(1, 0, 2).reshape(members, -1)
        tapered = (X.T @ X).reshape(cycles, n, cycles, n) * self._taper_root.correlation[:, None]
        covariance = self._static**2 * self.B.matrix[:, None] + tapered
        return symmetric_root(covariance.reshape(cycles * n, -1)).reshape(-1, cycles, n)
