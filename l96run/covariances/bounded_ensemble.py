"""An ensemble that is inflated in probit space, and so keeps its bounds and its point masses."""

import numpy as np

from l96run.covariances.ensemble import Ensemble, UpdatedEnsemble
from l96run.observations import Observer
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule

kernels = LazyModule("l96run.kernels.marginals")


class ExactEnsemble(UpdatedEnsemble):
    """Keeps the members as given. Their mean plus their anomalies would move a member off a bound by rounding."""

    __slots__ = ("_members",)

    def __init__(self, members: Array) -> None:
        split = Ensemble.of(members)
        super().__init__(split.mean, split.anomalies)
        self._members = members

    @property
    def members(self) -> Array:
        return self._members

    def seen_by(self, H: Observer) -> Ensemble:
        return self if H.is_identity else ExactEnsemble(H(self._members))


class ProbitEnsemble(ExactEnsemble):
    """Members within `bounds`, which are the lowest and the highest value of each variable."""

    __slots__ = ("_bounds",)

    def __init__(self, members: Array, bounds: tuple[Array, Array]) -> None:
        super().__init__(members)
        self._bounds = bounds

    def inflated(self, factor: float | Array) -> Ensemble:
        """Each variable's probits z become z̄ + √factor (z - z̄)."""
        if np.all(factor == 1):
            return self
        return ProbitEnsemble(kernels.inflated(self._members, *self._bounds, factor), self._bounds)
