"""Tables, JSON and CSV on standard output. Users' text is never taken for markup, a control code or a formula."""

import csv
import json
import math
import os
import shutil
import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from l96run.cli.columns import with_new_keys_last
from l96run.runtime.errors import printable
from l96run.runtime.text_files import csv_cell


def number(value: Any, digits: int = 3) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    return f"{value:.{digits}f}" if value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e4 else f"{value:.2g}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def with_margin(value: float | None, margin: float | None) -> str:
    if value is None or margin is None or math.isnan(margin):
        return number(value)
    if 0.01 <= max(abs(value), margin) < 1e4:
        return f"{value:.3f} ± {margin:.3f}"
    return f"{number(value)} ± {margin:.2g}"


def _width(text: str) -> int:
    if all(ord(character) < 0x300 for character in text):
        return len(text)
    from rich.cells import cell_len  # Slow to import, and only wide characters need it.

    return cell_len(text)


def _column_widths(lines: Sequence[Sequence[str]]) -> list[int]:
    return [max(_width(printable(cell)) for cell in column) for column in zip(*lines, strict=True)]


def table_width(header: Sequence[str], rows: Sequence[Sequence[str]]) -> int:
    return sum(_column_widths([header, *rows])) + 2 * (len(header) - 1)


def print_table(header: Sequence[str] | None, rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Columns after the first `text_columns` are aligned right. No cell is ever cut short."""
    lines = [header, *rows] if header else rows
    widths, has_bold = _column_widths(lines), sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
    for cells in lines:
        padded = []
        for index, (cell, width) in enumerate(zip(map(printable, cells), widths, strict=True)):
            gap = " " * (width - _width(cell))
            padded.append(cell + gap if index < text_columns else gap + cell)
        line = "  ".join(padded).rstrip()
        print(f"\x1b[1m{line}\x1b[0m" if has_bold and cells is header else line)


def print_wrapped(text: str, indent: str = "", width: int | None = None) -> None:
    """Print text wrapped between words. Piped and without a `width`, it stays one line, so that grep sees it whole."""
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns, width or 110)
    wrapper = textwrap.TextWrapper(
        width or 10**6, indent, indent + "  ", break_long_words=False, break_on_hyphens=False
    )
    print(wrapper.fill(printable(text)))


def print_records(records: Sequence[Mapping[str, Any]], as_json: bool) -> None:
    """Print the records as JSON lines, or else as CSV."""
    if as_json:
        for record in records:
            print(json.dumps(dict(record), allow_nan=False))
        return
    if any("fields" in record for record in records):
        from l96run.diagnostics.summary import flattened

        records = list(map(flattened, records))
    keys = list(dict.fromkeys(key for record in records for key in record))
    keys = with_new_keys_last(keys)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    if records:
        writer.writerow(map(csv_cell, keys))
    writer.writerows([csv_cell(record.get(key)) for key in keys] for record in records)
