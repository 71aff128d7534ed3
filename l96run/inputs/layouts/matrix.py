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


def counts(values: Array) -> bool:
    return any(np.array_equal(values, first + np.arange(values.size)) for first in (0, 1))


def positions(labels: Array) -> Array | None:
    return None if counts(labels) else labels


def axis_by_size(reading: Reading, values: Array, wanted: Wanted, is_text: bool = False) -> int:
    def fits(rows: Array) -> bool:
        return rows.shape[1] == wanted.width or (
            rows.shape[1] == wanted.width + 1 and len(rows) > 1 and increases(rows[:, 0])
        )

    if values.shape == (wanted.width,) * 2 and wanted.width > 1:
        reading.warn(
            f"is {wanted.width} x {wanted.width}, so either its rows or its columns could be the {wanted.noun}; the "
            "columns are taken. 'time_axis: 0' under 'file' confirms that, and 'time_axis: 1' takes the rows"
        )
    has_times = [one.shape[1] == wanted.width + 1 and len(one) > 3 and fits(one) for one in (values, values.T)]
    axis = has_times.index(True) if any(has_times) else int(fits(values.T) and not fits(values))
    if axis and values.shape[1] > 1:
        reading.understood.append("time along axis 1")
        if is_text:
            reading.note(f"has a row for each of the {wanted.noun}, so its columns are taken for the times")
    return axis


def increases(values: Array) -> bool:
    return bool((np.diff(values) > 0).all())
