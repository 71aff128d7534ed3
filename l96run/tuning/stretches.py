"""Which station was broken when, by a hidden Markov model of its standardised innovations u.

A station is sound or broken, and seldom switches. Its u is N(0, s) when it is sound and N(0, 25 s) when it is broken,
where s is a robust estimate of the variance of a sound station's. A forward and a backward pass give the probability.
"""

from collections.abc import Sequence

import numpy as np

from l96run.runtime.arrays import Array, ratio

_BREAKS, _MENDS = 0.001, 0.01
"""The chances, in each cycle, that a sound station breaks and that a broken one mends."""
_BROKEN_VARIANCE = 25
_MOST_EVIDENCE = 3.0
"""The log-likelihood ratio of one value is cut off here, so that a few outliers in a row make no stretch."""
SUSPECT, PROVEN = 10.0, 20.0
"""Those of a whole stretch. The first is worth a closer look, and no million sound values would reach the second."""
_MEDIAN_SQUARE = 0.455
"""Of a standard normal number."""
_BURST_CYCLES = 9
"""A filter that loses the truth misses most stations at once. Over so many cycles that is told from one's fault."""


def broken_values(u: Array, types: Sequence[slice]) -> Array:
    """[cycle, station]: the log-likelihood ratio of each stretch that was probably broken, and 0 outside them."""
    evidence, found = _evidence(u, types), np.zeros(u.shape)
    suspects = np.flatnonzero(_largest_sum(evidence) > SUSPECT)
    chances = _chance_of_sound(np.exp(evidence[:, suspects])).T if suspects.size else ()
    for station, chance in zip(suspects, chances, strict=True):
        for first, last in stretches_of(chance < 0.5):
            found[first - 1 : last, station] = evidence[first - 1 : last, station].sum()
    return found


def stretches_of(is_broken: Array) -> list[tuple[int, int]]:
    """The first and last cycle of each unbroken series of True, counted from 1."""
    edges = np.flatnonzero(np.diff(is_broken, prepend=False, append=False)).tolist()
    return [(first + 1, last) for first, last in zip(edges[::2], edges[1::2], strict=True)]


def _evidence(u: Array, types: Sequence[slice]) -> Array:
    """ln N(u; 25 s) - ln N(u; s), and 0 for a missing value."""
    is_known = np.isfinite(u)
    reports = np.count_nonzero(is_known, axis=0) > 0
    z = np.zeros(u.shape)
    for stations in (one for one in types if reports[one].any()):
        s = np.median(np.nanmedian(u[:, stations][:, reports[stations]] ** 2, axis=0)) / _MEDIAN_SQUARE
        z[:, stations] = np.nan_to_num(ratio(u[:, stations], np.sqrt(s)), posinf=0, neginf=0)
    squares = z * z
    if reports.sum() > 2:
        recent = ratio(running_sums(squares[:, reports]), running_sums(1.0 * is_known[:, reports]))
        squares /= np.maximum(1, np.median(np.nan_to_num(recent, nan=1), axis=1, keepdims=True))
    evidence = np.minimum(_MOST_EVIDENCE, squares * (1 - 1 / _BROKEN_VARIANCE) / 2 - np.log(_BROKEN_VARIANCE) / 2)
    # Where all stations' errors persist with the correlation ρ, (1 + ρ²) / (1 - ρ²) squares are worth only one.
    z = z[:, reports].clip(-3, 3)
    rho = np.median(np.nan_to_num(ratio((z[1:] * z[:-1]).sum(axis=0), (z * z).sum(axis=0)))) if z.size else 0
    return is_known * evidence * (1 - rho**2) / (1 + rho**2)


def running_sums(values: Array, reach: int = _BURST_CYCLES // 2) -> Array:
    """For each row, the sum over those within `reach` of it."""
    totals = np.cumsum(np.pad(values, ((reach + 1, reach), (0, 0))), axis=0)
    return totals[2 * reach + 1 :] - totals[: -2 * reach - 1]


def _largest_sum(values: Array) -> Array:
    """For each column, the largest sum of consecutive rows."""
    totals = np.cumsum(values, axis=0)
    return (totals - np.minimum.accumulate(totals.clip(max=0), axis=0)).max(axis=0)


def _chance_of_sound(odds: Array) -> Array:
    """[cycle, station], given all the values. `odds` is each value's likelihood if broken over that if sound."""
    before, after = np.empty(odds.shape), np.empty(odds.shape)
    p = np.full(odds.shape[1], _MENDS / (_BREAKS + _MENDS))
    for k, row in enumerate(odds):
        before[k] = p = (1 - _BREAKS) * p + _MENDS * (1 - p)
        after[k] = p = p / (p + (1 - p) * row)
    for k in range(len(odds) - 2, -1, -1):
        after[k] *= (1 - _BREAKS) * after[k + 1] / before[k + 1] + _BREAKS * (1 - after[k + 1]) / (1 - before[k + 1])
    return after
