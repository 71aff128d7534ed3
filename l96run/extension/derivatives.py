"""Derivatives of a user's NumPy code, along given directions.

f(x + i h v) has the imaginary part h f'(x) v, with no difference to lose digits in, so h can be tiny and the
result is exact to rounding. But `abs`, or a real array to collect results in, drops that part without an error.
So it is only trusted where a central difference agrees.

A variable's distance from 0 says how it is rounded, but not over what distance f bends. So steps follow how much the
variable varies, and each is shortened until its result has settled.
"""

import itertools
import logging
import math
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from l96run.runtime.arrays import Array

Function = Callable[[Array], Array]

EPSILON = float(np.finfo(float).eps)
ROUNDING_OF_DOUBLES = 1e-13
"""The most that a function's many operations in double precision are expected to add up to, relative to its size."""
IMAGINARY_STEP = 1e-30
AGREEMENT = 1e-6
"""The relative difference allowed between the complex-step derivative and a central difference."""
_SHORTER = 7.3
"""The ratio of successive steps. With a whole number, two results that are mostly rounding could be equal."""
_MOST_SHORTENINGS = 24
_CLOSER_LOOKS = 10
"""How often rounding is measured again, each time along a line a quarter as long."""
_NEARLY_SETTLED = 1e-4
"""Once two steps agree this well, a worse agreement of shorter ones can only be rounding."""


def complex_step(f: Function, x: Array, directions: Array) -> Array:
    return np.imag(f(x + 1j * IMAGINARY_STEP * directions)) / IMAGINARY_STEP


def central_difference(f: Function, x: Array, directions: Array, step: float | Array) -> Array:
    return (f(x + step * directions) - f(x - step * directions)) / (2 * step)


def balanced_step(x: Array, sizes: Array, rounding: float = EPSILON) -> float:
    """The step h, in units of `sizes`, at which the truncation error h²/10 equals the rounding of x divided by h."""
    return float(10 * rounding * np.max(np.abs(x) / sizes, initial=1.0, where=np.isfinite(x))) ** (1 / 3)


class Difference(NamedTuple):
    value: Array
    error: Array
    step: Array

    def agrees_with(self, other: Array, sizes: Array | float = 0.0, tolerance: float = AGREEMENT) -> Array:
        """Whether each element matches `other`, within the tolerance and its own error. An undefined one does."""
        return ~(np.abs(other - self.value) > tolerance * (np.abs(self.value) + sizes) + 3 * self.error)


def settled_difference(
    f: Function, x: Array, directions: Array, step: float, rounding: float = EPSILON, sizes: Array | None = None
) -> Difference:
    """A central difference, whose step is shortened until that changes the result by no more than rounding does.

    f must take more leading axes than x has. Each element finds its own step, unless the `sizes` of f's variables are
    given; then they share one.
    """

    def differences(h: float) -> Iterator[tuple[Array, Array]]:
        """Yield central differences and their rounding errors at ever shorter steps, two for each call of f."""
        while True:
            steps = h, h / _SHORTER
            ends = f(np.array([x + sign * one * directions for one in steps for sign in (1, -1)]))
            for one, up, down in zip(steps, ends[::2], ends[1::2], strict=True):
                yield (up - down) / (2 * one), rounding * np.maximum(np.abs(up), np.abs(down)) / one
            h /= _SHORTER**2

    with np.errstate(all="ignore"):
        value, noise = next(ladder := differences(step))
        best = Difference(value, np.full(value.shape, np.inf), np.asarray(step))
        least, is_open = np.asarray(np.inf), np.asarray(True)
        for finer, finer_noise in itertools.islice(ladder, _MOST_SHORTENINGS):
            change, scale = np.abs(finer - value), np.abs(value) + (0 if sizes is None else sizes)
            relative, is_settled = change / scale, change <= 100 * rounding ** (2 / 3) * scale + 10 * finer_noise
            if sizes is not None:
                defined = np.isfinite(finer)
                relative = np.where(defined.any(), np.max(relative, initial=0, where=defined), np.nan)
                is_settled = defined.any() & is_settled[defined].all()
            is_better = is_open & ((relative < least) | (is_settled & ~(least < _NEARLY_SETTLED)))
            found = value, np.maximum(change, noise), np.asarray(step)
            best = Difference(*(np.where(is_better, new, old) for new, old in zip(found, best, strict=True)))
            is_open = is_open & ~is_settled & (is_better | ~(least < _NEARLY_SETTLED))
            least = np.where(is_better, relative, least)
            if not is_open.any():
                break
            value, noise, step = finer, finer_noise, step / _SHORTER
    return best


