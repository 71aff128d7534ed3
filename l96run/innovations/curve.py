"""An order of scattered places in which consecutive ones are neighbours, and any stretch is a compact block."""

import numpy as np

from l96run.runtime.arrays import Array, Block

HORIZONTAL, VERTICAL = ("longitude", "latitude", "x", "y"), ("pressure", "height", "level")
_LEVELS = 16


def along_curve(rows: Block) -> Array:
    """A number to sort the rows by. Without a place it is that of the station, or else the same for all."""
    known = {name for name in (*HORIZONTAL, "station") if name in rows and np.isfinite(rows[name]).any()}
    if {"longitude", "latitude"} <= known:
        shrink = np.nanmean(np.cos(np.radians(rows["latitude"])))
        return _hilbert(shrink * unwrapped(rows["longitude"]), rows["latitude"])
    if {"x", "y"} <= known:
        return _hilbert(rows["x"], rows["y"])
    name = next((name for name in ("x", "station") if name in known), None)
    return np.nan_to_num(rows[name]) if name else np.zeros(len(next(iter(rows.values()))))


def in_order(rows: Block) -> Array:
    """The order of some observations of one cycle: along the curve, and then upwards."""
    return np.lexsort((*(np.nan_to_num(rows[name]) for name in VERTICAL if name in rows), along_curve(rows)))


def unwrapped(longitude: Array) -> Array:
    """The longitudes with their 360° jump moved to the widest gap, so that no region is torn in two."""
    longitude = (longitude + 180) % 360 - 180
    taken = np.unique(np.floor(longitude[np.isfinite(longitude)]))
    if taken.size < 2 or np.diff(taken).max() <= max(taken[0] + 360 - taken[-1], 30):
        return longitude
    return np.where(longitude < taken[np.diff(taken).argmax() + 1], longitude + 360, longitude)


def _hilbert(x: Array, y: Array) -> Array:
    """The distance along a Hilbert curve through the square that holds the points."""
    x, y = (np.nan_to_num(values - np.fmin.reduce(values)) for values in (x, y))
    side = max(x.max(), y.max()) or 1.0
    x, y = ((values / side * (2**_LEVELS - 1)).astype(np.int64) for values in (x, y))
    distance = np.zeros(x.size, np.int64)
    for level in reversed(range(_LEVELS)):
        right, up = (x >> level) & 1, (y >> level) & 1
        distance = 4 * distance + ((3 * right) ^ up)
        # In the two lower quadrants the curve is mirrored in a diagonal.
        flip = -right
        x, y = np.where(up, x, y ^ flip), np.where(up, y, x ^ flip)
    return distance
