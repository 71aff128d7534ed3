"""What stands above the rows of a text table: titles, comments, counts, a header and a row of units."""

import bisect
import re
from collections.abc import Callable
from typing import NamedTuple

from l96run.inputs.formats.cells import DELIMITERS, SPACES, is_comment, is_missing, is_number, split
from l96run.inputs.formats.content import Hints
from l96run.inputs.formats.dates import WRITTEN_DATE

_SEARCHED_LINES = 200
_CORNER = re.compile(r"time|date|cycle|step|hour|day|index|^[tk]\b", re.IGNORECASE)
_SYMBOL = r"(?:[mckh]?(?:m|s|g|Pa|W|J)|K|°?C|%|h|hr|d|min|sec|(?:second|minute|hour|day|cycle|step|degree)s?|mtu)"
_UNIT = re.compile(
    rf"|1|-+|[(\[].*[)\]]|.+ since .+|UTC|none|units?|(?:1/)?(?:{_SYMBOL}(?:\^?-?[0-9²])?[ */.]?){{1,4}}"
)


class Top(NamedTuple):
    """A text table's delimiter, and the indices of the lines with its header, its units and its data."""

    delimiter: str
    header_at: int | None
    units_at: int | None
    body: list[int]
    is_recognised: bool


def find_top(lines: list[str], filled: list[int], body: list[int], hints: Hints) -> Top:
    """Find the header, units and delimiter.

    `filled` lists the lines with content, and `body` those that are no comment.
    """
    found = _recognised_header(lines, filled, hints.is_header) if hints.is_header else None
    delimiter, header_at = found or _guessed_header(lines, filled, body, hints.width)
    if header_at is None:
        return Top(delimiter, None, None, body[_headings(lines, body, delimiter) :], False)
    place = bisect.bisect_left(filled, header_at)
    if found is None and place and _are_names_and_units(lines, filled[place - 1], header_at, delimiter):
        header_at, place = filled[place - 1], place - 1
    below = filled[place + 1 : place + 2]
    units_at = below[0] if below and _are_names_and_units(lines, header_at, below[0], delimiter, bool(found)) else None
    return Top(delimiter, header_at, units_at, body[bisect.bisect(body, units_at or header_at) :], bool(found))


def header_cells(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#% ")
    cells = split(re.sub(r"(?<=[^ )\]]) +(?=[(\[])", "", line) if delimiter == SPACES else line, delimiter)
    return [cell.strip("#%' ") for cell in cells]


def _recognised_header(
    lines: list[str], filled: list[int], is_header: Callable[[list[str]], bool]
) -> tuple[str, int] | None:
    """The last line before the data that `is_header` accepts. A comment counts only if it fits the rows."""
    found: list[tuple[str, int]] = []
    for index in filled[:_SEARCHED_LINES]:
        line = lines[index]
        could_be = len(line) < 5000 and line.lower() != line.upper()
        delimiters = [one for one in DELIMITERS if could_be and one in line and is_header(header_cells(line, one))]
        if delimiters:
            found.append((delimiters[0], index))
        elif found and not is_comment(line):
            cells = split(line, found[-1][0])
            written = [(delimiter, at) for delimiter, at in found if not is_comment(lines[at])]
            fitting = [(one, at) for one, at in found if len(header_cells(lines[at], one)) == len(split(line, one))]
            if (written or fitting) and any(map(is_number, cells)):
                return (written or fitting)[-1]
    return next((one for one in reversed(found) if not is_comment(lines[one[1]])), None)


def _are_names_and_units(lines: list[str], upper: int, lower: int, delimiter: str, is_header: bool = False) -> bool:
    """Whether the `upper` line holds the columns' names and the `lower` one their units."""
    names, units = header_cells(lines[upper], delimiter), header_cells(lines[lower], delimiter)
    words = [unit for unit in units if _is_text(unit)]
    if len(names) != len(units) or not words or sum(map(_is_text, names)) < min(2, len(names)):
        return False
    if is_header and not is_comment(lines[lower]):
        return not any(WRITTEN_DATE.match(unit) or (is_number(unit) and unit != "1") for unit in units)
    if is_comment(lines[upper]) and not is_comment(lines[lower]) and not is_header:
        return False
    is_repetitive = len(set(units)) <= len(units) / 2 and len(words) > len(units) / 2
    return is_repetitive or all(_UNIT.fullmatch(unit) for unit in units)


def _guessed_header(lines: list[str], filled: list[int], body: list[int], width: int) -> tuple[str, int | None]:
    delimiter = _delimiter(lines[body[-1]])
    body = body[_headings(lines, body, delimiter) :]
    rows = [split(lines[index], delimiter) for index in body[:3]]
    if len(rows) > 1 and _numbers_columns(rows, width):
        return delimiter, body[0]
    before = filled.index(body[0]) - 1
    if before >= 0:
        cells = header_cells(lines[filled[before]], delimiter)
        named = len(cells) - next((count for count, cell in enumerate(reversed(cells)) if cell), 0)
        has_row_names = bool(rows[0]) and (_is_text(rows[0][0]) or lines[body[0]].startswith('"'))
        # A title that a spreadsheet padded with empty cells names only its first.
        if (len(cells) == len(rows[0]) and (named > 1 or len(cells) == 1)) or (
            len(cells) == len(rows[0]) - 1 and has_row_names
        ):
            return delimiter, filled[before]
    return delimiter, None


def _delimiter(line: str) -> str:
    if len(line.split()) > 1 and "\t" not in line and not any(map(_is_text, line.split())) and ", " not in line:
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
        if words == 1 and not any(cells[1:]) and not WRITTEN_DATE.match(cells[0]):  # Padded by a spreadsheet.
            is_title |= sum(map(_is_text, split(lines[body[count + 1]], delimiter))) > labels
        is_title |= len(cells) <= 2 and len(cells) < len(last) / 2  # Such as a count of the rows.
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
    if WRITTEN_DATE.match(corner):  # A row of data, whatever its numbers.
        return False
    if _is_text(corner) and _CORNER.search(corner) and not _CORNER.search(second[0]):
        return True
    if not is_number(corner) and counts_up(first[1:]) and (corner or second[0]):
        return True
    cells = [cell for cell in first if cell]
    is_printed_otherwise = not all(cell.lstrip("-").isdecimal() for cell in second[-len(cells) :])
    return (len(cells) > 2 or len(rows) > 2 and width == 2) and counts_up(cells) and is_printed_otherwise


def with_row_names(header: list[str], rows: list[str], delimiter: str) -> list[str]:
    """The header, with a name added for the column of row names if it lacks one, as R's tables do."""
    labels = [split(row, delimiter)[0] for row in rows[:50]]
    return ["", *header] if all(map(_is_text, labels)) or (counts_up(labels) and rows[0].startswith('"')) else header
