"""Array types, and the size of the blocks in which long series are handled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Block = dict[str, Array]
"""Consecutive cycles of the datasets of a result file, by name; time is the first axis."""


def block_length(width: int) -> int:
    """Cycles per block for rows of `width` numbers, so that a block stays within the CPU's cache."""
    return max(1, min(2048, 2**16 // max(width, 1)))


def ratio(top: Any, bottom: Any) -> Any:
    """top / bottom, with a quiet NaN for a mean over nothing."""
    with np.errstate(all="ignore"):
        return np.divide(top, bottom)
