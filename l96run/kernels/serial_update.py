"""The serial filters' loop: update one station's forecasts, then regress all else on that change.

Forecasts that are not variables of the state follow it as further columns. LANES columns are updated at once.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from l96run.kernels.compiler import helper, inlined, kernel
from l96run.kernels.lanes import LANES, load, splat, store, times, times_plus
from l96run.kernels.logarithms import with_factor
from l96run.kernels.rank_histogram import TAIL_BINS, Likelihoods, rank_histogram_increments
from l96run.runtime.arrays import Array

_NO_NUDGES = np.empty((0, 0))
Tables = tuple[Likelihoods, Array]
"""Of the rank histogram: the likelihoods, and the prior masses of its bins."""


def in_blocks(columns: Array, weights: Array) -> tuple[Array, Array]:
    """From the columns[station, i] that a station changes, to blocks[station, j] and weights[station, j, lane]."""
    columns, weights = np.ascontiguousarray(columns, np.int64), np.ascontiguousarray(weights)
    slots, slot_of = np.empty_like(columns), np.empty((columns.max() // LANES + 1, 2), np.int64)
    blocks = np.full((len(columns), _number_blocks(columns, weights, slots, slot_of)), -1)
    packed = np.zeros((*blocks.shape, LANES))
    _pack(columns, weights, slots, blocks, packed)
    return blocks, packed


@kernel
def _number_blocks(columns: Array, weights: Array, slots: Array, slot_of: Array) -> int:
    """Fills in each column's j, and gives the most that a station needs. Stations that move need this every cycle.

    slot_of[block] holds the last station that changed the block, and its j there.
    """
    most = 1
    for block in range(len(slot_of)):
        slot_of[block, 0] = -1
    for station in range(len(columns)):
        used = 0
        for i in range(columns.shape[1]):
            if weights[station, i] != 0:
                block = columns[station, i] // LANES
                if slot_of[block, 0] != station:
                    slot_of[block, 0], slot_of[block, 1] = station, used
                    used += 1
                slots[station, i] = slot_of[block, 1]
        most = used if used > most else most
    return most


@kernel
def _pack(columns: Array, weights: Array, slots: Array, blocks: Array, packed: Array) -> None:
    for station in range(len(columns)):
        for i in range(columns.shape[1]):
            if weights[station, i] != 0:
                blocks[station, slots[station, i]] = columns[station, i] // LANES
                packed[station, slots[station, i], columns[station, i] % LANES] = weights[station, i]


class Layout(NamedTuple):
    """A station's forecasts are in columns[station]. It changes blocks[station, j], with weights[station, j, lane]."""

    columns: Array
    blocks: Array
    weights: Array
    width: int


@dataclass(slots=True)
class SerialUpdate:
    rows: Array
    """The anomalies, the mean, and for each nudge the Kalman gain of the whole series of updates times that nudge."""
    log_likelihood: float
    """-½ Σ (d²/s + ln 2πs), from each observation's innovation d and its variance s just before its update."""


def serial_update(
    mean: Array, anomalies: Array, observed_mean: Array, observed: Array, y: Array, r: Array, stations: Array,
    layout: Layout, histogram: Tables | None = None, correction: Array | None = None, coupling: Array | None = None,
    nudges: Array = _NO_NUDGES,
) -> SerialUpdate:  # fmt: skip
    """The `stations` that observe have the forecasts observed_mean + observed[member], and r is R's diagonal.

    With the tables of a `histogram` the scalar update is the rank histogram's, and otherwise the square root.
    A `correction` is a factor on each regression, at evenly spaced |correlation| from 0 to 1.
    `coupling`[observation, j, lane], if given, is filled with the taper times |correlation| of station and site.
    `nudges`[nudge, observation] are changes of y.
    """
    members, size = anomalies.shape
    columns, blocks, weights, width = layout
    rows = members + 1 + len(nudges)
    joint, scratch = np.empty((rows, width)), np.empty((6, rows + 2 * TAIL_BINS))
    log_likelihood = _update(
        mean, anomalies, observed_mean, observed, y, r, stations, columns, blocks, weights, histogram, correction,
        coupling, nudges, joint, scratch,
    )  # fmt: skip
    return SerialUpdate(joint if width == size else joint[:, :size].copy(), log_likelihood)


@helper
def _square_root_steps(y: Array, squares: float, r: float, steps: Array) -> None:
    members = y.size - 1
    total = squares + (members - 1) * r
    shrink = -1.0 / (total + math.sqrt(total) * math.sqrt((members - 1) * r))
    for k in range(members):
        steps[k] = shrink * y[k]
    steps[members] = -y[members] / total


@helper
def _rank_histogram_steps(
    y: Array, squares: float, r: float, tables: Tables, row: int, steps: Array, scratch: Array
) -> None:
    members, mean = y.size - 1, 0.0
    if squares == 0:
        for k in range(members + 1):
            steps[k] = 0.0
        return
    spread = math.sqrt(squares / (members - 1))
    rank_histogram_increments(y, spread, math.sqrt(r), tables[0], row, tables[1], steps, scratch)
    for k in range(members):
        mean += steps[k] / members
    for k in range(members):
        steps[k] = (steps[k] - mean) / squares
    steps[members] = mean / squares


