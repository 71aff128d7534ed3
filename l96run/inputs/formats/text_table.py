"""A text table as people, spreadsheets and Fortran programs save it: with or without a title, header or labels."""

import bisect
import contextlib
import functools
import itertools
import re
from collections.abc import Callable
from datetime import datetime

import numpy as np

from l96run.inputs.formats.cells import DELIMITERS, SPACES, NumberReader, is_comment, is_missing, is_number, split
from l96run.inputs.formats.table import Field, Table, field_of, is_unnamed
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, excerpt

_HEADER_SEARCH_LINES = 200
_NO_CONTENT = ' \t,;|"'
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_PLAIN_NUMBERS = re.compile(r"[-+.0-9eE\n]*")
_CORNER = re.compile(r"time|date|cycle|step|hour|day|index|^[tk]\b", re.IGNORECASE)


def read_text(text: str, name: str, width: int, is_header: Callable[[list[str]], bool] | None) -> Table:
    lines = text.split("\n")
    filled = list(itertools.compress(itertools.count(), map(str.strip, lines, itertools.repeat(_NO_CONTENT))))
    body = filled
    if "#" in text or "%" in text:
        body = [
            index for index in filled if not (("#" in lines[index] or "%" in lines[index]) and is_comment(lines[index]))
        ]
    if not body:
        raise InputError(f"{name}: holds no numbers")
    found = _recognised_header(lines, filled, is_header) if is_header else None
    delimiter, header_at = found or _guessed_header(lines, filled, body, width)
    header = None if header_at is None else _header_cells(lines[header_at], delimiter)
    if found is None and header_at is None:
        body = body[_headings(lines, body, delimiter) :]
    elif header_at is not None:
        body = body[bisect.bisect(body, header_at) :]
    if not body:
        raise InputError(f"{name}: holds no observations below its header")
    rows, numbers = list(map(lines.__getitem__, body)), np.array(body) + 1
    matrix = _plain_matrix(rows, delimiter)
    count = len(split(rows[0], delimiter)) if matrix is None else matrix.shape[1]
    if header is not None and len(header) == count - 1 and (matrix is None or found is None):
        header = _with_row_names(header, rows, delimiter)
    if matrix is not None and (header is None or len(header) == count):
        labels = _names(header or [""] * count)
        fields = {label: field_of(column) for label, column in zip(labels, matrix.T, strict=True)}
    else:
        fields = _cell_by_cell(rows, numbers, delimiter, header, NumberReader(name))
    first = body[0] if header_at is None else header_at
    while header_at is None and first and lines[first - 1].strip() and not lines[first - 1].strip(_NO_CONTENT):
        first -= 1
    if header_at is None and first and filled[0] < first:  # They only set a title apart.
        first = body[0]
    empty = [] if body[-1] - first <= len(body) - (header_at is None) else _empty_rows(lines, first, body[-1])
    return Table(name, "text", fields, True, numbers, empty)


def _empty_rows(lines: list[str], first: int, last: int) -> list[int]:
    return [
        index + 1 for index in range(first, last) if lines[index].strip(" ") and not lines[index].strip(_NO_CONTENT)
    ]


