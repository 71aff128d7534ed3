"""Another system's files, gathered one at a time into the sums of each type."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from l96run.diagnostics.systems.sums import TypeSums
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.reading import Innovations, Source, paired, read_innovations
from l96run.inputs.layouts.innovations.rows import Group
from l96run.inputs.layouts.innovations.splitting import MOST_GROUPS, Key, Splitter
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError, excerpt, named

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


class _Period(NamedTuple):
    """Of one file: its first and last time, its types, and what tells its observations from others."""

    first: float
    last: float
    is_dated: bool
    keys: frozenset[Key]
    places: int
    digests: tuple[str, ...]

    @property
    def middle(self) -> float:
        return (self.first + self.last) / 2

    def overlaps(self, other: "_Period") -> bool:
        return self.is_dated and (self.first <= other.middle <= self.last or other.first <= self.middle <= other.last)


class Collection:
    """The first `burn_in` cycles are left out of the sums."""

    def __init__(self, choices: Choices, burn_in: int = 0) -> None:
        self.choices, self.burn_in = choices, burn_in
        self.system, self.has_window, self.keeps_rows = "", False, True
        self.cycles = self._kept_rows = self._first_cycle = 0
        self.digests: dict[str, str] = {}
        self.left_out = Counter[str]()
        self._records: dict[Key, TypeRecord] = {}
        self._notes: dict[str, None] = {}
        self._splitter = Splitter(choices.by)
        self._current: list[_Period] = []
        """The files of the latest cycle."""

    @classmethod
    def of(cls, files: Sequence[Any], choices: Choices, burn_in: int = 0) -> "Collection":
        """Files that turn out not to be in order of time are read again, in that order."""
        sources, collection = paired(files), cls(choices, burn_in)
        times = [collection._read(source) for source in sources]
        if np.isfinite(times).all() and (np.diff(times) < 0).any():
            collection = cls(choices, burn_in)
            for index in np.argsort(times, kind="stable"):
                collection._read(sources[index])
        collection._check(next(iter(collection.digests)))
        return collection

    def _read(self, source: Source) -> float:
        """Returns the time of the file, if it tells."""
        found = read_innovations(source, self.choices, self._splitter)
        name = next(iter(found.digests))
        if self.system not in ("", found.system):
            raise InputError(f"{name}: is not from the same system as the files before it; diagnose it on its own")
        self.system, self.has_window = found.system, found.has_window
        self.digests |= found.digests
        self.left_out += found.left_out
        self._notes |= dict.fromkeys(found.notes)
        blocks = [block for group in found.groups for block in (group.used, group.evaluated) if block["cycle"].size]
        labels = np.unique(np.concatenate([np.empty(0), *(np.unique(block["cycle"]) for block in blocks)]))
        period = _period(found, blocks, labels)
        if blocks:
            self._begin_cycles(period, labels.size, name)
        self._kept_rows += sum(group.used["cycle"].size for group in found.groups)
        if self.keeps_rows and len(self.digests) > len(found.digests) and self._kept_rows > MOST_JOINED_ROWS:
            self.keeps_rows = False
            for record in self._records.values():
                record.rows, record.station_names = [], {}
        for group in found.groups:
            self._add(group, labels)
        if len(self._records) > MOST_GROUPS:
            raise InputError(f"{name}: takes the series over {MOST_GROUPS:,} groups; give {named('by')} wider bins")
        return period.middle

    def _begin_cycles(self, period: _Period, count: int, name: str) -> None:
        """A file of the same time as the last one, but of other types, belongs to the same cycle."""
        same_time = [other for other in self._current if other.overlaps(period)]
        for other in same_time:
            if self.system == "GSI" and other.places == period.places and other.digests != period.digests:
                problem = "holds the same observations as another file, in another outer loop"
                raise InputError(f"{name}: {problem}; put ges in the name of the first, and anl in that of the last")
        if same_time and not any(other.keys & period.keys for other in self._current):
            self._current.append(period)
        else:
            if same_time:
                self._notes["some files hold the same types for the same time, and each still counts as a cycle"] = None
            self._current, self._first_cycle = [period], self.cycles
        self.cycles = max(self.cycles, self._first_cycle + count)

    def _add(self, group: Group, labels: Array) -> None:
        record = self._records.get(group.key) or self._records.setdefault(group.key, TypeRecord(group.key))
        record.in_file += group.in_file
        record.is_wanted |= group.is_wanted
        for sums, rows in ((record.used, group.used), (record.evaluated, group.evaluated)):
            rows = rows | {"cycle": self._first_cycle + np.searchsorted(labels, rows["cycle"])}
            scored = rows["cycle"] >= self.burn_in
            if scored.any():
                sums.add(rows if scored.all() else {name: values[scored] for name, values in rows.items()})
            if "channel" in rows and scored.size:
                record.channel = np.fmin(record.channel, np.fmin.reduce(rows["channel"]))
                record.has_channels |= bool((rows["channel"] > record.channel).any())
            if self.keeps_rows and sums is record.used and scored.size and rows.keys() >= {"omb", "oma"}:
                record.rows.append(rows)
                record.station_names |= group.station_names()
                record.are_numbered &= group.are_numbered

    def _check(self, name: str) -> None:
        for column in self._splitter.unseen:
            raise InputError(f"{name}: has no {excerpt(column)} for {named('by')}; name one of its columns")
        if not self.cycles:
            reasons = "".join(f"; {note}" for note in self._reasons())
            hint = f". {named('keep', 'COLUMN=VALUE')} says which rows to use" * bool(reasons)
            raise InputError(f"{name}: has no observation to diagnose{reasons}{hint}")

    def _reasons(self) -> list[str]:
        return [
            f"{count:,} {'observation is' if count == 1 else 'observations are'} left out: {reason}"
            for reason, count in self.left_out.items()
            if count
        ]

    @property
    def notes(self) -> list[str]:
        notes = [*self._notes, *self._reasons()]
        if mixed := [name for name, record in self.types.items() if record.has_channels]:
            which = f"{mixed[0]} holds" if len(mixed) == 1 else f"{len(mixed)} types hold"
            notes.append(f"{which} several channels, whose errors differ; {named('by', 'channel')} judges each")
        return notes

    @property
    def types(self) -> dict[str, TypeRecord]:
        """By name, which has the variable only if there is more than one."""
        records = sorted((one for one in self._records.values() if one.is_wanted), key=lambda one: one.key.order())
        has_variables = len({key.variable for key in self._records}) > 1
        return {
            "/".join(filter(None, (one.key.type, one.key.variable * has_variables, *one.key.parts))): one
            for one in records
        }


def _period(found: Innovations, blocks: list[Block], labels: Array) -> _Period:
    column = next((name for name in ("date", "time") if blocks and all(name in block for block in blocks)), "cycle")
    times = np.concatenate([[np.nan], *(block[column] for block in blocks)])
    is_dated = column == "date"
    if found.system == "GSI" and is_dated:  # The windows of hourly analyses overlap, and GSI gives the analysis time.
        times = labels
    places = hash(tuple((group.key, group.in_file) for group in found.groups))
    keys = frozenset(group.key for group in found.groups)
    first, last = float(np.fmin.reduce(times)), float(np.fmax.reduce(times))
    return _Period(first, last, is_dated, keys, places, tuple(found.digests.values()))
