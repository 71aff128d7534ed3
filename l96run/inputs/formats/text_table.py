"""A text table as people, spreadsheets and Fortran programs save it: with or without a title, header or labels."""

import bisect
import contextlib
import functools
import itertools
import logging
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from l96run.inputs.formats import dates
from l96run.inputs.formats.cells import SPACES, NumberReader, is_comment, is_missing, is_number, split
from l96run.inputs.formats.content import Hints, unread
from l96run.inputs.formats.headers import Top, find_top, header_cells, with_row_names
from l96run.inputs.formats.table import FileArray, NoObservations, Table, is_unnamed
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError

_NO_CONTENT = ' \t,;|"'
_PLAIN_NUMBERS = re.compile(r"[-+.0-9eE\n]*")
_COMMENT_OR_QUOTED = re.compile(r'^ *[#%].*|(?<![^\n,;\t| ])"(?!\n)(?:[^"]|""){0,10000}+"(?![^\n,;\t| ])', re.MULTILINE)
_ROWS_AT_ONCE = 10_000


def read_text(text: str, name: str, hints: Hints) -> Table:
    lines = _lines(text)
    filled = list(itertools.compress(itertools.count(), map(str.strip, lines, itertools.repeat(_NO_CONTENT))))
    body = filled
    if "#" in text or "%" in text:
        body = [
            index for index in filled if not (("#" in lines[index] or "%" in lines[index]) and is_comment(lines[index]))
        ]
    if not body:
        raise InputError(f"{name}: holds no numbers")
    top = find_top(lines, filled, body, hints)
    if not top.body:
        raise NoObservations(f"{name}: holds no observations below its header")
    fields = _fields(lines, top, name, hints)
    table = Table(name, "text", fields, True, np.array(top.body) + 1, _empty_rows(lines, filled, top))
    above = [lines[index].strip() for index in body[: bisect.bisect_left(body, top.body[0])]]
    if top.header_at is None and any(all(map(is_number, split(line, top.delimiter))) for line in above):
        are_counts = str(len(top.body)) in re.findall(r"[\w.]+", " ".join(above))
        problem = f"the table begins at line {top.body[0] + 1}, and the short lines above it are left out"
        table.remarks.append((logging.INFO if are_counts else logging.WARNING, f"{name}: {problem}"))
    return table


def _lines(text: str) -> list[str]:
    """The text's lines. A quoted cell that spans several is joined to its first, and the others keep their numbers."""
    lines = text.split("\n")
    if '"' in text and any(line.count('"') % 2 for line in lines):
        joined_to: dict[int, None] = {}
        line, place = 0, 0
        for found in _COMMENT_OR_QUOTED.finditer(text):
            line, place = line + text.count("\n", place, found.start()), found.start()
            joined_to |= dict.fromkeys(range(line, line + found[0].count("\n")))
        for index in reversed(joined_to):
            lines[index : index + 2] = f"{lines[index]} {lines[index + 1]}", ""
    return lines


def _empty_rows(lines: list[str], filled: list[int], top: Top) -> list[int]:
    """The lines with delimiters alone. Those that set a title apart are no rows."""
    first = top.units_at or top.header_at
    if first is None:
        above = (lines[at] for at in filled[: filled.index(top.body[0])])
        first = top.body[0] if any(not is_comment(line) or line.endswith(top.delimiter) for line in above) else 0
    if len(lines) - len(filled) <= (not lines[-1]):
        return []
    return [at + 1 for at in range(first, len(lines)) if lines[at].strip(" ") and not lines[at].strip(_NO_CONTENT)]


def _fields(lines: list[str], top: Top, name: str, hints: Hints) -> dict[str, FileArray]:
    rows, delimiter = list(map(lines.__getitem__, top.body)), top.delimiter
    header = None if top.header_at is None else header_cells(lines[top.header_at], delimiter)
    matrix = _plain_matrix(rows, delimiter)
    count = len(split(rows[0], delimiter)) if matrix is None else matrix.shape[1]
    if header is not None and len(header) == count - 1 and (matrix is None or not top.is_recognised):
        header = with_row_names(header, rows, delimiter)
    if matrix is not None and (header is None or len(header) == count):
        fields = {
            key: FileArray((len(rows),), matrix[:, index], text=functools.partial(_column, rows, delimiter, index))
            for index, key in enumerate(_names(header or [""] * count))
        }
    else:
        fields = _cell_by_cell(rows, np.array(top.body) + 1, delimiter, header, name, hints)
    if top.units_at is not None:
        units = header_cells(lines[top.units_at], delimiter)
        for field, unit in zip(reversed(fields.values()), reversed(units), strict=False):
            if not field.is_date:
                field.units = "" if is_missing(unit.strip("()[] ")) else unit.strip("()[] ")
                field.clock = dates.clock_of(field.units, None)
    return fields


