"""Derivatives of a user's NumPy code, along given directions.

f(x + i h v) has the imaginary part h f'(x) v, with no difference to lose digits in, so h can be tiny and the
result is exact to rounding. But `abs`, or a real array to collect results in, drops that part without an error.
So it is only trusted where a central difference agrees.
"""

import logging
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


def central_difference(f: Function, x: Array, directions: Array) -> Array:
    """The directions should be about as large as x."""
    return (f(x + REAL_STEP * directions) - f(x - REAL_STEP * directions)) / (2 * REAL_STEP)


def mismatch(found: Array, expected: Array) -> float:
    """The largest difference, relative to the largest value."""
    largest = max(np.abs(found).max(), np.abs(expected).max())
    return float(np.abs(found - expected).max() / largest) if largest else 0.0


def takes_complex_step(f: Function, x: Array, directions: Array, what: str) -> bool:
    """Whether the complex step works on this code. If not, a note says so."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        rough = central_difference(f, x, directions)
        try:
            exact = complex_step(f, x, directions)
            defined = np.isfinite(rough)
            if defined.any() and mismatch(exact[defined], rough[defined]) < 100 * AGREEMENT:
                return True
        except Exception:  # Whatever the code does with complex numbers, it worked on real ones.
            pass
    logging.getLogger("l96run").info(
        f"{what} does not carry complex numbers through, so its derivative is by finite differences, good to about "
        "1e-9; for one exact to rounding, avoid abs, float and math, and use np.zeros_like(x) for np.zeros(n)"
    )
    return False
