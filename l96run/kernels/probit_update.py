"""The loop of the quantile-conserving filter (Anderson 2022, 2023). Places and marginals are as in marginals.py."""

import math

import numpy as np

from l96run.kernels.compiler import helper, kernel
from l96run.kernels.marginals import fill_middles, from_probits, member_probits, spread_of, to_probits, value_at
from l96run.kernels.normal import normal_quantile
from l96run.kernels.rank_histogram import Likelihoods, log_likelihood_at, log_mass_within, shell_sort
from l96run.kernels.serial_update import Layout, regress_in_reach
from l96run.runtime.arrays import Array


def probit_update(
    values: Array, lower: Array, upper: Array, y: Array, r: Array, stations: Array, layout: Layout,
    likelihoods: Likelihoods, correction: Array | None, coupling: Array | None,
) -> tuple[Array, float]:  # fmt: skip
    """The analysis of values[member, column], which lie within the bounds, and the joint log-likelihood.

    The columns are those of the `layout`. The other arguments are as for `serial_update`.
    """
    members = len(values)
    marginals, probits = to_probits(values, lower, upper)
    joint, mean = np.empty((members + 1, layout.width)), probits.mean(axis=0)
    joint[:members], joint[members] = probits - mean, mean
    log_likelihood = _update(
        marginals, member_probits(members), y, r, stations, layout.columns, layout.blocks, layout.weights, likelihoods,
        correction, coupling, joint, np.empty((7, max(members + 2, layout.weights.shape[2]))),
    )  # fmt: skip
    return from_probits(marginals, joint[:members] + joint[members]), log_likelihood


@helper
def _weigh_regions(fresh: Array, y: float, r: float, likelihoods: Likelihoods, row: int, weights: Array) -> float:
    """Fills in each region's posterior weight, the mean of the likelihoods at its ends, and returns their sum.

    As in DART, the sum is 0 if every likelihood underflows.
    """
    members, deviation, highest = fresh.size - 2, math.sqrt(r), -math.inf
    is_normal = likelihoods.is_normal[likelihoods.types[row]]  # Then the table's rounding can be avoided.
    for j in range(members):
        z = (fresh[j + 1] - y) / deviation
        if j > 0 and fresh[j + 1] == fresh[j]:
            weights[j] = weights[j - 1]
        else:
            density = -0.5 * z * z if is_normal else log_likelihood_at(likelihoods, row, z)
            weights[j] = density - log_mass_within(likelihoods, row, z)
        highest = max(highest, weights[j])
    if math.exp(highest) == 0:
        return 0.0
    total, left = 0.0, math.exp(weights[0] - highest)
    for j in range(members + 1):
        right = math.exp(weights[j] - highest) if 0 < j < members else left
        weights[j] = (left + right) / 2
        total, left = total + weights[j], right
    return total


@helper
def _posterior_probits(fresh: Array, middles: Array, weights: Array, total: float, table: Array, out: Array) -> None:
    """Each sorted member keeps its quantile under the posterior. `out` gets the prior's probit of where that is."""
    members, j, below = fresh.size - 2, 0, 0.0
    for k in range(members):
        target = total * middles[k] / (2 * members + 2)
        while j < members and below + weights[j] <= target:
            below += weights[j]
            j += 1
        if fresh[j] == fresh[j + 1]:
            out[k] = table[int(middles[min(j, members - 1)])]
        else:
            out[k] = normal_quantile((j + (target - below) / weights[j]) / (members + 1))


@kernel
def _update(
    marginals: Array, table: Array, observation: Array, r: Array, stations: Array, columns: Array, blocks: Array,
    taper: Array, likelihoods: Likelihoods, correction: Array | None, coupling: Array | None, joint: Array,
    scratch: Array,
) -> float:  # fmt: skip
    """The rows of `joint` are the probits' anomalies and then their mean. Returns the Gaussian log-likelihood."""
    members, misfit = len(joint) - 1, 0.0
    fresh, owners, middles, weights = scratch[0, : members + 2], scratch[1], scratch[2], scratch[3]
    z, steps, posterior = scratch[4, : members + 1], scratch[5], scratch[6]
    for row in range(stations.size):
        station, own = stations[row], columns[stations[row]]

        # The station's present forecasts, and a rank histogram fitted afresh to them.
        fixed, mean = marginals[own], 0.0
        spread, fresh[0], fresh[members + 1] = spread_of(fixed), fixed[0], fixed[members + 1]
        for k in range(members):
            fresh[k + 1], owners[k] = value_at(fixed, spread, table[2], joint[k, own] + joint[members, own]), k
            mean += fresh[k + 1] / members
        s = spread_of(fresh) ** 2 + r[row]
        misfit += (observation[row] - mean) ** 2 / s + math.log(2 * math.pi * s)
        shell_sort(fresh[1:], owners, members)
        if not fresh[1] < fresh[members]:
            continue
        total = _weigh_regions(fresh, observation[row], r[row], likelihoods, row, weights)
        if not total > 0:
            continue
        fill_middles(fresh, middles)
        _posterior_probits(fresh, middles, weights, total, table, posterior)

        # The regression of every column in reach on the change of the station's probits.
        before = after = squares = 0.0
        for k in range(members):
            before, after = before + table[int(middles[k])] / members, after + posterior[k] / members
        for k in range(members):
            z[int(owners[k])] = table[int(middles[k])] - before
            squares += z[int(owners[k])] ** 2
        for k in range(members):
            steps[int(owners[k])] = (posterior[k] - after - z[int(owners[k])]) / squares
        steps[members] = (after - before) / squares
        regress_in_reach(joint, z, squares, steps, blocks[station], taper[station], correction, coupling, row, weights)
    return -0.5 * misfit
