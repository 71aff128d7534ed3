"""The LETKF's transform without an eigendecomposition, for a tile of LANES sites at a time.

A site needs only its own anomalies x times (I + C)⁻¹ and (I + C)^-½, where C = Yᵀ W Y / (m - 1), Y is
whitened and W is the site's taper. C's eigenvalues lie in [0, trace C], so one Chebyshev recurrence on that
interval gives both. C is never formed: the sites of a tile share Y, and differ only in W.
"""

import functools
import math

import numpy as np
from numpy.polynomial.chebyshev import chebinterpolate

from l96run.arrays import Array
from l96run.kernels.compiler import helper, kernel
from l96run.kernels.lanes import LANES, load, splat, store, times, times_plus
from l96run.threads import share

TOLERANCE = 1e-13
LIMITS = 2.0 ** np.arange(-6, 8.1, 0.5)
"""Bounds on trace C that have a series. Beyond the last, the caller decomposes."""
_ROWS = 4  # Running sums that a product keeps in registers.


@functools.cache
def chebyshev_series() -> tuple[Array, Array]:
    """For each limit: the degree, and the coefficients of (1 + c)⁻¹ and (1 + c)^-½ for c in [0, limit]."""
    # Both functions are singular only at c = -1, so their coefficients are below 2 rate^k and the terms
    # after degree d sum to less than 2 rate^(d+1) / (1 - rate).
    root = np.sqrt(1 + LIMITS)
    rate = (root - 1) / (root + 1)
    degrees = np.ceil(np.log(TOLERANCE * (1 - rate) / 2) / np.log(rate)).astype(np.int64) - 1
    series = np.zeros((LIMITS.size, 2, degrees.max() + 1))
    for level, (limit, degree) in enumerate(zip(LIMITS, degrees, strict=True)):
        series[level, :, : degree + 1] = chebinterpolate(functools.partial(_powers, limit), int(degree)).T
    return degrees, series


def _powers(limit: float, z: Array) -> Array:
    return (1 + limit * (z[:, None] + 1) / 2) ** np.array([-1.0, -0.5])


