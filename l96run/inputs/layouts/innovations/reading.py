"""Read one cycle's file, or GSI's pair of them, by the conventions of the system that wrote it."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from l96run.inputs.formats import obs_seq
from l96run.inputs.formats.detection import Hints, read_file
from l96run.inputs.formats.in_memory import digest_of, table_of
from l96run.inputs.formats.table import Table
from l96run.inputs.layouts.innovations import dart, gsi, ioda, odb
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.roles import NAMES
from l96run.inputs.layouts.innovations.rows import Group, groups_of
from l96run.inputs.layouts.innovations.sheet import Sheet
from l96run.inputs.layouts.innovations.splitting import Splitter
from l96run.inputs.layouts.innovations.tables import table_sheet
from l96run.inputs.layouts.names import plain, roles_among
from l96run.runtime.errors import InputError

SIZE_LIMIT = 2**35
"""Of one file, in bytes. An obs_seq.final with a million observations and 80 members has 4.5 GB."""
IN_MEMORY = "the data"
_KNOWN = {
    plain(name)
    for names in (*NAMES.values(), dart.FIELDS.values(), gsi.COLUMNS, ioda.COLUMNS, odb.COLUMNS)
    for name in names
}


class Source(NamedTuple):
    data: Any
    """A path, or what a Python caller gives in its place."""
    analysis: Any = None
    """The anl file that goes with a ges file."""


@dataclass
class Innovations:
    system: str
    groups: list[Group]
    digests: dict[str, str]
    left_out: Counter[str]
    """How many observations, by reason."""
    notes: list[str]
    has_window: bool
    """Whether it is a real system's, whose times lie within the window of a cycle."""


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def paired(files: Sequence[Any]) -> list[Source]:
    """With each ges file and its anl file as one source, as far as their names tell."""
    loops: dict[str, dict[int, int]] = {}
    for number, file in enumerate(files):
        stem, loop = gsi.outer_loop(file) if is_path(file) else ("", None)
        if loop is not None:
            loops.setdefault(stem, {}).setdefault(loop, number)
    partners = {found[1]: found[max(found)] for found in loops.values() if 1 in found and len(found) > 1}
    for found in loops.values():
        if len(found) > 2:
            middle = files[found[sorted(found)[1]]]
            raise InputError(f"{middle}: is of an outer loop between the first and the last; leave it out")
    taken = set(partners.values())
    return [
        Source(file, files[partners[number]] if number in partners else None)
        for number, file in enumerate(files)
        if number not in taken
    ]


def read_innovations(source: Source, choices: Choices, splitter: Splitter) -> Innovations:
    tables = [_table(data, choices) for data in source if data is not None]
    left_out, groups, notes = Counter[str](), list[Group](), list[str]()
    if len(tables) > 1 and not all(map(gsi.is_gsi, tables)):
        problem = f"is named as the analysis of {tables[0].name}, but only GSI's files are paired"
        raise tables[1].fault(f"{problem}; put OMB and OMA in one table")
    with np.errstate(all="ignore"):
        for sheet in _sheets(tables, choices):
            groups += groups_of(sheet, choices, splitter, left_out) if sheet.size else []
            notes += sheet.notes
    digests = {table.name: table.digest for table in tables}
    notes += [text for table in tables for _, text in table.remarks]
    return Innovations(sheet.system, groups, digests, left_out, notes, sheet.has_window)


def _sheets(tables: list[Table], choices: Choices) -> Iterable[Sheet]:
    table = tables[0]
    if table.system == obs_seq.SYSTEM:
        return [dart.dart_sheet(table, choices)]
    if gsi.is_gsi(table):
        return gsi.gsi_sheets(table, tables[1] if len(tables) > 1 else None, choices)
    if ioda.is_ioda(table):
        return ioda.ioda_sheets(table, choices)
    return [(odb.odb_sheet if odb.is_odb(table) else table_sheet)(table, choices)]


def _table(data: Any, choices: Choices) -> Table:
    if not is_path(data):
        table = table_of(data, IN_MEMORY)
        table.digest = digest_of(table)
        return table
    mentioned = {plain(str(name)) for name in choices.names}
    is_by_number = any(isinstance(name, int) for name in choices.names)
    synonyms = NAMES | {role: (plain(str(name)),) for role, name in choices.columns.items()}

    def is_needed(name: str) -> bool:
        words = {plain(name), plain(name.partition("/")[0])}
        return is_by_number or plain(name) in _KNOWN or bool(words & mentioned) or bool(ioda.GROUPS.match(name))

    def is_header(cells: list[str]) -> bool:
        roles = roles_among(cells, synonyms).keys()
        return len(roles) >= 3 or {"omb"} < roles

    hints = Hints(4, is_header=is_header, limit=SIZE_LIMIT, only=is_needed, valid_ranges=False)
    return read_file(data, hints)
