"""One cycle's observations, with the errors that the method assumes."""

from dataclasses import dataclass

import numpy as np

from l96run.observations.observer import Observer
from l96run.runtime.arrays import Array


@dataclass(slots=True)
class CycleObservations:
    """One cycle's observations, from the stations that reported: there may be none, and none is NaN."""

    H: Observer
    y: Array
    variance: Array
    """The diagonal of R, as the method assumes it."""

    @property
    def R(self) -> Array:
        if self.H.correlation is None:
            return np.diag(self.variance)
        deviation = np.sqrt(self.variance)
        return self.H.correlation * np.outer(deviation, deviation)

    @property
    def log_det_correlation(self) -> float:
        H, correlation = self.H, self.H.correlation
        return 0.0 if correlation is None else H.memo("log det", lambda: float(np.linalg.slogdet(correlation)[1]))

    @property
    def log_normaliser(self) -> float:
        """-½ ln det 2πR. The last value is kept, since R is mostly the same in every cycle."""
        last: dict[bytes, float] = self.H.memo("normaliser", dict)
        if (key := self.variance.tobytes()) not in last:
            last.clear()
            last[key] = -0.5 * (float(np.log(2 * np.pi * self.variance).sum()) + self.log_det_correlation)
        return last[key]

    def times_R(self, values: Array) -> Array:
        """R along the last axis."""
        return values * self.variance if self.H.correlation is None else values @ self.R

    def whiten(self, values: Array) -> Array:
        """R^-½ along the last axis: the errors of the result are independent, with variance 1."""
        scaled = values / np.sqrt(self.variance)
        return scaled if self.H.correlation is None else scaled @ self.H.decorrelator

    def decorrelate(self, values: Array) -> Array:
        """Along the last axis: the errors of the result are independent, and keep their `variance`."""
        return values if self.H.correlation is None else self.whiten(values) * np.sqrt(self.variance)

    def weigh(self, values: Array) -> Array:
        """R⁻¹ along the last axis."""
        if self.H.correlation is None:
            return values / self.variance
        return self.whiten(values) @ self.H.decorrelator / np.sqrt(self.variance)

    def part(self, keep: Array) -> "CycleObservations":
        return CycleObservations(self.H.part(keep), self.y[keep], self.variance[keep])
