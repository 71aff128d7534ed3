"""Values that stand for 'missing' by custom, though the file does not declare them."""

import numpy as np

from l96run.runtime.arrays import Array

_CUSTOMARY_FILLS = np.array(
    [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999, 888888, 32767, 32768]
)
_ALWAYS_FILL = 1e8
"""From here on, any value made of nines or a power of ten is a mark, as are the defaults of netCDF."""


def customary_fills(values: Array) -> Array:
    """Where a value is one of the usual marks, and lies far outside the data."""
    size = np.abs(values)
    is_fill = size >= _CUSTOMARY_FILLS[0]
    if not is_fill.any():
        return is_fill
    is_fill[is_fill] = _is_customary(size[is_fill])
    data = values[~is_fill & np.isfinite(values)]
    if data.size:
        low, centre, high = np.quantile(data, [0.01, 0.5, 0.99])
        is_fill &= np.abs(values - centre) > 5 * max(high - centre, centre - low, abs(centre) / 10)
    return is_fill


def _is_customary(size: Array) -> Array:
    with np.errstate(all="ignore"):
        near_power = np.abs(size / 10 ** np.rint(np.log10(size)) - 1) < 0.0032
    is_listed = np.isin(size.clip(0, 1e38).astype(np.float32), _CUSTOMARY_FILLS.astype(np.float32))
    return is_listed | (size >= _ALWAYS_FILL) & (near_power | (size >= 1e30) | (size == 2**31 - 1)) & np.isfinite(size)
