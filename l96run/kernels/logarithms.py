"""A sum of logarithms as the logarithm of a product, since a logarithm for each term would slow a small analysis."""

import math

from l96run.kernels.compiler import inlined

_FAR_FROM_OVERFLOW = 1e100


@inlined
def with_factor(logarithm: float, product: float, factor: float) -> tuple[float, float]:
    """The pair stands for logarithm + ln product. This adds ln factor to it."""
    if 1 / _FAR_FROM_OVERFLOW < product * factor < _FAR_FROM_OVERFLOW:
        return logarithm, product * factor
    return logarithm + math.log(product) + math.log(factor), 1.0
