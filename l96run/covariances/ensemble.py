import functools

import numpy as np

from l96run.arrays import Array
from l96run.observations import Observer

# Sums over the members are products with ones, which NumPy starts several times quicker than a `sum`.
_ones = functools.cache(np.ones)
_LARGEST_IN_CACHE = 2**15


class Ensemble:
    """Members as their mean[site] and anomalies[member, site]. Treat it as read-only."""

    __slots__ = ("_variance", "anomalies", "mean")

    def __init__(self, mean: Array, anomalies: Array) -> None:
        self.mean = mean
        self.anomalies = anomalies
        self._variance: Array | None = None

    @classmethod
    def of(cls, members: Array) -> "Ensemble":
        mean = _ones(len(members)).dot(members) / float(len(members))
        return cls(mean, members - mean)

    @property
    def members(self) -> Array:
        return self.mean + self.anomalies

    @property
    def variance(self) -> Array:
        if self._variance is None:
            X = self.anomalies
            squares = _ones(len(X)).dot(X * X) if X.size <= _LARGEST_IN_CACHE else np.einsum("ij,ij->j", X, X)
            self._variance = squares / (len(X) - 1.0)
        return self._variance

    def seen_by(self, H: Observer) -> "Ensemble":
        """H of every member."""
        if H.is_identity:
            return self
        if H.operator.is_linear:
            return Ensemble(H(self.mean), H(self.anomalies))
        return Ensemble.of(H(self.members))
