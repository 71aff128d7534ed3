"""A matrix as it comes from a file, and what its sizes and labels show."""

from dataclasses import dataclass, field

import numpy as np

from l96run.inputs.layouts.clock import Times
from l96run.inputs.layouts.reading import Reading
from l96run.runtime.arrays import Array


@dataclass(frozen=True)
class Wanted:
    width: int
    noun: str
    """What a column is: 'stations' or 'variables'."""
    advice: str
    """For a matrix of another width."""
    own_name: str
    """What our own files call it."""
    takes_labels: bool = False
    """Whether the file's own positions may set the width."""
    usual_names: tuple[str, ...] = ()


@dataclass
class Matrix:
    values: Array
    times: list[Times] = field(default_factory=list)
    labels: Array | None = None
    """Positions that the file gives its columns, unless they merely count them."""
    errors: dict[str, Array] = field(default_factory=dict)
    """`variance` or `std`, in a shape that broadcasts."""
    at_time_0: Array | None = None
    """The row that our own files keep apart."""
    is_turned: bool = False
    """Whether its rows are the columns of a table."""


def counts(values: Array) -> bool:
    return any(np.array_equal(values, first + np.arange(values.size)) for first in (0, 1))


def positions(labels: Array) -> Array | None:
    return None if counts(labels) else labels


def has_times(rows: Array, width: int) -> bool:
    """Whether it has one column more than `width`, and the first rises. A wholly empty row needs no time."""
    if rows.shape[1] != width + 1:
        return False
    first = rows[~np.isnan(rows).all(axis=1), 0]
    return first.size > 1 and increases(first)


def fits(rows: Array, width: int) -> bool:
    return rows.shape[1] == width or has_times(rows, width)


def axis_by_size(reading: Reading, values: Array, wanted: Wanted, is_text: bool = False) -> int:
    if values.shape == (wanted.width,) * 2 and wanted.width > 1:
        reading.warn(
            f"is {wanted.width} x {wanted.width}, so either its rows or its columns could be the {wanted.noun}; the "
            "columns are taken. 'time_axis: 0' under 'file' confirms that, and 'time_axis: 1' takes the rows"
        )
    is_timed = [len(one) > 3 and has_times(one, wanted.width) for one in (values, values.T)]
    axis = (
        is_timed.index(True) if any(is_timed) else int(fits(values.T, wanted.width) and not fits(values, wanted.width))
    )
    if axis and values.shape[1] > 1:
        reading.understood.append("time along axis 1")
        if is_text:
            reading.note(f"has a row for each of the {wanted.noun}, so its columns are taken for the times")
    return axis


def increases(values: Array) -> bool:
    return bool((np.diff(values) > 0).all())
