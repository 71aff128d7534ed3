"""Fortran's unformatted sequential records: each is its length in bytes, the numbers, and the length again."""

import itertools

import numpy as np

from l96run.inputs.formats.in_memory import ONLY_ARRAY
from l96run.inputs.formats.table import Table, field_of
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError

_DECADES, _FEW = 12, 20


def read_fortran(content: bytes, name: str, width: int) -> Table | None:
    """A row for each record, or None if the content does not begin with one."""
    failure = None
    for size, order in itertools.product((4, 8), "<>"):
        marker = content[:size]
        length = int.from_bytes(marker, "little" if order == "<" else "big")
        if not length or length % 4 or content[size + length : 2 * size + length] != marker:
            continue
        count = len(content) // (length + 2 * size)
        records = np.frombuffer(content, np.uint8, count * (length + 2 * size)).reshape(count, -1)
        is_whole = (np.hstack([records[:, :size], records[:, -size:]]) == np.frombuffer(marker * 2, np.uint8)).all(
            axis=1
        )
        if is_whole.all() and records.size == len(content):
            values = _numbers(np.ascontiguousarray(records[:, size:-size]), order, name, width)
            described = f"Fortran records, {values.itemsize}-byte {'little' if order == '<' else 'big'}-endian"
            dims = ("record", "") if count > 1 else ()
            return Table(name, described, {ONLY_ARRAY: field_of(values if dims else values[0], dims)}, has_shapes=False)
        failure = failure or (
            f"{name}: record {(count if is_whole.all() else is_whole.argmin()) + 1} is cut short or differs from the "
            f"first, of {length} bytes; write one record of equal length for each time, and no header"
        )
    if failure:
        raise InputError(failure)
    return None


def _numbers(payload: Array, order: str, name: str, width: int) -> Array:
    """A record's reals. The file does not say if they have 4 bytes or 8, so the more plausible reading is taken."""
    singles = payload.view(f"{order}f4")
    doubles = payload.view(f"{order}f8") if payload.shape[1] % 8 == 0 else None
    if doubles is None:
        found = singles
    else:
        low_halves = singles[:, order == ">" :: 2]
        is_single = _sensible(low_halves) > 0.95 and (low_halves.view(f"{order}u4") << 3).any()
        # A few values cannot decide, and neither can round ones; then the expected width does.
        if (low_halves.size < _FEW or _sensible(low_halves) == 1) and (singles.shape[1] == width) != (
            doubles.shape[1] == width
        ):
            is_single = singles.shape[1] == width and (is_single or low_halves.any())
        found = singles if is_single else doubles
    if _sensible(found, _DECADES * 2) < 0.9:
        raise InputError(f"{name}: its Fortran records do not hold reals of 4 or 8 bytes; write reals alone")
    return found


def _sensible(values: Array, decades: int = _DECADES) -> float:
    """The share of the values that lie within `decades` of their usual size, or are marks for missing data."""
    with np.errstate(all="ignore"):
        size = np.abs(values).astype(float)
        is_fill = (
            np.isnan(size) | (size > 9.9e36) & (size < 1e37) | np.isin(size.astype("f4"), np.array([1e20, 1e30], "f4"))
        )
        powers = np.log10(size)
        known = powers[(np.abs(powers) < 35) & ~is_fill]  # Integers, taken for reals, are smaller still.
        usual = np.median(known) if known.size >= _FEW else 0
        return float(((size == 0) | (np.abs(powers - usual) < decades) & (np.abs(powers) < 35) | is_fill).mean())
