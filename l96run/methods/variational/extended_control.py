"""B = (1 - w) B_static + w (C ∘ ensemble covariance), through a control with a field for each member."""

import math
from functools import cached_property

import numpy as np

from l96run.covariances.static import Covariance
from l96run.covariances.taper_root import TaperRoot
from l96run.methods.variational.control import Control
from l96run.runtime.arrays import Array
from l96run.runtime.roots import scaled_root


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
        v[:1, : self.B.size] = self._static * self.B.root_adjoint(gradient.sum(axis=0, keepdims=True))
        v[1:, : self._taper_root.size] = self._taper_root.adjoint(np.einsum("tkj,tj->kj", self._X, gradient))
        return v

    @cached_property
    def factor(self) -> Array:
        cycles, members, n = self._X.shape
        X = self._X.transpose(1, 0, 2).reshape(members, -1)
        tapered = (X.T @ X).reshape(cycles, n, cycles, n) * self._taper_root.correlation[:, None]
        covariance = self._static**2 * self.B.matrix[:, None] + tapered
        return scaled_root(covariance.reshape(cycles * n, -1)).reshape(-1, cycles, n)
