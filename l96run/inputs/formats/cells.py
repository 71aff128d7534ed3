"""Rows, cells and numbers of a text table."""

import csv
import math
import re

from l96run.runtime.errors import InputError, excerpt

SPACES = " "
# The comma comes late: in a row such as 1,5;2,5 it is the decimal mark.
DELIMITERS = (";", "\t", "|", ",", SPACES)

_MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/[AVD]\b|[A-Z/0]+[!?]|#+[,;\t])")
_QUOTED_OR_WORD = re.compile(r"'[^']*'(?!\S)|\S+")
"""Fortran and ODB pad their text with spaces, between single quotes."""
_LIKE_A_DATE = re.compile(r"[0-9]{1,4}([-./ ])(\w{1,9})\1[0-9]{2,4}\b")
_NUMBER = re.compile(r"([-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+))(?:[eEdD]([-+]?[0-9]{1,4})|([-+][0-9]{3}))?")


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not _SPREADSHEET_ERROR.match(line)


def split(line: str, delimiter: str, strips: bool = True) -> list[str]:
    if '"' in line:
        line = " ".join(line.split()) if delimiter == SPACES else line
        try:
            return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        except csv.Error:
            return [line]
    if delimiter == SPACES and "'" in line:
        return _QUOTED_OR_WORD.findall(line)
    cells = line.split(None if delimiter == SPACES else delimiter)
    return [cell.strip() for cell in cells] if strips else cells


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


class NumberReader:
    """Reads one file's numbers. Point and comma together would mean that one of them groups thousands."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._first_with: dict[str, tuple[int, str]] = {}

    def fault(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._name}, line {line}: {problem}")

    def read(self, cell: str, line: int, column: str) -> float:
        """The number, or NaN for a missing value."""
        match = _NUMBER.fullmatch(cell)
        if match is None:
            if is_missing(cell):
                return math.nan
            if _LIKE_A_DATE.match(cell):
                raise self.fault(line, f"{column} {excerpt(cell)} is not a number; write a date as 2024-01-31 06:00")
            raise self.fault(line, f"{column} {excerpt(cell)} is not a number; write one such as 1.5 or -2e-3")
        digits = match[1]
        mark = "," if "," in digits else "." if "." in digits else None
        if mark and mark not in self._first_with:
            for other_line, other in self._first_with.values():
                raise self.fault(
                    line,
                    f"{excerpt(cell)} and {excerpt(other)} (line {other_line}) mix comma and point; "
                    "use one decimal mark, and no thousands separator",
                )
            self._first_with[mark] = line, cell
        value = float(f"{digits.replace(',', '.')}e{match[2] or match[3] or 0}")
        if abs(value) > 1e100:
            raise self.fault(line, f"{column} {excerpt(cell)} is too large; leave a missing value empty")
        return value