@helper
def _correlation(joint: Array, y: Array, squares: float, column: int) -> float:
    """Its size, between a column and the station."""
    product = own_squares = 0.0
    for k in range(y.size - 1):
        x = joint[k, column]
        product += x * y[k]
        own_squares += x * x
    return min(1.0, abs(product) / math.sqrt(squares * own_squares)) if product else 0.0


@helper
def _record_coupling(joint: Array, y: Array, squares: float, block: int, taper: Array, out: Array) -> None:
    for lane in range(LANES):
        out[lane] = taper[lane] * _correlation(joint, y, squares, block * LANES + lane) if taper[lane] > 0 else 0.0


@helper
def _correct(joint: Array, y: Array, squares: float, block: int, taper: Array, table: Array, out: Array) -> None:
    """The taper times the table's factor at each column's correlation."""
    for lane in range(LANES):
        r = _correlation(joint, y, squares, block * LANES + lane) if taper[lane] > 0 else 0.0
        place = r * (table.size - 1) if r > 0 else 0.0  # Also for a NaN, which must not become an index.
        node = min(int(place), table.size - 2)
        out[lane] = taper[lane] * (table[node] + (place - node) * (table[node + 1] - table[node]))


@helper
def _regress(joint: Array, y: Array, steps: Array, block: int, taper: Any) -> None:
    members = y.size - 1
    covariance = splat(0.0)
    for k in range(members):
        covariance = times_plus(splat(y[k]), load(joint[k], block), covariance)
    gain = times(taper, covariance)
    for k in range(len(joint)):
        store(joint[k], block, times_plus(gain, splat(steps[k]), load(joint[k], block)))


@inlined
def regress_in_reach(
    joint: Array, y: Array, squares: float, steps: Array, blocks: Array, weights: Array, correction: Array | None,
    coupling: Array | None, row: int, spare: Array,
) -> None:  # fmt: skip
    """Each column in one station's blocks gains its taper, times its product with the anomalies y, times `steps`."""
    for j in range(blocks.size):
        if blocks[j] < 0:
            break
        if coupling is not None:
            _record_coupling(joint, y, squares, blocks[j], weights[j], coupling[row, j])
        if correction is None:
            _regress(joint, y, steps, blocks[j], load(weights, j))
        else:
            _correct(joint, y, squares, blocks[j], weights[j], correction, spare)
            _regress(joint, y, steps, blocks[j], load(spare, 0))


@helper
def _join(state: Array, observed: Array, stations: Array, columns: Array, out: Array) -> None:
    for site in range(state.size):
        out[site] = state[site]
    if out.size > state.size:
        beyond = out[state.size :]
        for column in range(beyond.size):
            beyond[column] = 0.0
        for row in range(stations.size):
            out[columns[stations[row]]] = observed[row]


@kernel
def _update(
    mean: Array, anomalies: Array, observed_mean: Array, observed: Array, observation: Array, r: Array,
    stations: Array, columns: Array, blocks: Array, weights: Array, histogram: Tables | None, correction: Array | None,
    coupling: Array | None, nudges: Array, joint: Array, scratch: Array,
) -> float:  # fmt: skip
    """The rows of `joint` and `steps` are the members, the mean and the nudges. Returns the log-likelihood.

    A step is an increment of y over its sum of squares.
    """
    members, size = anomalies.shape
    for k in range(members):
        _join(anomalies[k], observed[k], stations, columns, joint[k])
    _join(mean, observed_mean, stations, columns, joint[members])
    for k in range(members + 1, len(joint)):
        for column in range(joint.shape[1]):
            joint[k, column] = 0.0
    y, steps, spare = scratch[0, : members + 1], scratch[1], scratch[2]
    misfit, determinant = 0.0, 1.0
    for row in range(stations.size):
        station, squares = stations[row], 0.0
        own = np.uintp(columns[station])
        for k in range(members):
            y[k] = joint[k, own]
            squares += y[k] * y[k]
        y[members] = joint[members, own] - observation[row]
        s = squares / (members - 1) + r[row]
        misfit, determinant = with_factor(misfit + y[members] * y[members] / s, determinant, 2 * math.pi * s)
        for k in range(len(nudges)):
            steps[members + 1 + k] = (nudges[k, row] - joint[members + 1 + k, own]) / ((members - 1) * s)
        if histogram is None:
            _square_root_steps(y, squares, r[row], steps)
        else:
            _rank_histogram_steps(y, squares, r[row], histogram, row, steps, scratch)
        regress_in_reach(joint, y, squares, steps, blocks[station], weights[station], correction, coupling, row, spare)
    return -0.5 * (misfit + math.log(determinant))
