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

from l96run.kernels.compiler import helper, kernel
from l96run.kernels.lanes import LANES, aligned_zeros, load, splat, store, times, times_plus
from l96run.kernels.products import ROWS, add_product, store_rows
from l96run.runtime.arrays import Array
from l96run.runtime.threads import share

TOLERANCE = 1e-13
LIMITS = 2.0 ** np.arange(-6, 8.1, 0.5)
"""Bounds on C's norm that have a series. Beyond the last, the caller decomposes."""


class Tiles(NamedTuple):
    """A tile has the sites from starts[tile] to the next start.

    It sees stations[tile, i], with the taper weights[pattern[tile], i, lane].
    """

    starts: Array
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
    anomalies: Array, observed: Array, innovation: Array, r: Array, row_of: Array, tiles: Tiles, solved: Array
) -> tuple[Array, Array, list[int]]:
    """The increments of the mean, the new anomalies, and the tiles left undone as too wide in spectrum.

    anomalies[k, member, site] is any stack. observed[member, row], innovation[row] and r[row] are a window's
    observations; the row of one is row_of[cycle, station], or -1. Unless it is empty, `solved` gets (I + C)⁻¹ x.
    """
    count, members, size = anomalies.shape
    increments, transformed = np.empty((count, size)), np.empty(anomalies.shape)
    rows, too_wide = len(row_of) * tiles.stations.shape[1], []
    arguments = anomalies, observed, innovation, r, row_of, *tiles, increments, transformed, solved

    def run(first: int, last: int) -> None:
        tools = _tools(threading.get_ident(), members, rows)
        while (first := _transform_tiles(first, last, *arguments, *tools)) < last:
            too_wide.append(first)
            first += 1

    share(run, len(tiles.stations), size * members * members * rows // LANES)
    return increments, transformed, too_wide


@functools.lru_cache(maxsize=32)
def _tools(thread: int, members: int, rows: int) -> tuple[Array, ...]:
    """The series, and a thread's scratch arrays."""
    padded = -(-members // ROWS) * ROWS
    shapes = (padded, rows), (3, rows, LANES), (6, padded, LANES), (padded, padded, LANES)
    return *chebyshev_series(), np.zeros(rows, np.uintp), *map(aligned_zeros, shapes)


@helper
def _project(y: Array, members: int, count: int, vectors: Array, out: Array) -> None:
    """out = y[:members, :count] @ vectors. Rows up to the next multiple of ROWS are filled with junk."""
    zero, first = splat(0.0), np.intp(0)
    for block in range((members + ROWS - 1) // ROWS):
        i = ROWS * block
        store_rows(out, i, first, add_product(y, i, vectors, first, first, count, (zero, zero, zero, zero)))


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
def _apply(matrix: Array, i: int, members: int, vectors: Array) -> Any:
    """ROWS rows of matrix @ vectors, where each lane has its own matrix."""
    m0, m1, m2, m3 = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
    a = b = c = d = splat(0.0)
    for k in range(members):
        vector = load(vectors, k)
        a, b = times_plus(load(m0, k), vector, a), times_plus(load(m1, k), vector, b)
        c, d = times_plus(load(m2, k), vector, c), times_plus(load(m3, k), vector, d)
    return a, b, c, d


@helper
def _add_term(k: int, product: Any, factors: Any, current: Array, previous: Array, inverse: Array, root: Array) -> None:
    """Row k of the next term, which takes the place of the `previous` one, and of both sums."""
    slope, shift, of_inverse, of_root = factors
    term = times_plus(slope, product, times_plus(shift, load(current, k), times(splat(-1.0), load(previous, k))))
    store(previous, k, term)
    store(inverse, k, times_plus(of_inverse, term, load(inverse, k)))
    store(root, k, times_plus(of_root, term, load(root, k)))


@helper
def _expand(matrix: Array, members: int, limit: float, degree: int, series: Array, vectors: Array) -> None:
    """Sum both series. vectors[0] holds x on entry; [2] and [3] hold (I + C)⁻¹ x and (I + C)^-½ x after."""
    current, previous, inverse, root = vectors[0], vectors[1], vectors[2], vectors[3]
    for k in range(len(current)):
        store(previous, k, splat(0.0))
        store(inverse, k, times(splat(series[0, 0]), load(current, k)))
        store(root, k, times(splat(series[1, 0]), load(current, k)))
    for order in range(1, degree + 1):
        # T(k+1) = 2 Z T(k) - T(k-1) and T(1) = Z T(0), with Z = 2 C / limit - I.
        twice = 2.0 if order > 1 else 1.0
        factors = splat(2 * twice / limit), splat(-twice), splat(series[0, order]), splat(series[1, order])
        for block in range(len(current) // ROWS):
            i = ROWS * block
            a, b, c, d = _apply(matrix, i, members, current)
            _add_term(i, a, factors, current, previous, inverse, root)
            _add_term(i + 1, b, factors, current, previous, inverse, root)
            _add_term(i + 2, c, factors, current, previous, inverse, root)
            _add_term(i + 3, d, factors, current, previous, inverse, root)
        current, previous = previous, current


@kernel
def _transform_tiles(
    first: int, last: int, anomalies: Array, observed: Array, innovation: Array, r: Array, row_of: Array,
    starts: Array, stations: Array, pattern: Array, weights: Array, increment: Array, transformed: Array,
    solved: Array, degrees: Array, series: Array, rows: Array, y: Array, by_row: Array, vectors: Array, matrix: Array,
) -> int:  # fmt: skip
    """Returns the tile at which it stopped: `last`, or one that is too wide."""
    layers, members, _ = anomalies.shape
    taper, weighted_innovation = by_row[0], by_row[1]
    x, inverse, root, drive, square_norm = vectors[0], vectors[2], vectors[3], vectors[4], vectors[5]
    for tile in range(first, last):
        count = np.intp(0)
        for cycle in range(row_of.shape[0]):
            for i in range(stations.shape[1]):
                row = row_of[cycle, stations[tile, i]]
                if row >= 0:
                    weight = times(load(weights[pattern[tile]], i), splat(1.0 / ((members - 1) * r[row])))
                    store(taper, count, weight)
                    store(weighted_innovation, count, times(weight, splat(innovation[row])))
                    rows[count] = row
                    count += 1
        for k in range(members):
            for i in range(count):
                y[k, i] = observed[k, rows[i]]
        _project(y, members, count, weighted_innovation, drive)  # Yᵀ W d / (m - 1)
        store(square_norm, 0, _form(y, members, count, taper, by_row[2], matrix))

        level = 0
        for lane in range(LANES):
            norm = math.sqrt(square_norm[0, lane])
            while level < LIMITS.size and not norm <= LIMITS[level]:
                level += 1
        if level == LIMITS.size:
            return tile

        start = np.uintp(starts[tile])
        lanes = min(LANES, starts[tile + 1] - starts[tile])
        for layer in range(layers):
            before, after = anomalies[layer], transformed[layer]
            for k in range(len(x)):
                store(x, k, splat(0.0))
            for k in range(members):
                for lane in range(lanes):
                    x[k, lane] = before[k, start + np.uintp(lane)]
            _expand(matrix, members, LIMITS[level], degrees[level], series[level], vectors)
            for lane in range(lanes):
                site, change = start + np.uintp(lane), 0.0
                for k in range(members):
                    change += inverse[k, lane] * drive[k, lane]
                    # Out of every station's reach, not even rounding may change.
                    after[k, site] = root[k, lane] if square_norm[0, lane] else before[k, site]
                increment[layer, site] = change
                for k in range(solved.shape[1]):
                    solved[layer, k, site] = inverse[k, lane]
    return last