def local_transform(
    anomalies: Array, observed: Array, innovation: Array, row_of: Array, stations: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """The increments of the mean, the new anomalies, and the tiles left undone as too wide in spectrum.

    anomalies[cycle, member, site] spans a window. observed[member, row] and innovation[row] are whitened; a
    report's row is row_of[cycle, station], or -1. stations[tile, i] has the taper weights[tile, i, lane].
    """
    cycles, members, size = anomalies.shape
    tiles, width = stations.shape
    increment, transformed = np.empty((cycles, size)), np.empty_like(anomalies)
    too_wide = np.zeros(tiles, np.bool_)
    degrees, series = chebyshev_series()
    rows, columns = _padded(cycles * width), _padded(members)

    def run(first: int, last: int) -> None:
        _transform_tiles(
            first, last, anomalies, observed, innovation, row_of, stations, weights, LIMITS, degrees, series,
            np.zeros((rows, columns)), np.zeros((2, rows, LANES)), np.zeros((7, columns, LANES)),
            increment, transformed, too_wide,
        )  # fmt: skip

    share(run, tiles, work=size * rows * cycles * members)
    return increment, transformed, too_wide


def _padded(count: int) -> int:
    return -(-count // _ROWS) * _ROWS


@helper
def _multiply(matrix: Array, rows: int, columns: int, vectors: Array, out: Array) -> None:
    """out = matrix[:rows, :columns] @ vectors, in every lane. Rows up to the next multiple of 4 are junk."""
    for i in range(0, rows, _ROWS):
        a = b = c = d = splat(0.0)
        for k in range(columns):
            vector = load(vectors, k)
            a = times_plus(splat(matrix[i, k]), vector, a)
            b = times_plus(splat(matrix[i + 1, k]), vector, b)
            c = times_plus(splat(matrix[i + 2, k]), vector, c)
            d = times_plus(splat(matrix[i + 3, k]), vector, d)
        store(out, i, a)
        store(out, i + 1, b)
        store(out, i + 2, c)
        store(out, i + 3, d)


@helper
def _expand(
    y: Array,
    count: int,
    members: int,
    limit: float,
    degree: int,
    series: Array,
    by_row: Array,
    by_member: Array,
) -> None:
    """Sum both series. by_member[0] holds x on entry; [3] and [4] hold (I + C)⁻¹ x and (I + C)^-½ x after."""
    current, previous, product = by_member[0], by_member[1], by_member[2]
    inverse, root = by_member[3], by_member[4]
    taper, projected = by_row[0], by_row[1]
    for k in range(members):
        store(previous, k, splat(0.0))
        store(inverse, k, times(splat(series[0, 0]), load(current, k)))
        store(root, k, times(splat(series[1, 0]), load(current, k)))
    for order in range(1, degree + 1):
        _multiply(y, count, members, current, projected)
        for i in range(count):
            store(projected, i, times(load(taper, i), load(projected, i)))
        _multiply(y.T, members, count, projected, product)
        # T(k+1) = 2 Z T(k) - T(k-1) and T(1) = Z T(0), with Z = 2 C / limit - I.
        twice = 2.0 if order > 1 else 1.0
        for k in range(members):
            term = load(current, k)
            following = times_plus(splat(-twice), term, times(splat(-1.0), load(previous, k)))
            following = times_plus(splat(2 * twice / limit), load(product, k), following)
            store(previous, k, term)
            store(current, k, following)
            store(inverse, k, times_plus(splat(series[0, order]), following, load(inverse, k)))
            store(root, k, times_plus(splat(series[1, order]), following, load(root, k)))


@kernel
def _transform_tiles(
    first: int, last: int, anomalies: Array, observed: Array, innovation: Array, row_of: Array,
    stations: Array, weights: Array, limits: Array, degrees: Array, series: Array,
    y: Array, by_row: Array, by_member: Array, increment: Array, transformed: Array, too_wide: Array,
) -> None:  # fmt: skip
    cycles, members, size = anomalies.shape
    taper, weighted = by_row[0], by_row[1]
    x, inverse, root, drive, trace = by_member[0], by_member[3], by_member[4], by_member[5], by_member[6]
    for tile in range(first, last):
        count = 0
        total = splat(0.0)
        for cycle in range(cycles):
            for i in range(stations.shape[1]):
                row = row_of[cycle, stations[tile, i]]
                if row >= 0:
                    norm = 0.0
                    for k in range(members):
                        y[count, k] = observed[k, row]
                        norm += y[count, k] * y[count, k]
                    weight = times(load(weights[tile], i), splat(1.0 / (members - 1)))
                    store(taper, count, weight)
                    store(weighted, count, times(weight, splat(innovation[row])))
                    total = times_plus(weight, splat(norm), total)
                    count += 1
        store(trace, 0, total)
        _multiply(y.T, members, count, weighted, drive)  # Yᵀ W d / (m - 1)

        level = 0
        for lane in range(LANES):
            while level < limits.size and (trace[0, lane] > limits[level] or math.isnan(trace[0, lane])):
                level += 1
        if level == limits.size:
            too_wide[tile] = True
            continue

        start = tile * LANES
        lanes = LANES if start + LANES <= size else size - start
        for cycle in range(cycles):
            for k in range(members):
                for lane in range(LANES):
                    x[k, lane] = anomalies[cycle, k, start + lane] if lane < lanes else 0.0
            _expand(y, count, members, limits[level], degrees[level], series[level], by_row, by_member)
            for lane in range(lanes):
                site, change = start + lane, 0.0
                for k in range(members):
                    change += inverse[k, lane] * drive[k, lane]
                    # Out of every station's reach, not even rounding may change.
                    transformed[cycle, k, site] = root[k, lane] if trace[0, lane] else anomalies[cycle, k, site]
                increment[cycle, site] = change
