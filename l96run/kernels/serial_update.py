"""The serial filters' loop: update one station's forecasts, then regress all else on that change.

The stations' forecasts follow the state as further columns, and are updated with it, LANES columns at once.
"""

import math
from typing import Any

import numpy as np

from l96run.arrays import Array
from l96run.kernels.compiler import helper, kernel
from l96run.kernels.lanes import LANES, load, splat, store, times, times_plus
from l96run.kernels.rank_histogram import TAIL_BINS, Tables, rank_histogram_increments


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
    blocks: Array, weights: Array, histogram: Tables | None, coupling: Array | None,
) -> tuple[Array, Array]:  # fmt: skip
    """The analysis mean[site] and anomalies[member, site].

    Of the `stations` that reported, departure is forecast minus observation, observed[member] the forecast's
    anomalies, and r the diagonal of R. Station s has the column size + s in `blocks` and `weights`.
    With the tables of a `histogram` the scalar update is the rank histogram's, and otherwise the square root.
    `coupling`[report, j, lane], if given, is filled with the taper times |correlation| of station and site.
    """
    members, size = anomalies.shape
    end = size + len(blocks)
    joint, scratch = np.empty((members + 1, end + -end % LANES)), np.empty((5, members + 2 * TAIL_BINS))
    new_mean, new_anomalies = np.empty(size), np.empty((members, size))
    _update(
        mean, anomalies, departure, observed, r, stations, blocks, weights, histogram, coupling,
        joint, scratch, new_mean, new_anomalies,
    )  # fmt: skip
    return new_mean, new_anomalies


@helper
def _square_root_steps(y: Array, squares: float, r: float, steps: Array) -> None:
    members = y.size - 1
    total = squares + (members - 1) * r
    shrink = -1.0 / (total + math.sqrt(total) * math.sqrt((members - 1) * r))
    for k in range(members):
        steps[k] = shrink * y[k]
    steps[members] = -y[members] / total


@helper
def _rank_histogram_steps(y: Array, squares: float, r: float, tables: Tables, steps: Array, scratch: Array) -> None:
    members, mean = y.size - 1, 0.0
    if squares == 0:
        for k in range(members + 1):
            steps[k] = 0.0
        return
    rank_histogram_increments(y, math.sqrt(squares / (members - 1)), math.sqrt(r), tables[0], tables[1], steps, scratch)
    for k in range(members):
        mean += steps[k] / members
    for k in range(members):
        steps[k] = (steps[k] - mean) / squares
    steps[members] = mean / squares


@helper
def _record_coupling(joint: Array, y: Array, squares: float, block: int, taper: Array, out: Array) -> None:
    for lane in range(LANES):
        product = own_squares = 0.0
        if taper[lane] > 0:
            for k in range(y.size - 1):
                x = joint[k, block * LANES + lane]
                product += x * y[k]
                own_squares += x * x
        out[lane] = taper[lane] * min(1.0, abs(product) / math.sqrt(squares * own_squares)) if product else 0.0


@helper
def _regress(joint: Array, y: Array, steps: Array, block: int, taper: Any) -> None:
    members = y.size - 1
    covariance = splat(0.0)
    for k in range(members):
        covariance = times_plus(splat(y[k]), load(joint[k], block), covariance)
    gain = times(taper, covariance)
    for k in range(members + 1):
        store(joint[k], block, times_plus(gain, splat(steps[k]), load(joint[k], block)))


@kernel
def _update(
    mean: Array, anomalies: Array, departure: Array, observed: Array, r: Array, stations: Array,
    blocks: Array, weights: Array, histogram: Tables | None, coupling: Array | None,
    joint: Array, scratch: Array, new_mean: Array, new_anomalies: Array,
) -> None:  # fmt: skip
    """The last row of `joint`, y and `steps` is the mean's. A step is an increment of y over its sum of squares."""
    members, size = anomalies.shape
    for k in range(members + 1):
        _join(anomalies[k] if k < members else mean, observed[k] if k < members else departure, stations, joint[k])
    y, steps = scratch[0, : members + 1], scratch[1]
    for row in range(stations.size):
        station, squares = stations[row], 0.0
        for k in range(members + 1):
            y[k] = joint[k, size + station]
        for k in range(members):
            squares += y[k] * y[k]
        if histogram is None:
            _square_root_steps(y, squares, r[row], steps)
        else:
            _rank_histogram_steps(y, squares, r[row], histogram, steps, scratch)
        for j in range(blocks.shape[1]):
            block = blocks[station, j]
            if block < 0:
                break
            if coupling is not None and block * LANES < size:
                _record_coupling(joint, y, squares, block, weights[station, j], coupling[row, j])
            _regress(joint, y, steps, block, load(weights[station], j))
    for k in range(members + 1):
        source, target = joint[k], new_anomalies[k] if k < members else new_mean
        for site in range(size):
            target[site] = source[site]


@helper
def _join(state: Array, observed: Array, stations: Array, out: Array) -> None:
    for site in range(state.size):
        out[site] = state[site]
    for column in range(state.size, out.size):
        out[column] = 0.0
    for row in range(stations.size):
        out[state.size + stations[row]] = observed[row]