def mismatch(found: Array, expected: Array) -> float:
    """The largest difference, relative to the largest value. Divide each variable by its own size first."""
    largest = max(np.abs(found).max(), np.abs(expected).max())
    return float(np.abs(found - expected).max() / largest) if largest else 0.0


def variations(states: Array, at_zero: Array | float = 1.0) -> Array:
    """The range of each variable over some states. One that stays put gets a thousandth of its value, or `at_zero`."""
    ranges, values = np.ptp(states, axis=0), np.abs(states).max(axis=0)
    return np.where(ranges > ROUNDING_OF_DOUBLES * values, ranges, np.where(values > 0, 1e-3 * values, at_zero))


def rounding_error(f: Function, samples: Array) -> float:
    """How much of f's result is rounding, relative to its size: EPSILON in double precision, about 1e-7 in single.

    Along a short line, a high difference leaves nothing of a smooth function but that (Moré and Wild 2011). A kink
    leaves something too, but not at every sample. So do quick wiggles, but they vanish on a closer look, and the jumps
    of rounding do not.
    """
    sizes, magnitudes, order = variations(samples), np.abs(samples).max(axis=0), 8
    directions = 1e-3 * sizes * np.random.default_rng(0).standard_normal(samples.shape)

    def roughness(values: Array) -> Array:
        return np.abs(np.diff(values, order, axis=0)) / math.sqrt(math.comb(2 * order, order))

    with np.errstate(all="ignore"):
        values = np.array([f(samples + k * directions) for k in range(2 * order)], float)
        largest = np.fmax(np.fmax.reduce(np.abs(values), axis=(0, 1)), magnitudes + sizes)
        errors = np.nan_to_num(np.fmin.reduce(np.sqrt(np.mean(roughness(values / largest) ** 2, axis=0))))
        error, worst, along = float(errors.max()), errors.argmax(), np.linspace(0, 2 * order, 4 * order)
        if error <= ROUNDING_OF_DOUBLES + 10 * EPSILON * np.max(magnitudes / sizes):
            return EPSILON
        for _ in range(_CLOSER_LOOKS):
            found = roughness(f(samples[0] + along[:, None] * directions[0])[:, worst] / largest[worst])
            along = np.linspace(along[found.argmax()], along[found.argmax() + order], along.size)
    return EPSILON if found.max() < 1e-3 * error else error


def carries_complex_numbers(f: Function, samples: Array) -> bool:
    """Whether the complex step works on this code, which takes states [..., variable]."""
    sizes = variations(samples)
    directions = sizes * np.random.default_rng(0).standard_normal(samples.shape)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        rough = settled_difference(f, samples, directions, balanced_step(samples, sizes))
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        try:
            exact, defined = complex_step(f, samples, directions), np.isfinite(rough.error)
        except Exception:  # Whatever the code does with complex numbers, it worked on real ones.
            return False
        agrees = np.isfinite(exact) & rough.agrees_with(exact, np.abs(exact).max(axis=0), 100 * AGREEMENT)
        return bool(defined.any() and agrees[defined].all())


def on_rows(function: Function, states: Array) -> Array:
    """A function of states [case, variable], applied to states [..., variable]."""
    return function(states.reshape(-1, states.shape[-1])).reshape(states.shape) if states.size else states.copy()


def note_finite_differences(what: str) -> None:
    logging.getLogger("l96run").info(
        f"{what} does not carry complex numbers through, so its derivative is by finite differences, good to about "
        "1e-9; for one exact to rounding, avoid abs, float and math, and use np.zeros_like(x) for np.zeros(n)"
    )
