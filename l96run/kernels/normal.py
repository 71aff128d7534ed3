"""The standard normal distribution for kernels, which cannot call SciPy and keep their machine code."""

import math

from l96run.kernels.compiler import helper, inlined


@inlined
def normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z * math.sqrt(0.5))


@helper
def normal_quantile(p: float) -> float:
    """Φ⁻¹(p) for 0 < p < 1, to rounding: Hastings's approximation, good to 4.5e-4, then a Taylor series."""
    tail = min(p, 1 - p)
    t = math.sqrt(-2 * math.log(tail))
    z = (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) - t
    u, zz = (tail - normal_cdf(z)) * math.sqrt(2 * math.pi) * math.exp(z * z / 2), z * z
    third, fourth, fifth = (1 + 2 * zz) / 6, z * (7 + 6 * zz) / 24, (7 + zz * (46 + 24 * zz)) / 120
    z += u * (1 + u * (z / 2 + u * (third + u * (fourth + u * fifth))))
    return z if p < 0.5 else -z
