"""The discrete Hartley transform of LANES real sequences at once: H[k] = Σ_j x[j] (cos + sin)(2πjk/n).

It is the real part of the Fourier transform less its imaginary part, so it needs no complex numbers, and applied
twice it gives n x. Numba has no FFT, and NumPy's costs more to call than a whole step of a small model takes here.
The method is Stockham's: one pass for each prime factor of n, each of which joins shorter transforms. A pass costs
n times its factor, so where n has a large one, Bluestein's chirp turns the transform into ones of a power of 2.
"""

import functools

import numpy as np

from l96run.kernels.compiler import helper
from l96run.kernels.lanes import LANES, load, splat, store, times, times_plus
from l96run.runtime.arrays import Array


@functools.cache
def chirp_length(n: int) -> int:
    """The length of the chirp's four transforms, or 0 if the passes over the factors of n cost less."""
    m, factors, rest, factor = 1 << (2 * n - 2).bit_length(), 0, n, 2
    while factor * factor <= rest:
        if rest % factor:
            factor += 1
        else:
            factors, rest = factors + factor, rest // factor
    return m if 2 * m * m.bit_length() < n * (factors + rest) else 0


def hartley_tables(n: int) -> Array:
    """cos and sin of 2πk/n; or with a chirp of length m, those of 2πk/m, of πk²/n, and the latter's transforms / m."""
    m = chirp_length(n)
    angles = 2 * np.pi / (m or n) * np.arange(m or n)
    if not m:
        return np.concatenate([np.cos(angles), np.sin(angles)])
    lag = np.minimum(np.arange(m), m - np.arange(m))
    chirp = np.exp(1j * np.pi * (lag * lag % (2 * n)) / n) * (lag < n)
    spectrum = np.fft.fft(chirp) / m  # The chirp is even, so each of its parts has a real transform.
    return np.concatenate([np.cos(angles), np.sin(angles), chirp.real, chirp.imag, spectrum.real, spectrum.imag])


def spare_rows(n: int) -> int:
    """The rows of LANES numbers that `hartley` needs to work in."""
    return 4 * chirp_length(n) or n


@helper
def hartley(values: Array, tables: Array, spare: Array, out: Array) -> None:
    """`values` and `out` are distinct, and hold n > 1 rows of LANES numbers.

    `tables` is from `hartley_tables` and `spare` has `spare_rows`; with a chirp, both may be longer.
    """
    n, m = out.size // LANES, 1
    if tables.size == 2 * n:
        _stockham(values, tables[:n], tables[n:], spare, out)
        return
    while m < 2 * n - 1:
        m *= 2
    _bluestein(values, tables, m, spare, out)


@helper
def _bluestein(values: Array, tables: Array, m: int, spare: Array, out: Array) -> None:
    """With w_j = exp(iπj²/n), the Fourier transform at k is w_k* Σ_j (x_j w_j*) w_{k-j}, which is a convolution."""
    n, size = out.size // LANES, m * LANES
    cos, sin, chirp, spectrum = tables[:m], tables[m : 2 * m], tables[2 * m :], tables[4 * m :]
    real, imaginary, other, work = spare[:size], spare[size : 2 * size], spare[2 * size : 3 * size], spare[3 * size :]
    for sign, first, target in (1.0, 0, real), (-1.0, m, imaginary):
        for j in range(m):
            store(other, j, times(splat(sign * chirp[first + j]), load(values, j)) if j < n else splat(0.0))
        _stockham(other, cos, sin, work, target)
    for k in range(m):
        a, b, c, s = load(real, k), load(imaginary, k), spectrum[k], spectrum[m + k]
        store(other, k, times_plus(splat(c), a, times(splat(-s), b)))
        store(imaginary, k, times_plus(splat(s), a, times(splat(c), b)))
    _stockham(other, cos, sin, work, real)
    _stockham(imaginary, cos, sin, work, other)
    for k in range(n):
        c, s = chirp[k], chirp[m + k]
        store(out, k, times_plus(splat(c + s), load(real, k), times(splat(s - c), load(other, k))))


@helper
def _stockham(values: Array, cos: Array, sin: Array, spare: Array, out: Array) -> None:
    """`cos` and `sin` are of 2πk/n. The other arrays are distinct."""
    n, passes, length = cos.size, 0, 1
    while length < n:
        passes, length = passes + 1, length * _least_factor(n // length)
    source, length = values, length // n  # It is 1, but the literal would have the passes compiled twice.
    for left in range(passes, 0, -1):
        target, radix = out if left % 2 else spare, _least_factor(n // length)
        if radix == 2:
            _join_pairs(source, length, cos, sin, target)
        else:
            _join(source, length, radix, cos, sin, target)
        source, length = target, length * radix


@helper
def _least_factor(n: int) -> int:
    factor = 2
    while n % factor:
        factor += 1
    return factor


@helper
def _join(source: Array, length: int, radix: int, cos: Array, sin: Array, target: Array) -> None:
    """From transforms of `length` terms, stored as [term, transform], to ones `radix` times as long."""
    n = cos.size
    count = n // (length * radix)
    for k in range(length * radix):
        term, mirrored = k % length * radix * count, -k % length * radix * count
        for s in range(count):
            total, angle = load(source, term + s), 0
            for part in range(count + s, radix * count, count):
                angle += k * count if angle + k * count < n else k * count - n
                total = times_plus(splat(cos[angle]), load(source, term + part), total)
                total = times_plus(splat(sin[angle]), load(source, mirrored + part), total)
            store(target, k * count + s, total)


@helper
def _join_pairs(source: Array, length: int, cos: Array, sin: Array, target: Array) -> None:
    """The same for a radix of 2, where the two halves of the result differ only by a sign."""
    count = cos.size // (2 * length)
    for k in range(length):
        term, mirrored = 2 * k * count, 2 * (length - k if k else 0) * count
        c, s, minus = splat(cos[k * count]), splat(sin[k * count]), splat(-1.0)
        for i in range(count):
            even, odd = load(source, term + i), load(source, term + count + i)
            turned = times_plus(c, odd, times(s, load(source, mirrored + count + i)))
            store(target, k * count + i, times_plus(splat(1.0), turned, even))
            store(target, (k + length) * count + i, times_plus(minus, turned, even))
