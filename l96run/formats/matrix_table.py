"""A matrix from a .npy file or a text table: initial states, B and R."""

import io
import math

import numpy as np

from l96run.arrays import Array
from l96run.errors import InputError
from l96run.formats.cells import (
    DELIMITERS,
    SPACES,
    NumberReader,
    content_lines,
    is_comment,
    is_missing,
    is_number,
    split,
)
from l96run.text_files import decode

Row = tuple[int, list[str]]


def read_matrix(content: bytes, name: str, width: int) -> Array:
    """A finite 2-D array. `width`, the columns wanted, only helps to tell labels from data."""
    matrix = _from_npy(content, name) if content.startswith(b"\x93NUMPY") else _from_text(content, name, width)
    if matrix.size == 0:
        raise InputError(f"{name}: holds no numbers")
    return matrix


def _from_npy(content: bytes, name: str) -> Array:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # A damaged header fails in the tokenizer, the parser or the allocator.
        raise InputError(f"{name}: is not a readable .npy file ({error}); write it with numpy.save") from None
    if array.dtype.kind not in "fiu" or array.ndim > 2:
        raise InputError(f"{name}: holds a {array.ndim}-D array of {array.dtype}; give a matrix of real numbers")
    matrix = np.ascontiguousarray(np.atleast_2d(array), float)
    if not (np.abs(matrix) <= 1e100).all():
        row, column = np.argwhere(~(np.abs(matrix) <= 1e100))[0]
        raise InputError(f"{name}: entry [{row}, {column}] is {matrix[row, column]}; every value is needed")
    return matrix


def _from_text(content: bytes, name: str, width: int) -> Array:
    lines = [(number, line) for number, line in content_lines(decode(content, name)) if not is_comment(line)]
    if not lines:
        return np.empty((0, 0))
    delimiter = _delimiter(lines[-1][1])
    rows = _without_labels([(number, split(line, delimiter)) for number, line in lines], width)
    numbers, values = NumberReader(name), []
    for line, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise numbers.fault(
                line,
                f"has {len(cells)} values, but line {rows[0][0]} has {len(rows[0][1])}; make the rows equal",
            )
        values.append([numbers.read(cell, line, f"value {column}") for column, cell in enumerate(cells, 1)])
        for column, value in enumerate(values[-1], 1):
            if math.isnan(value):
                raise numbers.fault(line, f"value {column} is missing; every value is needed here")
    return np.array(values, ndmin=2)


def _delimiter(line: str) -> str:
    if len(line.split()) > 1 and "\t" not in line and all(map(is_number, line.split())) and ", " not in line:
        return SPACES  # Any commas are decimal marks.
    return next((delimiter for delimiter in DELIMITERS if delimiter in line), SPACES)


def _is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def _counts_up(cells: list[str]) -> bool:
    return len(cells) > 1 and any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def _without_labels(rows: list[Row], width: int) -> list[Row]:
    """Drop a title, a header, empty or label columns, and the numbering that pandas and R add."""
    while rows and all(cells[-1:] == [""] for _, cells in rows[-2:]) and len(rows[-1][1]) > width:
        rows = [(line, cells[:-1] if cells[-1:] == [""] else cells) for line, cells in rows]
    last = len(rows[-1][1])

    def is_heading(cells: list[str]) -> bool:
        words, numbers = sum(map(_is_text, cells)), sum(map(is_number, cells))
        # A full row with a stray word is data with a typing error, and must be reported, not skipped.
        return words > numbers or (words > 0 and _is_text(cells[0]) and len(cells) < last / 2)

    while len(rows) > 1 and is_heading(rows[0][1]):
        rows = rows[1:]
    if len(rows) > 1 and len(rows[0][1]) >= width > 2 and _counts_up(rows[0][1][-width:]):
        # Whole numbers counting up are a header if the rest is printed otherwise, or a corner cell precedes.
        has_corner = len(rows[0][1]) > width and not is_number(rows[0][1][0])
        if has_corner or not all(cell.lstrip("-").isdecimal() for cell in rows[1][1][-width:]):
            rows = rows[1:]
    while len(rows[-1][1]) > width:
        first = [cells[0] if cells else "" for _, cells in rows]
        if not any(map(is_number, first)) or (len(rows[-1][1]) == width + 1 and _counts_up(first)):
            rows = [(line, cells[1:]) for line, cells in rows]
        elif not any(is_number(cells[-1]) for _, cells in rows if cells):
            rows = [(line, cells[:-1]) for line, cells in rows]
        else:
            break
    return rows
