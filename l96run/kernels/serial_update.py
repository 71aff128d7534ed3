"""The square-root update, one observation at a time.

The stations' forecasts follow the state as further columns, and are updated with it, LANES columns at once.
"""

import math

import numpy as np

from l96run.arrays import Array
from l96run.kernels.compiler import kernel
from l96run.kernels.lanes import LANES, load, splat, store, times, times_plus


def in_blocks(columns: Array, weights: Array) -> tuple[Array, Array]:
    """From the columns[station, i] that a station changes, to blocks[station, j] and weights[station, j, lane]."""
    station, i = weights.nonzero()
    block, lane = np.divmod(columns[station, i], LANES)
    total = columns.max() // LANES + 1
    pairs, pair = np.unique(station * total + block, return_inverse=True)
    slot = pair - np.searchsorted(pairs, station * total)
    blocks = np.full((len(columns), slot.max(initial=0) + 1), -1)
    packed = np.zeros((*blocks.shape, LANES))
    blocks[station, slot], packed[station, slot, lane] = block, weights[station, i]
    return blocks, packed


def serial_update(
    mean: Array, anomalies: Array, departure: Array, observed: Array, r: Array, stations: Array,
    blocks: Array, weights: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """The analysis mean[site] and anomalies[member, site].

    Of the `stations` that reported, departure is forecast minus observation, observed[member] the forecast's
    anomalies, and r the diagonal of R. Station s has the column size + s in `blocks` and `weights`.
    """
    members, size = anomalies.shape
    end = size + len(blocks)
    joint = np.zeros((members + 1, end + -end % LANES))  # The last row is the mean.
    reported = slice(size, end) if stations.size == len(blocks) else size + stations
    joint[:-1, :size], joint[-1, :size] = anomalies, mean
    joint[:-1, reported], joint[-1, reported] = observed, departure
    _update(joint, size, r, stations, blocks, weights)
    return joint[-1, :size].copy(), joint[:-1, :size].copy()


@kernel
def _update(joint: Array, size: int, r: Array, stations: Array, blocks: Array, weights: Array) -> None:
    members = joint.shape[0] - 1
    for row in range(stations.size):
        station = stations[row]
        own, hph = size + station, 0.0
        for k in range(members):
            hph += joint[k, own] * joint[k, own]
        variance = hph / (members - 1) + r[row]
        scale, shrink = splat(1.0 / ((members - 1) * variance)), splat(-1.0 / (1.0 + math.sqrt(r[row] / variance)))
        for j in range(blocks.shape[1]):
            block = blocks[station, j]
            if block < 0:
                break
            covariance = splat(0.0)
            for k in range(members):
                covariance = times_plus(splat(joint[k, own]), load(joint[k], block), covariance)
            gain = times(times(load(weights[station], j), scale), covariance)
            store(joint[members], block, times_plus(gain, splat(-joint[members, own]), load(joint[members], block)))
            gain = times(gain, shrink)
            for k in range(members):
                store(joint[k], block, times_plus(gain, splat(joint[k, own]), load(joint[k], block)))
