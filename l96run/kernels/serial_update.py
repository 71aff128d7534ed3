"""The square-root update, one observation at a time."""

import math

from l96run.arrays import Array
from l96run.kernels.compiler import helper, kernel


@helper
def _regress(y: Array, weight: float, shift: float, shrink: float, target: int, mean: Array, anomalies: Array) -> None:
    covariance = 0.0
    for k in range(y.size):
        covariance += anomalies[target, k] * y[k]
    gain = weight * covariance
    mean[target] += gain * shift
    for k in range(y.size):
        anomalies[target, k] -= gain * shrink * y[k]


@kernel
def serial_update(
    mean: Array,
    anomalies: Array,
    departure: Array,
    observed: Array,
    row_of: Array,
    near_sites: Array,
    site_weights: Array,
    near_stations: Array,
    station_weights: Array,
) -> None:
    """Update mean[site] and anomalies[site, member] in place.

    `departure` (forecast minus observation) and `observed[row, member]` are whitened, so R = I. They are
    updated along with the state. A station's row is row_of[station], or -1 if it did not report.
    """
    divisor = anomalies.shape[1] - 1
    for station in range(row_of.size):
        row = row_of[station]
        if row < 0:
            continue
        y = observed[row]
        spread = 0.0
        for k in range(y.size):
            spread += y[k] * y[k]
        total = spread / divisor + 1.0
        scale = 1.0 / (divisor * total)
        shrink = 1.0 / (1.0 + math.sqrt(1.0 / total))
        shift = -departure[row]
        for i in range(near_sites.shape[1]):
            weight = site_weights[station, i]
            if weight > 0:
                _regress(y, weight * scale, shift, shrink, near_sites[station, i], mean, anomalies)
        for i in range(near_stations.shape[1]):
            weight, other = station_weights[station, i], row_of[near_stations[station, i]]
            if weight > 0 and other > row:
                _regress(y, weight * scale, shift, shrink, other, departure, observed)
