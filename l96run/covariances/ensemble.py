import math

import numpy as np

from l96run.observations import Observer
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule

kernels = LazyModule("l96run.kernels.moments")


class Ensemble:
    """Members as their mean[site] and anomalies[member, site]. Treat it as read-only."""

    __slots__ = ("_variance", "anomalies", "mean")

    def __init__(self, mean: Array, anomalies: Array) -> None:
        self.mean = mean
        self.anomalies = anomalies
        self._variance: Array | None = None

    @classmethod
    def of(cls, members: Array) -> "Ensemble":
        mean, anomalies = np.empty(members.shape[1]), np.empty(members.shape)
        kernels.split(members, mean, anomalies)
        return cls(mean, anomalies)

    @property
    def members(self) -> Array:
        members = np.empty(self.anomalies.shape)
        if not kernels.join(self.mean, self.anomalies, members):
            raise ValueError(f"a mean of shape {self.mean.shape} does not fit anomalies of shape {members.shape}")
        return members

    @property
    def variance(self) -> Array:
        if self._variance is None:
            self._variance = np.empty(self.anomalies.shape[1])
            kernels.variance(self.anomalies, self._variance)
        return self._variance

    def inflated(self, factor: float | Array) -> "Ensemble":
        """The ensemble with its variance multiplied by one factor, or by one for each site."""
        if isinstance(factor, np.ndarray):
            return Ensemble(self.mean, np.sqrt(factor) * self.anomalies)
        result = Ensemble(self.mean, np.empty(self.anomalies.shape))
        result._variance = np.empty(self.anomalies.shape[1])
        kernels.stretch(self.anomalies, math.sqrt(factor), result.anomalies, result._variance)
        return result

    def seen_by(self, H: Observer) -> "Ensemble":
        """H of every member."""
        if H.is_identity:
            return self
        if H.operator.is_linear:
            return Ensemble(H(self.mean), H(self.anomalies))
        return Ensemble.of(H(self.members))


class UpdatedEnsemble(Ensemble):
    """An analysis, with what its update found on the way. None stands for what it did not work out."""

    __slots__ = ("influence", "log_likelihood")

    def __init__(
        self, mean: Array, anomalies: Array, influence: Array | None = None, log_likelihood: float | None = None
    ) -> None:
        self.mean, self.anomalies, self._variance = mean, anomalies, None
        self.influence, self.log_likelihood = influence, log_likelihood
