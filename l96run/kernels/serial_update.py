"""The square-root update, one observation at a time."""

import math

import numpy as np

from l96run.arrays import Array
from l96run.kernels.compiler import helper, kernel
from l96run.kernels.lanes import LANES, load, splat, store, times_plus, total


def serial_update(
    mean: Array, anomalies: Array, departure: Array, observed: Array, r: Array, row_of: Array, tapers: tuple[Array, ...]
) -> tuple[Array, Array]:
    """The analysis mean[site] and anomalies[member, site].

    departure[row] is forecast minus observation, observed[member, row] its anomalies, and r[row] the diagonal
    of R. A station's row is row_of[station], or -1 if it did not report. `tapers` is the index and the weights
    of the sites near each station, then of the stations near it.
    """
    members, size = anomalies.shape
    # The observed values follow the state as further variables, and each variable's members fill whole lanes.
    joint_mean, joint = np.concatenate([mean, departure]), np.zeros((size + departure.size, members + -members % LANES))
    joint[:size, :members], joint[size:, :members] = anomalies.T, observed.T
    _update(joint_mean, joint, members, size, r, row_of, *tapers)
    return joint_mean[:size], joint[:size, :members].T.copy()


@helper
def _dot(a: Array, b: Array) -> float:
    sums = splat(0.0)
    for k in range(a.size // LANES):
        sums = times_plus(load(a, k), load(b, k), sums)
    return total(sums)


@kernel
def _update(
    mean: Array, anomalies: Array, members: int, size: int, r: Array, row_of: Array,
    near_sites: Array, site_weights: Array, near_stations: Array, station_weights: Array,
) -> None:  # fmt: skip
    sites = near_sites.shape[1]
    for station in range(row_of.size):
        if row_of[station] < 0:
            continue
        own = size + row_of[station]
        y, innovation = anomalies[own], -mean[own]
        variance = _dot(y, y) / (members - 1) + r[own - size]  # HPHᵀ + R
        scale, shrink = 1.0 / ((members - 1) * variance), 1.0 / (1.0 + math.sqrt(r[own - size] / variance))
        for i in range(sites + near_stations.shape[1]):
            if i < sites:
                weight, target = site_weights[station, i], near_sites[station, i]
            else:
                weight, target = station_weights[station, i - sites], size + row_of[near_stations[station, i - sites]]
                if target <= own:  # Silent, or already assimilated.
                    continue
            if weight > 0:
                x = anomalies[target]
                gain = weight * scale * _dot(x, y)
                mean[target] += gain * innovation
                for k in range(y.size // LANES):
                    store(x, k, times_plus(splat(-gain * shrink), load(y, k), load(x, k)))
