"""The numbers behind a verdict. Each innovation is scaled by its own √(HBHᵀ + R), as assumed."""

import math
from dataclasses import dataclass

import numpy as np

from l96run.diagnostics.outliers import Outliers, find_outliers, median
from l96run.diagnostics.sample import Sample
from l96run.diagnostics.segments import BATCHES, Estimate, batch_half_width, means
from l96run.diagnostics.suspects import Suspect, find_suspects
from l96run.runtime.arrays import Array, ratio

INTERVALS = 1.5
"""A deviation counts beyond this many half-widths of its 95% interval. Several things are tested, so 1 is too few."""
_MEDIAN_OF_SQUARE = 0.455


@dataclass(frozen=True)
class Bracket:
    """Two estimates that fail in different ways. Only what both show is believed."""

    first: float
    second: float
    margin: float

    def nearest_to(self, assumed: float) -> float:
        ends = [end for end in (self.first, self.second) if math.isfinite(end)]
        return min(max(assumed, min(ends)), max(ends)) if ends else math.nan


_UNKNOWN = Bracket(math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Measures:
    cycles: int
    observations: int
    outliers: Outliers
    kurtosis: float
    variance: Estimate
    """1 if the innovations are as large as assumed."""
    mean: Estimate
    background_variance: float
    """As assumed at the stations, in their own units."""
    gain: float
    """The share of an innovation that the analysis takes up."""
    memory: float
    """About how much of an error at a station is still there a cycle later."""
    shortfall: Estimate
    """The next forecasts would have been best with 1 + this times the increments that were made."""
    r_factor: Bracket
    """The true R over the assumed one, at the stations that are not noisy."""
    r_correlation: Bracket
    """Between neighbouring stations."""
    noisy: dict[int, float]
    """That factor for each column of the sample that stands out from the rest."""
    suspects: list[Suspect]
    persistent: Estimate
    """The covariance of an innovation with the one before it, without their mean."""
    error_memory: float
    """The correlation of the observations' own errors from one cycle to the next; 0 unless it clearly shows."""
    response: Estimate
    """The slope of OMB against the background's value. It is 0 for a good filter."""
    response_variance: float
    """The part of `variance` that this slope accounts for."""


def mean_of(terms: Array) -> Estimate:
    """Over [cycle, station], without NaN."""
    batches = min(BATCHES, len(terms) // 5)
    if batches < 2:
        return Estimate(_mean(terms), math.nan)
    starts = np.arange(batches) * len(terms) // batches
    sums, counts = (np.add.reduceat(np.nansum(part, axis=1), starts) for part in (terms, ~np.isnan(terms)))
    return Estimate(float(ratio(sums.sum(), counts.sum())), float(batch_half_width(sums, counts)))


def _mean(terms: Array) -> float:
    return float(means(terms, None))


def _slope(later: Array, earlier: Array) -> Estimate:
    """Of a regression. Its interval is that for a good filter, whose innovations are uncorrelated in time."""
    products = later * earlier
    by_cycle, scale = np.nansum(products, axis=1), np.sum(earlier * earlier, where=~np.isnan(products))
    scatter = np.sqrt(((by_cycle - _mean(by_cycle)) ** 2).sum())
    return Estimate(float(ratio(by_cycle.sum(), scale)), float(ratio(2 * scatter, scale)))


class _Scaled:
    def __init__(self, sample: Sample, left_out: Array | bool) -> None:
        r = np.where(np.isnan(sample.r), 1, sample.r)  # Another system's file may give neither.
        assumed = np.where(left_out, np.nan, r + np.nan_to_num(sample.hbh))
        self.omb, self.oma = sample.omb / np.sqrt(assumed), sample.oma / np.sqrt(assumed)
        self.r = np.where(np.isnan(self.omb), np.nan, r / assumed)
        self.ends, self.neighbour = sample.window_end[:-1], sample.neighbours[0]
        self.background = (sample.observation - sample.omb - means(sample.observation - sample.omb)) / np.sqrt(assumed)
        # Against the forecast from each analysis: the next background, or within a window the next analysis.
        self.next = np.where(self.ends, self.omb[1:], self.oma[1:])
        # The observations' change less the forecast's. It holds their errors, and only the growth of the filter's.
        start = np.where(self.ends, sample.oma[:-1], sample.omb[:-1])
        self.change = (sample.omb[1:] - start) / np.sqrt((assumed[1:] + assumed[:-1]) / 2)
        self.later, self.increment = self.omb[1:], (self.omb - self.oma)[:-1]
        if sample.moves:
            self.next = self.change = self.later = self.increment = np.full(self.later.shape, np.nan)
        if sample.earlier_increment is not None:
            self.increment = (sample.earlier_increment / np.sqrt(assumed))[1:]

    def error_products(self, of_neighbours: bool = False) -> tuple[Array, Array, Array]:
        """Terms for the covariance of the observation errors of a station with itself, or with its neighbour.

        The first less the second is Desroziers's estimate, without what persists and so is the background's.
        The third needs no right gain, and errs on the large side.
        """

        def product(a: Array, b: Array) -> Array:
            return (a * b[:, self.neighbour] + b * a[:, self.neighbour]) / 2 if of_neighbours else a * b

        by_change = product(self.change[1:], self.change[1:] - self.change[:-1]) / 3
        return product(self.oma, self.omb), product(self.next, self.omb[:-1]), by_change


def measure(sample: Sample) -> Measures:
    with np.errstate(all="ignore"):
        whole = _Scaled(sample, False)
        outliers = find_outliers(whole.omb, whole.oma, sample.neighbours)
        scaled = _Scaled(sample, outliers.is_gross) if outliers.are_real else whole
        suspects = find_suspects(sample)
        noisy = {} if sample.moves else _noisy_stations(scaled)
        if noisy:
            is_noisy = np.isin(np.arange(sample.columns.size), list(noisy))
            scaled = _Scaled(sample, np.isnan(scaled.omb) | is_noisy)
        steps = np.diff(whole.omb, axis=0) ** 2
        omb, increment = (values - means(values) for values in (scaled.omb, scaled.omb - scaled.oma))
        later = scaled.later - means(scaled.omb)
        memory = 1.0 if sample.moves else _memory(sample.observation)
        slope = _slope(np.where(scaled.ends, omb[1:], np.nan), scaled.increment - means(scaled.increment))
        error_memory = _error_memory(scaled)
        response, background = mean_of(omb * scaled.background), _mean(scaled.background**2)
        return Measures(
            cycles=len(omb),
            observations=int(np.isfinite(omb).sum()),
            outliers=outliers,
            kurtosis=float(ratio(_mean(steps * steps), np.square(_mean(steps)))),
            variance=mean_of(scaled.omb**2),
            mean=mean_of(scaled.omb),
            background_variance=_mean(sample.hbh),
            gain=_slope(increment, omb).value,
            memory=memory,
            shortfall=Estimate(slope.value / memory, slope.margin / memory),
            r_factor=_r_factor(scaled, memory, error_memory),
            r_correlation=_UNKNOWN if sample.moves or omb.shape[1] < 2 else _r_correlation(scaled),
            noisy=noisy,
            suspects=suspects,
            persistent=mean_of(later * omb[:-1]),
            error_memory=error_memory,
            response=Estimate(*(float(ratio(value, background)) for value in response)),
            response_variance=float(ratio(np.square(response.value), background)),
        )


def _memory(observation: Array) -> float:
    """From the observations at lags 1 and 2, which their errors do not touch. Errors fade faster than the state."""
    anomaly = observation - means(observation)
    lag_0, lag_1, lag_2 = (_mean(anomaly[lag:] * anomaly[: len(anomaly) - lag]) for lag in range(3))
    # A smooth series has the correlation c at lag 1 and c⁴ at lag 2.
    correlation = max(ratio(lag_1, lag_0), np.cbrt(ratio(lag_2, lag_1)) if lag_1 > 0.3 * lag_0 else 0)
    return float(np.clip(correlation, 0.45, 1) ** 1.5) if np.isfinite(correlation) else 1.0


def _error_memory(scaled: _Scaled) -> float:
    """From how the observations' changes, beyond the forecast's, are taken back.

    An independent error is taken back in the next cycle, and one with the memory m by m times as much in the cycle
    after that. A background error instead goes on growing, unless the cycles are long; but then it also makes
    the changes larger than R alone would.
    """
    change = scaled.change - means(scaled.change)
    variance, (first, second) = _mean(change**2), (mean_of(change[lag:] * change[:-lag]) for lag in (1, 2))
    if not (0 < variance < 2 * _mean(scaled.r) and second.value < INTERVALS * second.margin):
        return 0.0
    # With a long memory so little is taken back that the ratio is noise, and the little itself tells.
    if (by_first := 1 + 2 * first.value / variance) > 0.5:
        return min(by_first, 1.0)
    return second.value / min(first.value, second.value) if second.value < -INTERVALS * second.margin else 0.0


def _r_factor(scaled: _Scaled, memory: float, error_memory: float) -> Bracket:
    desroziers, persistent, by_change = map(mean_of, scaled.error_products())
    lasting = np.nan_to_num(persistent.value)
    first, assumed = desroziers.value - lasting, _mean(scaled.r)
    if first > assumed:
        # Part of the background's error had faded a cycle later, and a few bursts of it may rule the mean.
        first -= max(lasting, 0) * (1 / memory - 1)
        square = scaled.omb**2
        bursts = ratio(median(square.reshape(-1, 1))[0] / _MEDIAN_OF_SQUARE, _mean(square))
        first = max(assumed, first * (bursts if bursts < 0.85 else 1))
    margin = np.fmin(np.hypot(desroziers.margin, np.nan_to_num(persistent.margin)), by_change.margin)
    second, whole = by_change.value, _mean(scaled.omb**2)
    if error_memory:  # Such errors change less than their variance would have them.
        second = max(second, min(whole, _mean(scaled.change**2) / (2 * max(1 - error_memory, 1e-3))))
    elif math.isnan(second):  # With no station seen twice running, all that is sure is that R is within the whole.
        second = min(whole, assumed)
    return Bracket(*(float(ratio(value, assumed)) for value in (first, second, margin)))


def _r_correlation(scaled: _Scaled) -> Bracket:
    own, between = (
        list(map(_mean, scaled.error_products())),
        list(map(mean_of, scaled.error_products(of_neighbours=True))),
    )
    variance = max(own[0] - np.nan_to_num(own[1]), 0)
    first = ratio(between[0].value - np.nan_to_num(between[1].value), variance)
    first_margin = ratio(np.hypot(between[0].margin, np.nan_to_num(between[1].margin)), variance)
    margin = np.fmax(first_margin, ratio(between[2].margin, own[2]))
    return Bracket(float(np.clip(first, -1, 1)), float(ratio(between[2].value, own[2])), float(margin))


def _noisy_stations(scaled: _Scaled) -> dict[int, float]:
    desroziers, persistent, by_change = map(means, scaled.error_products())
    assumed, square = means(scaled.r), scaled.omb**2
    first, second = (desroziers - np.nan_to_num(persistent)) / assumed, by_change / assumed
    factor, usual = np.fmin(first, second), median(np.fmax(first, second))
    deviation = np.sqrt(3 / np.isfinite(square).sum(axis=0)) * means(square) / assumed
    typical = median(square)  # Which bursts of background error do not move.
    is_noisy = (factor > 1.7 * usual) & (factor - 3.5 * deviation > 1.2 * usual) & (typical > 1.3 * median(typical))
    return {int(column): float(factor[column]) for column in np.flatnonzero(is_noisy)}