def _header_cells(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#% ")
    cells = split(re.sub(r" +(?=[(\[])", "", line) if delimiter == SPACES else line, delimiter)
    return [cell.strip("#%' ") for cell in cells]


def _recognised_header(
    lines: list[str], filled: list[int], is_header: Callable[[list[str]], bool]
) -> tuple[str, int] | None:
    for index, delimiter in itertools.product(filled[:_HEADER_SEARCH_LINES], DELIMITERS):
        line = lines[index]
        if (
            len(line) < 5000
            and delimiter in line
            and line.lower() != line.upper()
            and is_header(_header_cells(line, delimiter))
        ):
            return delimiter, index
    return None


def _guessed_header(lines: list[str], filled: list[int], body: list[int], width: int) -> tuple[str, int | None]:
    delimiter = _delimiter(lines[body[-1]])
    body = body[_headings(lines, body, delimiter) :]
    rows = [split(lines[index], delimiter) for index in body[:3]]
    if len(rows) > 1 and _numbers_columns(rows, width):
        return delimiter, body[0]
    before = filled.index(body[0]) - 1
    if before >= 0:
        cells = _header_cells(lines[filled[before]], delimiter)
        named = len(cells) - next((count for count, cell in enumerate(reversed(cells)) if cell), 0)
        has_row_names = bool(rows[0]) and (_is_text(rows[0][0]) or lines[body[0]].startswith('"'))
        # A title that a spreadsheet padded with empty cells names only its first.
        if (len(cells) == len(rows[0]) and (named > 1 or len(cells) == 1)) or (
            len(cells) == len(rows[0]) - 1 and has_row_names
        ):
            return delimiter, filled[before]
    return delimiter, None


def _delimiter(line: str) -> str:
    if len(line.split()) > 1 and "\t" not in line and all(map(is_number, line.split())) and ", " not in line:
        return SPACES  # Any commas are decimal marks.
    return next((delimiter for delimiter in DELIMITERS if delimiter in line), SPACES)


def _is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def _headings(lines: list[str], body: list[int], delimiter: str) -> int:
    """How many of the first rows are a title or a header."""
    last = split(lines[body[-1]], delimiter)
    labels = sum(map(_is_text, last)) if any(map(is_number, last)) else 0
    for count, index in enumerate(body[:-1]):
        cells = split(lines[index], delimiter)
        words, numbers = sum(map(_is_text, cells)), sum(map(is_number, cells))
        is_title = words > 0 and _is_text(cells[0]) and len(cells) < len(last) / 2
        if words == 1 and not any(cells[1:]) and not _DATE.match(cells[0]):  # Padded by a spreadsheet.
            is_title |= sum(map(_is_text, split(lines[body[count + 1]], delimiter))) > labels
        # A full row with a stray word is data with a typing error, and must be reported, not skipped.
        if not (words > numbers and (words > labels or len(cells) != len(last))) and not is_title:
            return count
    return len(body) - 1


def counts_up(cells: list[str]) -> bool:
    return len(cells) > 1 and any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def _numbers_columns(rows: list[list[str]], width: int) -> bool:
    """Whether the first row is a header of numbers, as pandas writes, or sites after a word such as 'time'."""
    first, second = rows[:2]
    corner = first[0]
    if _is_text(corner) and _CORNER.search(corner) and not _CORNER.search(second[0]):
        return True
    if not is_number(corner) and counts_up(first[1:]) and (corner or second[0]):
        return True
    cells = [cell for cell in first if cell]
    is_printed_otherwise = not all(cell.lstrip("-").isdecimal() for cell in second[-len(cells) :])
    return (len(cells) > 2 or len(rows) > 2 and width == 2) and counts_up(cells) and is_printed_otherwise


def _with_row_names(header: list[str], rows: list[str], delimiter: str) -> list[str]:
    """R writes no name above its row names."""
    labels = [split(row, delimiter)[0] for row in rows[:50]]
    return ["", *header] if all(map(_is_text, labels)) or (counts_up(labels) and rows[0].startswith('"')) else header


def _names(header: list[str]) -> list[str]:
    """A repeated name keeps its column, with the number added."""
    names: dict[str, None] = {}
    for index, cell in enumerate(header):
        names[
            f"#{index}" if not cell or cell.startswith("Unnamed:") else f"{cell} #{index}" if cell in names else cell
        ] = None
    return list(names)


def _plain_matrix(rows: list[str], delimiter: str) -> Array | None:
    """The usual case, at the speed of NumPy's reader."""
    with contextlib.suppress(ValueError):
        matrix = np.loadtxt(rows, delimiter=None if delimiter == SPACES else delimiter, comments=None, ndmin=2)
        if not (np.abs(matrix) > 1e100).any():
            return matrix
    return None


def _cell_by_cell(
    rows: list[str], lines: Array, delimiter: str, header: list[str] | None, reader: NumberReader
) -> dict[str, Field]:
    cells = [split(row, delimiter) for row in rows]
    if header is None:
        needed = count = len(cells[0])
        while needed > 1 and all(row[needed - 1 : needed] in ([], [""]) for row in cells):
            needed -= 1
    else:
        needed, count = max((index + 1 for index, cell in enumerate(header) if cell), default=0), len(header)
    for line, row in zip(lines, cells, strict=True):
        if len(row) < needed or any(row[count:]):
            if header is None:
                raise reader.fault(line, f"has {len(row)} values, but line {lines[0]} has {count}; make the rows equal")
            raise reader.fault(
                line,
                f"has {len(row)} cells, but the header has {needed}; give every row the same columns "
                "(a decimal comma needs ';' between the cells)",
            )
    fields = {}
    columns = itertools.chain(itertools.zip_longest(*cells, fillvalue=""), itertools.repeat(("",) * len(rows)))
    for index, (name, column) in enumerate(zip(_names(header or [""] * count), columns, strict=False)):
        label = f"value {index + 1}" if is_unnamed(name) else name
        first = next((cell for cell in column if not is_missing(cell)), "")
        if _DATE.match(first):
            fields[name] = Field((len(rows),), functools.partial(_hours, column, lines, reader), units="date")
        else:
            is_text = bool(first) and not any(map(is_number, column))
            fields[name] = Field(
                (len(rows),),
                functools.partial(_numbers, column, lines, label, reader),
                is_text=is_text,
                cells=column if is_text else (),
            )
    return fields


def _numbers(column: tuple[str, ...], lines: Array, label: str, reader: NumberReader) -> Array:
    if _PLAIN_NUMBERS.fullmatch(joined := "\n".join(column)):
        with contextlib.suppress(ValueError):
            values = np.array([float(cell or "nan") for cell in column])
            if not (np.abs(values) > 1e100).any():
                if "." in joined:  # So that a decimal comma elsewhere is still noticed.
                    row = joined.count("\n", 0, joined.index("."))
                    reader.read(column[row], lines[row], label)
                return values
    return np.array([reader.read(cell, line, label) for cell, line in zip(column, lines, strict=True)])


def _hours(column: tuple[str, ...], lines: Array, reader: NumberReader) -> Array:
    """Since the first row's date."""
    hours = np.empty(len(column))
    for row, cell in enumerate(column):
        try:
            hours[row] = (datetime.fromisoformat(cell) - datetime.fromisoformat(column[0])).total_seconds() / 3600
        except (ValueError, TypeError):
            raise reader.fault(
                lines[row], f"{excerpt(cell)} is not a date like the first; write 2024-01-31 06:00"
            ) from None
    return hours
