"""The LETKF's transform without an eigendecomposition, for a tile of LANES sites at a time.

A site needs only its own anomalies x times (I + C)⁻¹ and (I + C)^-½, where C = Yᵀ W Y / (m - 1) and W
is R⁻¹ times the site's taper. C's eigenvalues lie between 0 and its Frobenius norm, so one Chebyshev
recurrence on that interval gives both. The sites of a tile share Y and differ only in W.
"""

import functools
import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebinterpolate

from l96run.arrays import Array
from l96run.kernels.compiler import helper, kernel
from l96run.kernels.lanes import LANES, aligned_zeros, load, splat, store, times, times_plus
from l96run.kernels.products import ROWS
from l96run.threads import share

TOLERANCE = 1e-13
LIMITS = 2.0 ** np.arange(-6, 8.1, 0.5)
"""Bounds on C's norm that have a series. Beyond the last, the caller decomposes."""


class Tiles(NamedTuple):
    """A tile sees stations[tile, i], with the taper weights[pattern[tile], i, lane]."""

    stations: Array
    pattern: Array
    weights: Array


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


def _powers(limit: float, z: Array) -> Any:
    return (1 + limit * (z[:, None] + 1) / 2) ** np.array([-1.0, -0.5])


def local_transform(
    anomalies: Array, observed: Array, innovation: Array, r: Array, row_of: Array, tiles: Tiles
) -> tuple[Array, Array, list[int]]:
    """The increments of the mean, the new anomalies, and the tiles left undone as too wide in spectrum.

    anomalies[k, member, site] is any stack. observed[member, row], innovation[row] and r[row] are a window's
    reports; a report's row is row_of[cycle, station], or -1.
    """
    count, members, size = anomalies.shape
    increments, transformed = np.empty((count, size)), np.empty(anomalies.shape)
    rows, too_wide = len(row_of) * tiles.stations.shape[1], []
    arguments = anomalies, observed, innovation, r, row_of, *tiles, *chebyshev_series(), increments, transformed

    def run(first: int, last: int) -> None:
        scratch = _scratch(threading.get_ident(), members, rows)
        while (first := _transform_tiles(first, last, *arguments, *scratch)) < last:
            too_wide.append(first)
            first += 1

    share(run, len(tiles.stations), size * members * members * rows // LANES)
    return increments, transformed, too_wide


@functools.lru_cache(maxsize=32)
def _scratch(thread: int, members: int, rows: int) -> tuple[Array, ...]:
    padded = -(-members // ROWS) * ROWS
    shapes = (padded, rows), (3, rows, LANES), (7, padded, LANES), (padded, padded, LANES)
    return tuple(map(aligned_zeros, shapes))


@helper
def _project(y: Array, members: int, count: int, vectors: Array, out: Array) -> None:
    """out = y[:members, :count] @ vectors. Rows up to the next multiple of 4 are filled with junk."""
    for block in range((members + ROWS - 1) // ROWS):
        i = ROWS * block
        y0, y1, y2, y3 = y[i], y[i + 1], y[i + 2], y[i + 3]
        a = b = c = d = splat(0.0)
        for k in range(count):
            vector = load(vectors, k)
            a, b = times_plus(splat(y0[k]), vector, a), times_plus(splat(y1[k]), vector, b)
            c, d = times_plus(splat(y2[k]), vector, c), times_plus(splat(y3[k]), vector, d)
        _store_four(out, i, a, b, c, d)


@helper
def _apply(matrix: Array, members: int, vectors: Array, out: Array) -> None:
    """out = matrix @ vectors, where each lane has its own matrix."""
    for block in range((members + ROWS - 1) // ROWS):
        i = ROWS * block
        m0, m1, m2, m3 = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        a = b = c = d = splat(0.0)
        for k in range(members):
            vector = load(vectors, k)
            a, b = times_plus(load(m0, k), vector, a), times_plus(load(m1, k), vector, b)
            c, d = times_plus(load(m2, k), vector, c), times_plus(load(m3, k), vector, d)
        _store_four(out, i, a, b, c, d)


@helper
def _store_four(out: Array, first: int, a: Any, b: Any, c: Any, d: Any) -> None:
    store(out, first, a)
    store(out, first + 1, b)
    store(out, first + 2, c)
    store(out, first + 3, d)


@helper
def _form(y: Array, members: int, count: int, taper: Array, weighted: Array, matrix: Array) -> Any:
    """matrix = y diag(taper) yᵀ. Returns its squared Frobenius norm."""
    norm = splat(0.0)
    for i in range(members):
        for k in range(count):
            store(weighted, k, times(load(taper, k), splat(y[i, k])))
        _project(y, i + 1, count, weighted, matrix[i])
    for i in range(members):
        for j in range(i + 1):
            entry = load(matrix[i], j)
            store(matrix[j], i, entry)
            norm = times_plus(times(entry, splat(2.0 if j < i else 1.0)), entry, norm)
    return norm


@helper
def _expand(matrix: Array, members: int, limit: float, degree: int, series: Array, vectors: Array) -> None:
    """Sum both series. vectors[0] holds x on entry; [3] and [4] hold (I + C)⁻¹ x and (I + C)^-½ x after."""
    current, previous, product, inverse, root = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    for k in range(members):
        store(previous, k, splat(0.0))
        store(inverse, k, times(splat(series[0, 0]), load(current, k)))
        store(root, k, times(splat(series[1, 0]), load(current, k)))
    for order in range(1, degree + 1):
        _apply(matrix, members, current, product)
        # T(k+1) = 2 Z T(k) - T(k-1) and T(1) = Z T(0), with Z = 2 C / limit - I.
        twice = 2.0 if order > 1 else 1.0
        of_inverse, of_root = splat(series[0, order]), splat(series[1, order])
        for k in range(members):
            term = load(current, k)
            following = times_plus(splat(-twice), term, times(splat(-1.0), load(previous, k)))
            following = times_plus(splat(2 * twice / limit), load(product, k), following)
            store(previous, k, term)
            store(current, k, following)
            store(inverse, k, times_plus(of_inverse, following, load(inverse, k)))
            store(root, k, times_plus(of_root, following, load(root, k)))


@kernel
def _transform_tiles(
    first: int, last: int, anomalies: Array, observed: Array, innovation: Array, r: Array, row_of: Array,
    stations: Array, pattern: Array, weights: Array, degrees: Array, series: Array,
    increment: Array, transformed: Array, y: Array, by_row: Array, vectors: Array, matrix: Array,
) -> int:  # fmt: skip
    """Returns the tile at which it stopped: `last`, or one that is too wide."""
    cycles, members, size = anomalies.shape
    taper, weighted_innovation = by_row[0], by_row[1]
    x, inverse, root, drive, square_norm = vectors[0], vectors[3], vectors[4], vectors[5], vectors[6]
    for tile in range(first, last):
        count = np.intp(0)
        for cycle in range(row_of.shape[0]):
            for i in range(stations.shape[1]):
                row = row_of[cycle, stations[tile, i]]
                if row >= 0:
                    for k in range(members):
                        y[k, count] = observed[k, row]
                    weight = times(load(weights[pattern[tile]], i), splat(1.0 / ((members - 1) * r[row])))
                    store(taper, count, weight)
                    store(weighted_innovation, count, times(weight, splat(innovation[row])))
                    count += 1
        _project(y, members, count, weighted_innovation, drive)  # Yᵀ W d / (m - 1)
        store(square_norm, 0, _form(y, members, count, taper, by_row[2], matrix))

        level = 0
        for lane in range(LANES):
            norm = math.sqrt(square_norm[0, lane])
            while level < LIMITS.size and not norm <= LIMITS[level]:
                level += 1
        if level == LIMITS.size:
            return tile

        start = tile * LANES
        lanes = LANES if start + LANES <= size else size - start
        for cycle in range(cycles):
            before, after = anomalies[cycle], transformed[cycle]
            for k in range(members):
                for lane in range(LANES):
                    x[k, lane] = before[k, start + lane] if lane < lanes else 0.0
            _expand(matrix, members, LIMITS[level], degrees[level], series[level], vectors)
            for lane in range(lanes):
                site, change = start + lane, 0.0
                for k in range(members):
                    change += inverse[k, lane] * drive[k, lane]
                    # Out of every station's reach, not even rounding may change.
                    after[k, site] = root[k, lane] if square_norm[0, lane] else before[k, site]
                increment[cycle, site] = change
    return last
