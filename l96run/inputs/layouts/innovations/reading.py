"""Read each file, or GSI's pair of them, by the conventions of the system that wrote it."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from l96run.inputs.formats import obs_seq
from l96run.inputs.formats.detection import Hints, read_file
from l96run.inputs.formats.in_memory import digest_of, table_of
from l96run.inputs.formats.table import NoObservations, Table
from l96run.inputs.layouts.innovations import dart, gsi, ioda, odb
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.roles import NAMES
from l96run.inputs.layouts.innovations.sheet import Sheet
from l96run.inputs.layouts.innovations.tables import screen_by_flag, table_sheet
from l96run.inputs.layouts.names import plain, roles_among
from l96run.runtime.errors import InputError

SIZE_LIMIT = 2**35
"""Of one file, in bytes. An obs_seq.final with a million observations and 80 members has 4.5 GB."""
IN_MEMORY = "the data"
_ROWS = ("Location", "nlocs", "nobs")
"""What JEDI and GSI call the axis of their observations."""
_KNOWN = {
    plain(name)
    for names in (*NAMES.values(), dart.FIELDS.values(), gsi.COLUMNS, ioda.COLUMNS, odb.COLUMNS)
    for name in names
}


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def read_files(files: Sequence[Any], choices: Choices, notes: list[str]) -> Iterator[list[Table]]:
    """The table of each file, or those of a ges file and its anl file. A series goes on past an empty file."""
    loops: dict[str, dict[int, int]] = {}
    for number, file in enumerate(files):
        stem, loop = gsi.outer_loop(file) if is_path(file) else ("", None)
        if loop is not None:
            loops.setdefault(stem, {}).setdefault(loop, number)
    later = {found[1]: [found[loop] for loop in sorted(found)[1:]] for found in loops.values() if 1 in found}
    followers = {number for numbers in later.values() for number in numbers}
    waiting = [number for number in range(len(files)) if number not in followers]
    for number in waiting:
        partners = later.get(number, [])
        try:
            table = _table(files[number], choices, IN_MEMORY if len(files) == 1 else f"item {number} of {IN_MEMORY}")
        except NoObservations as error:
            if len(files) == 1:
                raise
            notes.append(f"{error}, and is passed over")
            continue
        if partners and not gsi.is_gsi(table):
            if gsi.outer_loop(files[partners[-1]])[1] == gsi.LAST_LOOP:
                problem = f"is named as the analysis of {table.name}, but only GSI's files are paired"
                raise InputError(f"{files[partners[-1]]}: {problem}; put OMB and OMA in one table")
            waiting[waiting.index(number) + 1 : 0], partners = partners, []  # Their numbers count something else.
        if len(partners) > 1:
            raise InputError(f"{files[partners[0]]}: is of an outer loop between the first and the last; leave it out")
        yield [table, *(_table(files[partner], choices, "") for partner in partners)]


def sheets_of(tables: list[Table], choices: Choices) -> Iterator[Sheet]:
    table = tables[0]
    if table.system == obs_seq.SYSTEM:
        sheets: Iterable[Sheet] = [dart.dart_sheet(table, choices)]
    elif gsi.is_gsi(table):
        sheets = gsi.gsi_sheets(table, tables[1] if len(tables) > 1 else None, choices)
    elif ioda.is_ioda(table):
        sheets = ioda.ioda_sheets(table, choices)
    elif odb.is_odb(table):
        sheets = [odb.odb_sheet(table, choices)]
    else:
        yield table_sheet(table, choices)
        return
    for sheet in sheets:
        if sheet.roles.keys() & {"flag", "used"}:  # The user's flag replaces the system's own.
            sheet.rejections, sheet.is_evaluated = [], False
            screen_by_flag(sheet)
        yield sheet


def _table(data: Any, choices: Choices, name: str) -> Table:
    """The table of a path, or of data in memory, which are then called `name`."""
    table = _from_path(data, choices) if is_path(data) else table_of(data, name)
    table.digest = table.digest or digest_of(table)
    sizes = [math.prod(field.shape) for field in table.fields.values()]
    lengths = (zip(field.dims, field.shape, strict=False) for field in table.fields.values())
    if sizes and (not any(sizes) or any(not dict(axes).get(axis, 1) for axes in map(list, lengths) for axis in _ROWS)):
        raise NoObservations(f"{table.name}: holds no observations")
    return table


def _from_path(path: Any, choices: Choices) -> Table:
    mentioned = {plain(str(name)) for name in choices.names}
    is_by_number = any(isinstance(name, int) for name in choices.names)
    synonyms = NAMES | {role: (plain(str(name)),) for role, name in choices.columns.items()}

    def is_needed(name: str) -> bool:
        words = {plain(name), plain(name.partition("/")[0])}
        return is_by_number or plain(name) in _KNOWN or bool(words & mentioned) or bool(ioda.GROUPS.match(name))

    def is_header(cells: list[str]) -> bool:
        roles = roles_among(cells, synonyms).keys()
        return len(roles) >= 3 or {"omb"} < roles

    wanted = frozenset(str(name) for name in choices.names if isinstance(name, int) or "/" in name)
    hints = Hints(4, wanted, is_header, limit=SIZE_LIMIT, only=is_needed, valid_ranges=False)
    return read_file(path, hints)
