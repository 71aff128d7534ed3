"""B = (1 - w) B_static + w (C ∘ ensemble covariance), through a control with a field for each member."""

import math
from functools import cached_property

import numpy as np

from l96run.covariances.localization import Localization
from l96run.covariances.static import Covariance, Homogeneous
from l96run.geometry.ring import distance
from l96run.methods.variational.control import Control
from l96run.observations import Observer
from l96run.observations.covariance import symmetric_root
from l96run.observations.operators import Identity
from l96run.runtime.arrays import Array


class TaperRoot:
    """C^½, from a field on the ring to each variable of the state, for the taper's correlation C."""

    def __init__(self, taper: Localization, size: int, state_positions: Array) -> None:
        sites = np.arange(size, dtype=float)
        # A taper that reaches round the ring is not quite a correlation, so its negative waves are dropped.
        row = np.fft.irfft(np.fft.rfft(taper.weight(distance(sites, sites[:1], size))).real.clip(0), size)
        self._C, self._variables = Homogeneous(row / row[0]), Observer(state_positions, size, sites, Identity(), None)

    def __call__(self, fields: Array) -> Array:
        return self._variables.sample(self._C.root(fields[..., : self._C.size]))

    def adjoint(self, gradient: Array) -> Array:
        fields = np.zeros(gradient.shape)
        fields[..., : self._C.size] = self._C.root(self._variables.scatter(gradient))
        return fields

    @cached_property
    def correlation(self) -> Array:
        root = self(np.eye(self._C.size))
        return root.T @ root


class ExtendedControl(Control):
    """The increment at cycle t is √(1 - w) B^½ v₀ + √(w / (m - 1)) Σ_k X_tk ∘ C^½ v_k."""

    def __init__(self, B: Covariance, anomalies: Array, weight: float, taper_root: TaperRoot) -> None:
        """`anomalies` is X[cycle, member, site]."""
        self.B, self._taper_root, self._static = B, taper_root, math.sqrt(1 - weight)
        self._X = math.sqrt(weight / (anomalies.shape[1] - 1)) * anomalies
        self.shape = (1 + anomalies.shape[1], B.size)

    @property
    def dimension(self) -> int:
        return len(self._X) * self.B.size

    def root(self, v: Array) -> Array:
        from_members = np.einsum("tkj,...kj->...tj", self._X, self._taper_root(v[..., 1:, :]))
        return self._static * self.B.root(v[..., :1, :]) + from_members

    def root_adjoint(self, gradient: Array) -> Array:
        of_members = self._taper_root.adjoint(np.einsum("tkj,tj->kj", self._X, gradient))
        return np.concatenate([self._static * self.B.root(gradient.sum(axis=0, keepdims=True)), of_members])

    @cached_property
    def factor(self) -> Array:
        cycles, members, n = self._X.shape
        X = self._X.transpose(1, 0, 2).reshape(members, -1)
        tapered = (X.T @ X).reshape(cycles, n, cycles, n) * self._taper_root.correlation[:, None]
        covariance = self._static**2 * self.B.matrix[:, None] + tapered
        return symmetric_root(covariance.reshape(cycles * n, -1)).reshape(-1, cycles, n)
