"""The score of a trial: how well forecasts from its analyses predict later observations.

OMB² would reward a filter for following errors that last: a bias, a wrong operator, errors correlated in time. A
forecast over the model's decorrelation time keeps no such imprint, while the error of its start has grown. So the score
is the mean OMF², of observation minus that forecast. It is R, which no setting changes, plus the forecast's error.
Each station's OMF² counts in proportion to its own mean, so no comparison depends on a station's units.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from l96run.innovations.sums import Estimate, Sums, batch_count, batch_half_width, estimate_of
from l96run.runtime.arrays import Array, ratio

MATERIAL = 0.1
"""A gain matters from this share of the forecast's error variance, which is 5% of its RMSE."""


@dataclass(frozen=True, eq=False)
class Fit:
    """What a trial found. One that overflowed has no sums."""

    sums: Sums | None = None
    """[batch, station], of the observations that count. `Scorer` lists the terms."""
    is_diverged: bool = True
    stride: int = 1
    at_the_lead: Array = field(default_factory=lambda: np.zeros(0))
    """For each cycle that lies exactly the lead after the end of a window, its mean scaled OMF²; otherwise NaN."""
    log_likelihood: float = -math.inf
    broken: Array | None = None
    """[cycle, station], if the trial was examined: the evidence that the station was broken; see `stretches`."""

    @property
    def is_scored(self) -> bool:
        return self.sums is not None and self.sums.total("count") > 0

    def batches(self, name: str) -> Array:
        assert self.sums is not None
        return self.sums.scored(name)

    def by_station(self, name: str, per: str = "count") -> Array:
        return np.asarray(ratio(self.batches(name).sum(axis=0), self.batches(per).sum(axis=0)))

    def mean(self, name: str, per: str = "count", stations: slice = slice(None)) -> float:
        if self.sums is None:
            return math.nan
        return float(ratio(self.batches(name)[:, stations].sum(), self.batches(per)[:, stations].sum()))

    def estimate(self, name: str, per: str, weights: Array) -> Estimate:
        """The ratio of two sums, in which the stations have these weights."""
        return estimate_of(self.batches(name) @ weights, self.batches(per) @ weights)

    @property
    def weights(self) -> Array:
        """One over each station's mean OMF², or 0 for one that is not scored."""
        return np.nan_to_num(ratio(1.0, self.by_station("omf_square")), posinf=0)

    @property
    def forecast_share(self) -> float:
        """About the share of the score that is the forecast's error: that of (H(analysis) - H(forecast))²."""
        return min(1.0, self.estimate("amf_square", "omf_square", self.weights).value) if self.is_scored else 1.0

    def log_ratio(self, other: "Fit", among: Array | bool = True) -> Estimate:
        """ln(this score / the other's), on the observations that both scored and that are `among` [batch, station].

        The observations' errors cancel, so it is far surer than either score. It is a mean over batches, in which a
        passing burst of error counts for less than a steady difference.
        """
        if not (self.is_scored and other.is_scored):
            return Estimate(0.0 if self.is_scored == other.is_scored else -math.inf if self.is_scored else math.inf, 0)
        if self.stride != other.stride:
            top, bottom, counts = self._at_the_same_lead(other)
        else:
            shared = (self.batches("count") == other.batches("count")) & among
            own, theirs, count = (
                np.where(shared, terms, 0)
                for terms in (self.batches("omf_square"), other.batches("omf_square"), self.batches("count"))
            )
            weights = np.nan_to_num(ratio(count.sum(axis=0), np.sqrt(own.sum(axis=0) * theirs.sum(axis=0))), posinf=0)
            top, bottom, counts = own @ weights, theirs @ weights, count.sum(axis=1)
        used = (top > 0) & (bottom > 0)
        if not used.any():
            return Estimate(0.0, 0.0)
        terms = counts[used] * np.log(top[used] / bottom[used])
        margin = np.nan_to_num(batch_half_width(terms, counts[used]))
        return Estimate(float(terms.sum() / counts[used].sum()), float(margin))

    def _at_the_same_lead(self, other: "Fit") -> tuple[Array, Array, Array]:
        """Sums by batch, over the cycles at which both forecasts are equally far from their last observation."""
        shared = np.isfinite(self.at_the_lead + other.at_the_lead)
        count = int(shared.sum())
        batch = np.arange(count) * batch_count(count * math.lcm(self.stride, other.stride)) // max(1, count)
        own, theirs = (np.bincount(batch, fit.at_the_lead[shared]) for fit in (self, other))
        return own, theirs, np.bincount(batch).astype(float)

    def is_worse_than(self, other: "Fit", share: float = 0.0) -> bool:
        """Whether this score is surely above the other's, by more than a `share` of its forecast error variance."""
        excess = self.log_ratio(other)
        return excess.value > max(excess.margin, share * other.forecast_share)

    def costs_more_than(self, other: "Fit", share: float) -> bool:
        """Whether it lies above the other by a `share` of that one's forecast error variance, however unsure."""
        return self.log_ratio(other).value > math.log1p(share * other.forecast_share)

    def falls_off(self, other: "Fit") -> bool:
        """Whether it diverged, or doubled the other's forecast error variance, as a passing divergence does."""
        return self.is_diverged or self.costs_more_than(other, 1.0)
