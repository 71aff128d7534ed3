"""Another system's files, gathered one at a time into the sums of each type."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from l96run.diagnostics.systems.sums import TypeSums
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.series import Series
from l96run.inputs.layouts.innovations.splitting import Key
from l96run.runtime.arrays import Block

MOST_JOINED_ROWS = 100_000
"""A joined series keeps its rows up to this many, for the tests that follow single stations. After that, only sums."""


@dataclass
class TypeRecord:
    key: Key
    in_file: int = 0
    is_wanted: bool = False
    has_channels: bool = False
    used: TypeSums = field(default_factory=TypeSums)
    evaluated: TypeSums = field(default_factory=lambda: TypeSums(is_assimilated=False))
    rows: list[Block] = field(default_factory=list)
    """Those that were used, file by file, as long as they are kept."""
    station_names: dict[float, str] = field(default_factory=dict)
    are_numbered: bool = True
    channel: float = np.nan


class Collection:
    """The first `burn_in` cycles are left out of the sums."""

    def __init__(self, files: Sequence[Any], choices: Choices, burn_in: int = 0) -> None:
        series = Series(files, choices)
        self.choices, self.burn_in, self.notes, self.digests = choices, burn_in, series.notes, series.digests
        self.system, self.has_window, self.cycles = series.system, series.has_window, series.cycles
        self.types = {name: TypeRecord(one.key, one.in_file) for name, one in series.types.items()}
        kinds, records = list(series.types.values()), list(self.types.values())
        keeps_rows = len(files) == 1 or sum(kind.used for kind in kinds) <= MOST_JOINED_ROWS
        for piece in series.pieces():
            code = 2 * piece.pop("type") + piece.pop("evaluated")
            order = np.argsort(code, kind="stable")
            for own in np.split(order, np.flatnonzero(np.diff(code[order])) + 1):
                number, is_evaluated = divmod(code[own[0]], 2)
                kind, record = kinds[number], records[number]
                rows = {name: values[own] for name, values in piece.items() if name in (*kind.columns, "station")}
                if (scored := rows["cycle"] >= burn_in).any():
                    sums = record.evaluated if is_evaluated else record.used
                    sums.add({name: values[scored] for name, values in rows.items()})
                if keeps_rows and not is_evaluated and rows.keys() >= {"omb", "oma"}:
                    record.rows.append(rows)
                    record.are_numbered = kind.are_numbered
        named = [record for record in records if record.rows]
        if named and (len(files) == 1 and not self.has_window or self.cycles > 1):
            codes = np.unique(np.concatenate([rows["station"] for record in named for rows in record.rows]))
            named[0].station_names = series.station_names(codes)
            for record in named:
                record.station_names = named[0].station_names

    @classmethod
    def of(cls, files: Sequence[Any], choices: Choices, burn_in: int = 0) -> "Collection":
        return cls(files, choices, burn_in)
