"""Derivatives of a user's NumPy code, along given directions.

f(x + i h v) has the imaginary part h f'(x) v, with no difference to lose digits in, so h can be tiny and the
result is exact to rounding. But `abs`, or a real array to collect results in, drops that part without an error.
So it is only trusted where a central difference agrees.
"""

import logging
import math
import warnings
from collections.abc import Callable

import numpy as np

from l96run.runtime.arrays import Array

Function = Callable[[Array], Array]

IMAGINARY_STEP = 1e-30
REAL_STEP = 6e-6
"""Balances rounding against truncation in a central difference, both near 1e-10."""
AGREEMENT = 1e-6


def complex_step(f: Function, x: Array, directions: Array) -> Array:
    return np.imag(f(x + 1j * IMAGINARY_STEP * directions)) / IMAGINARY_STEP


def central_difference(f: Function, x: Array, directions: Array, step: float = REAL_STEP) -> Array:
    """The directions should be about as large as x."""
    return (f(x + step * directions) - f(x - step * directions)) / (2 * step)


def mismatch(found: Array, expected: Array) -> float:
    """The largest difference, relative to the largest value."""
    largest = max(np.abs(found).max(), np.abs(expected).max())
    return float(np.abs(found - expected).max() / largest) if largest else 0.0


def typical_sizes(states: Array) -> Array:
    """Of each variable; never 0."""
    sizes = np.abs(states).max(axis=0)
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


def rounding_error(f: Function, samples: Array) -> float:
    """How much of f's result is rounding, relative to its size: 1e-16 in double precision, 1e-7 in single.

    Along a short line, a high difference leaves nothing of a smooth function but that (Moré and Wild 2011). A kink
    leaves something too, but not at every sample.
    """
    sizes, order = typical_sizes(samples), 8
    directions = 1e-3 * sizes * np.random.default_rng(0).standard_normal(samples.shape)
    with np.errstate(all="ignore"):
        values = np.array([f(samples + k * directions) for k in range(2 * order)]) / sizes
        noise = np.sqrt(np.mean(np.diff(values, order, axis=0) ** 2, axis=0) / math.comb(2 * order, order))
        error = np.fmax.reduce(np.fmin.reduce(noise)) / np.fmax.reduce(np.abs(values), axis=None)
    return float(error) if error > 0 else 0.0


def carries_complex_numbers(f: Function, x: Array, directions: Array) -> bool:
    """Whether the complex step works on this code."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        rough = central_difference(f, x, directions)
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        try:
            exact, defined = complex_step(f, x, directions), np.isfinite(rough)
            return bool(defined.any()) and mismatch(exact[defined], rough[defined]) < 100 * AGREEMENT
        except Exception:  # Whatever the code does with complex numbers, it worked on real ones.
            return False


def note_finite_differences(what: str) -> None:
    logging.getLogger("l96run").info(
        f"{what} does not carry complex numbers through, so its derivative is by finite differences, good to about "
        "1e-9; for one exact to rounding, avoid abs, float and math, and use np.zeros_like(x) for np.zeros(n)"
    )


def takes_complex_step(f: Function, x: Array, directions: Array, what: str) -> bool:
    """Whether the complex step works on this code. If not, a note says so."""
    if not (works := carries_complex_numbers(f, x, directions)):
        note_finite_differences(what)
    return works
