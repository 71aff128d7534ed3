"""The discrete Hartley transform of LANES real sequences at once: H[k] = Σ_j x[j] (cos + sin)(2πjk/n).

It is the real part of the Fourier transform less its imaginary part, so it needs no complex numbers, and applied
twice it gives n x. Numba has no FFT, and NumPy's costs more to call than a whole step of a small model takes here.
The method is Stockham's: one pass for each prime factor of n, each of which joins shorter transforms.
"""

from l96run.kernels.compiler import helper
from l96run.kernels.lanes import load, splat, store, times, times_plus
from l96run.runtime.arrays import Array


@helper
def hartley(values: Array, cos: Array, sin: Array, spare: Array, out: Array) -> None:
    """`cos` and `sin` are of 2πk/n. The other arrays are distinct, and hold n rows of LANES numbers. n > 1."""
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
