"""What follows from a Lyapunov spectrum."""

import math

import numpy as np

from l96run.runtime.arrays import Array

_NEAR_ZERO = 0.05


def positive_count(exponents: Array, is_flow: bool) -> int:
    """A flow has one exponent that is exactly 0. Its estimate has either sign, so it is left out."""
    nearest = np.abs(exponents).argmin()
    is_neutral = is_flow and 0 < exponents[nearest] < _NEAR_ZERO
    return int((exponents > 1e-12).sum() - is_neutral)


def kaplan_yorke_dimension(exponents: Array) -> float:
    """Where the running sum of the descending exponents crosses 0."""
    running = np.cumsum(exponents)
    whole = int((running >= 0).sum())
    if whole in (0, exponents.size):
        return float(whole)
    return float(whole - running[whole - 1] / exponents[whole])


def doubling_time(exponents: Array, is_flow: bool) -> float | None:
    return math.log(2) / float(exponents[0]) if positive_count(exponents, is_flow) else None
