"""A sheet of Excel or OpenDocument. Its cells are read as a text table's, with any title, header and units."""

import csv
import datetime
import io
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum

from l96run.inputs.formats.content import Content, Hints
from l96run.inputs.formats.isolation import isolated
from l96run.inputs.formats.table import Table, is_unnamed
from l96run.inputs.formats.text_table import read_text
from l96run.runtime.errors import InputError, excerpt, suggestion
from l96run.runtime.text_files import made_plain


def read(content: Content, hints: Hints) -> Table:
    sheet, (text, is_set_in) = isolated(lambda whole: _as_text(whole, content, hints), content, unpacks=True)
    table = read_text(made_plain(text), content.name, hints)
    table.format, table.sheet = f"workbook, sheet {excerpt(sheet)}", sheet
    if is_set_in and all(map(is_unnamed, table.fields)):
        table.doubt_of_order = "the empty rows above and columns beside its numbers are taken for a margin, not cycles"
    return table


def _as_text(whole: bytes, content: Content, hints: Hints) -> tuple[str, tuple[str, bool]]:
    """The sheet's name, its text with a line for each row, and whether it has a margin above and to the left."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(whole))
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if hints.sheet is not None and hints.sheet not in names:
        raise InputError(f"{content.name}: has no sheet {excerpt(hints.sheet)}; {suggestion(hints.sheet, names)}")
    found = {}
    for name in names if hints.sheet is None else [hints.sheet]:
        sheet = book.get_sheet_by_name(name)
        content.check_size(8 * sheet.height * sheet.width, is_unpacked=True)
        rows = sheet.to_python()
        if any(type(cell) in (int, float) for row in rows for cell in row) or len(names) == 1:
            top, left = sheet.start or (0, 0)
            found[name] = ("\n" if left else '""\n') * top + _lines(rows), bool(top and left)
    if len(found) > 1:
        raise InputError(
            f"{content.name}: has numbers in the sheets {', '.join(map(excerpt, found))}; name one as 'sheet' under "
            "'file', or save it in a file of its own"
        )
    if not found:
        raise InputError(f"{content.name}: holds no numbers")
    return found.popitem()


def _lines(rows: list[list[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=";", lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, datetime.datetime):  # It is stored in days, so a sum of them is a little off.
        return (value + datetime.timedelta(milliseconds=500)).isoformat(timespec="seconds")
    return repr(value).removesuffix(".0") if isinstance(value, float) else " ".join(str(value).split())
