"""The bounded rank histogram of one variable's members (Anderson et al. 2024), and the probit transform that it gives.

The m sorted members cut the line into the regions 0..m, each with the mass δ = 1/(m + 1). A region between two
members is flat, so equal members make a point mass. The outer two are normal tails with the members' spread, cut at the
bounds. A `place` is j + f, the point with the share f of region j on its left; its probit is Φ⁻¹(place δ).

A `marginal` is a row of m + 2 numbers: the lower bound, the sorted members, and the upper bound.
"""

import functools
import math
from statistics import NormalDist

import numpy as np

from l96run.kernels.compiler import helper, inlined, kernel
from l96run.kernels.normal import normal_cdf, normal_quantile
from l96run.runtime.arrays import Array

_FLAT_TAIL = 0.99
"""A tail that would have more than this share of its mass beyond the bound is flat instead, as in DART."""
_FARTHEST = 1e-15
"""The least probability of a tail, which keeps the way back from any probit finite."""


@functools.lru_cache(maxsize=4)
def member_probits(members: int) -> Array:
    """Φ⁻¹(place δ) at twice the place, for the whole and half places that members can have."""
    quantile = NormalDist().inv_cdf
    return np.array([-math.inf, *(quantile(i / (2 * members + 2)) for i in range(1, 2 * members + 2)), math.inf])


def to_probits(members: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The marginals[variable, :] of members[member, variable], which lie within the bounds, and their probits."""
    count, size = members.shape
    values = np.ascontiguousarray(members.T)
    marginals, probits = np.empty((size, count + 2)), np.empty((count, size))
    marginals[:, 0], marginals[:, -1] = lower, upper
    _to_probits(values, values.argsort(axis=1), member_probits(count), marginals, probits)
    return marginals, probits


def from_probits(marginals: Array, probits: Array) -> Array:
    """The values[member, variable] that have these probits under the marginals."""
    values = np.empty(probits.shape)
    _from_probits(marginals, np.ascontiguousarray(probits), member_probits(len(probits)), values)
    return values


def inflated(members: Array, lower: Array, upper: Array, factor: float | Array) -> Array:
    """The members after each variable's probits z have become z̄ + √factor (z - z̄)."""
    marginals, z = to_probits(members, lower, upper)
    mean = z.mean(axis=0)
    return from_probits(marginals, mean + np.sqrt(factor) * (z - mean))


@inlined
def twice_the_middle(marginal: Array, j: int) -> int:
    """Twice the place of the middle of the point mass that sorted member j, from 1, belongs to."""
    first = last = j
    while first > 0 and marginal[first - 1] == marginal[j]:
        first -= 1
    while last < marginal.size - 1 and marginal[last + 1] == marginal[j]:
        last += 1
    return first + last


@helper
def fill_middles(marginal: Array, middles: Array) -> None:
    """middles[j] is `twice_the_middle` of sorted member j + 1."""
    for j in range(marginal.size - 2):
        is_tied = j > 0 and marginal[j + 1] == marginal[j]
        middles[j] = middles[j - 1] if is_tied else twice_the_middle(marginal, j + 1)


@helper
def spread_of(marginal: Array) -> float:
    members, mean, squares = marginal.size - 2, 0.0, 0.0
    for j in range(1, members + 1):
        mean += marginal[j]
    mean /= members
    for j in range(1, members + 1):
        squares += (marginal[j] - mean) * (marginal[j] - mean)
    return math.sqrt(squares / (members - 1))


@helper
def _into_tail(outside: float, room: float, spread: float, edge: float, mass: float) -> float:
    """How far beyond the outermost member the point lies that has the share `outside` of the tail further out.

    The bound is `room` beyond that member, and `edge` is Φ⁻¹(mass).
    """
    cut = normal_cdf(edge - room / spread)
    if cut > _FLAT_TAIL * mass:
        return (1 - outside) * room
    return spread * (edge - normal_quantile(max(cut + outside * (mass - cut), _FARTHEST)))


@inlined
def value_at(marginal: Array, spread: float, edge: float, probit: float) -> float:
    """F⁻¹(Φ(probit)). `edge` is Φ⁻¹(δ)."""
    members = marginal.size - 2
    lowest, highest, regions = marginal[1], marginal[members], members + 1
    if lowest == highest:
        return lowest
    if probit < edge:
        beyond = _into_tail(normal_cdf(probit) * regions, lowest - marginal[0], spread, edge, 1 / regions)
        return max(lowest - beyond, marginal[0])
    if probit > -edge:
        beyond = _into_tail(normal_cdf(-probit) * regions, marginal[regions] - highest, spread, edge, 1 / regions)
        return min(highest + beyond, marginal[regions])
    place = normal_cdf(probit) * regions
    j = min(int(place), members - 1) if place > 1 else 1  # Also for a NaN, which must not become an index.
    return min(max(marginal[j] + (place - j) * (marginal[j + 1] - marginal[j]), marginal[j]), marginal[j + 1])


@kernel
def _to_probits(values: Array, order: Array, table: Array, marginals: Array, probits: Array) -> None:
    size, members = values.shape
    for i in range(size):
        marginal, probit = marginals[i], 0.0
        for j in range(members):
            marginal[j + 1] = values[i, order[i, j]]
        has_spread = marginal[1] != marginal[members]
        for j in range(members):
            if has_spread and (j == 0 or marginal[j + 1] != marginal[j]):
                probit = table[twice_the_middle(marginal, j + 1)]
            probits[order[i, j], i] = probit


@kernel
def _from_probits(marginals: Array, probits: Array, table: Array, values: Array) -> None:
    members, size = probits.shape
    for i in range(size):
        marginal = marginals[i]
        spread = spread_of(marginal)
        for k in range(members):
            values[k, i] = value_at(marginal, spread, table[2], probits[k, i])
