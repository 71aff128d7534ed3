"""The rank histogram filter's update of one station's forecasts.

The likelihood comes as a table, so that one compiled loop serves every error law.
"""

import functools
import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from l96run.kernels.compiler import helper, inlined
from l96run.kernels.normal import normal_cdf
from l96run.runtime.arrays import Array

# Even steps in asinh(z) keep the relative error of interpolation below 1e-6, out to 1e13 standard deviations.
_NODES_PER_UNIT, _MIDDLE = 1024, 2**15


# Each Gaussian tail is cut into bins of its own, at these distances beyond the outermost member, in spreads.
_TAIL = np.cumsum(0.15 * 1.25 ** np.arange(11))
TAIL_BINS = _TAIL.size


class Likelihoods(NamedTuple):
    """What the kernels know of the errors of one cycle's observations, each of which is a row."""

    tables: Array
    """[type, node], from `log_density_table`."""
    types: Array
    """Of each row."""
    is_normal: Array
    """Of each type."""
    cuts: Array
    """[0 or 1, row]: (lower or upper cut - observation)/σ of truncated errors. It has no rows if there are none."""


def log_density_table(log_density: Callable[[Array], Array]) -> Array:
    return log_density(np.sinh(np.arange(-_MIDDLE, _MIDDLE + 1) / _NODES_PER_UNIT))


@functools.lru_cache(maxsize=4)
def prior_masses(members: int) -> Array:
    """The prior mass of every bin, in units of 1/(members + 1)."""
    edge = -NormalDist().inv_cdf(1 / (members + 1))
    beyond = [(members + 1) * math.erfc((edge + distance) / math.sqrt(2)) / 2 for distance in _TAIL[:-1]]
    tail = -np.diff([1, *beyond, 0])
    return np.concatenate([tail[::-1], np.ones(members - 1), tail])


@inlined
def log_likelihood_at(likelihoods: Likelihoods, row: int, z: float) -> float:
    """The log density of the error -z, where z is (forecast - observation)/σ."""
    table = likelihoods.tables[likelihoods.types[row]]
    place = _MIDDLE - _NODES_PER_UNIT * math.copysign(math.log(abs(z) + math.sqrt(1 + z * z)), z)
    place = min(place, 2.0 * _MIDDLE - 1) if place > 0 else 0.0
    node = int(place)
    return table[node] + (place - node) * (table[node + 1] - table[node])


@inlined
def log_mass_within(likelihoods: Likelihoods, row: int, z: float) -> float:
    """The log of the share of N(z, 1) between the cuts. A forecast beyond a cut counts as on it."""
    if likelihoods.cuts.shape[1] == 0:
        return 0.0
    lower, upper = likelihoods.cuts[0, row], likelihoods.cuts[1, row]
    z = min(max(z, lower), upper)
    below = normal_cdf(lower - z) if lower > -math.inf else 0.0
    above = normal_cdf(z - upper) if upper < math.inf else 0.0
    return math.log(1 - below - above) if below + above > 0 else 0.0


@helper
def shell_sort(values: Array, owners: Array, count: int) -> None:
    """Shell's sort of the first `count` values, which their owners follow."""
    gap = 1
    while gap < count // 9:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, count):
            value, owner, j = values[i], owners[i], i
            while j >= gap and values[j - gap] > value:
                values[j], owners[j] = values[j - gap], owners[j - gap]
                j -= gap
            values[j], owners[j] = value, owner
        gap //= 3


@helper
def rank_histogram_increments(
    y: Array, spread: float, error_sd: float, likelihoods: Likelihoods, row: int, prior: Array, increments: Array,
    scratch: Array,
) -> None:  # fmt: skip
    """y holds the members' anomalies, and last their mean minus the observation. Uses the last 3 scratch rows."""
    members, bins = y.size - 1, prior.size
    edges, owners, mass = scratch[-3], scratch[-2], scratch[-1]
    ordered = edges[TAIL_BINS:]
    for k in range(members):
        ordered[k], owners[k] = y[k], k
    shell_sort(ordered, owners, members)
    for i in range(TAIL_BINS):
        edges[TAIL_BINS - 1 - i] = ordered[0] - spread * _TAIL[i]
        ordered[members + i] = ordered[members - 1] + spread * _TAIL[i]

    highest = -math.inf
    for i in range(bins + 1):
        z = (edges[i] + y[members]) / error_sd
        mass[i] = log_likelihood_at(likelihoods, row, z) - log_mass_within(likelihoods, row, z)
        highest = max(highest, mass[i])
    total, left = 0.0, math.exp(mass[0] - highest)
    for i in range(bins):  # A bin's likelihood is the mean of those at its edges.
        right = math.exp(mass[i + 1] - highest)
        mass[i] = prior[i] * (left + right)
        total, left = total + mass[i], right

    i, below = 0, 0.0
    for k in range(members):
        target = total * (k + 1) / (members + 1)
        while i < bins - 1 and below + mass[i] < target:
            below += mass[i]
            i += 1
        increments[int(owners[k])] = edges[i] + (target - below) / mass[i] * (edges[i + 1] - edges[i]) - ordered[k]