def _column(rows: list[str], delimiter: str, index: int) -> Any:
    cells = np.loadtxt(rows, object, None, None if delimiter == SPACES else delimiter, usecols=index, ndmin=1)
    return np.char.strip(cells.astype(str))


def _names(header: list[str]) -> list[str]:
    """The columns' names. A repeated one gets a number added."""
    names: dict[str, None] = {}
    for index, cell in enumerate(header):
        names[
            f"#{index}" if not cell or cell.startswith("Unnamed:") else f"{cell} #{index}" if cell in names else cell
        ] = None
    return list(names)


def _plain_matrix(rows: list[str], delimiter: str) -> Array | None:
    """The rows as a matrix by NumPy's fast reader, which serves where all cells are plain numbers."""
    with contextlib.suppress(ValueError):
        matrix = np.loadtxt(rows, delimiter=None if delimiter == SPACES else delimiter, comments=None, ndmin=2)
        if not (np.abs(matrix) > 1e100).any():
            return matrix
    return None


def _cell_by_cell(
    rows: list[str], lines: Array, delimiter: str, header: list[str] | None, name: str, hints: Hints
) -> dict[str, FileArray]:
    reader = NumberReader(name)
    keys = _names(header or [""] * len(split(rows[0], delimiter)))
    if header is None:
        needed = len(keys)
        while needed > 1 and all(split(row, delimiter)[needed - 1 : needed] in ([], [""]) for row in rows):
            needed -= 1
    else:
        needed = max((index + 1 for index, cell in enumerate(header) if cell), default=0)
    columns: dict[int, list[str]] = {index: [] for index, key in enumerate(keys) if not hints.skips(key)}
    for start in range(0, len(rows), _ROWS_AT_ONCE):  # So that the columns that are skipped take no memory.
        cells = [split(row, delimiter, strips=False) for row in rows[start : start + _ROWS_AT_ONCE]]
        for line, row in zip(lines[start:], cells, strict=False):
            if len(row) < needed or "".join(row[len(keys) :]).strip():
                raise reader.fault(
                    line, _uneven(len(row), needed if header else len(keys), None if header else lines[0])
                )
            row += [""] * (len(keys) - len(row))
        for index, column in columns.items():
            column += [row[index].strip() for row in cells]
    return {
        key: _field(columns[index], lines, f"value {index + 1}" if is_unnamed(key) else key, reader)
        if index in columns
        else unread((len(rows),), key, name)
        for index, key in enumerate(keys)
    }


def _uneven(count: int, expected: int, first_line: int | None) -> str:
    if first_line is not None:
        return f"has {count} values, but line {first_line} has {expected}; make the rows equal"
    return (
        f"has {count} cells, but the header has {expected}; give every row the same columns "
        "(a decimal comma needs ';' between the cells)"
    )


def _field(column: list[str], lines: Array, label: str, reader: NumberReader) -> FileArray:
    if dated := dates.from_text(column, lambda row, problem: reader.fault(lines[row], problem)):
        return dated
    is_text = not any(map(is_number, column)) and not all(map(is_missing, column))
    numbers = functools.partial(_numbers, column, lines, label, reader)
    return FileArray((len(column),), numbers, is_text=is_text, text=column)


def _numbers(column: Sequence[str], lines: Array, label: str, reader: NumberReader) -> Array:
    if _PLAIN_NUMBERS.fullmatch(joined := "\n".join(column)):
        with contextlib.suppress(ValueError):
            values = np.array([float(cell or "nan") for cell in column])
            if not (np.abs(values) > 1e100).any():
                if "." in joined:  # So that a decimal comma elsewhere is still noticed.
                    row = joined.count("\n", 0, joined.index("."))
                    reader.read(column[row], lines[row], label)
                return values
    return np.array([reader.read(cell, line, label) for cell, line in zip(column, lines, strict=True)])
