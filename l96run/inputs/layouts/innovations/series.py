"""Another system's files as one series, which is the same however its rows are split among them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from l96run.inputs.formats.table import Table
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.cycles import SeriesFile, Survey, align, name_instruments
from l96run.inputs.layouts.innovations.reading import is_path, read_files, sheets_of
from l96run.inputs.layouts.innovations.roles import PLACES
from l96run.inputs.layouts.innovations.rows import EVALUATED, LEFT_OUT, UNWANTED, USED, rows_of
from l96run.inputs.layouts.innovations.splitting import MOST_GROUPS, Key, Splitter, too_many_groups
from l96run.inputs.layouts.innovations.spool import Spool, Spooled
from l96run.inputs.layouts.innovations.stations import StationCodes
from l96run.inputs.layouts.innovations.tables import UNKNOWN
from l96run.inputs.layouts.labels import mixed, near_twins, occurrences
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError, excerpt, named

PIECE_ROWS = 2**16
_WEIGHTLESS = 1e12
"""An observation counts as switched off if its R is this many times its type's mean OMB²."""
_TWO_RUNS = "files hold the same stations in the same cycles; if one run follows another, number their cycles apart"
_OTHER_LOOP = (
    "holds the same observations as {}, in another outer loop; put ges in the name of the first, and anl in that of "
    "the last"
)


@dataclass
class SeriesType:
    """A type of observation, or one of the groups that it is split into."""

    key: Key
    in_file: int = 0
    used: int = 0
    evaluated: int = 0
    columns: set[str] = field(default_factory=set)
    """The columns in which it has any value."""
    are_numbered: bool = True
    """Whether the codes of its stations are the files' own numbers."""


class _Totals(NamedTuple):
    """The counts of one type's rows, and of the used ones that have an R, and the sum of their OMB²."""

    in_file: float
    wanted: float
    used: float
    with_r: float
    omb_squared: float


class _Part(NamedTuple):
    """The rows of one sheet that count, in order of cycle."""

    rows: Spooled
    labels: Array
    starts: Array
    """The first row of each cycle, and the end."""


class Series:
    """Each file is read once. Its rows wait on disk until all have been seen, since cycles and bins depend on all."""

    def __init__(self, files: Sequence[Any], choices: Choices) -> None:
        self.choices, self.system, self.has_window = choices, "", False
        self.digests: dict[str, str] = {}
        self._notes, self._left_out = list[str](), Counter[str]()
        self._files, self._parts, self._copies = list[SeriesFile](), list[_Part](), dict[Any, str]()
        self._splitter, self._survey, self._spool = Splitter(choices.by), Survey(), Spool()
        self._stations = StationCodes()
        with np.errstate(all="ignore"):
            for tables in read_files(files, choices, self._notes):
                self._read(tables, all(map(is_path, files)))
            self._refuse_if(not self._files)
            align(self._files, self._survey, self.has_window, self._notes)
            if self.system == "JEDI":
                name_instruments(self._files)
            self._sort(self._totals())
            self._count()
        self.notes = list(dict.fromkeys([*self._notes, *self._reasons()]))

    def _read(self, tables: list[Table], are_paths: bool) -> None:
        name, survey, parts, timing = tables[0].name, Survey(), [], ""
        whens, kinds, content = [], Counter[int](), 0
        for sheet in sheets_of(tables, self.choices):
            if self.system not in ("", sheet.system):
                raise InputError(f"{name}: is not from the same system as the files before it; diagnose it on its own")
            self.system, self.has_window = sheet.system, sheet.has_window
            if sheet.size:
                groups = self._splitter.columns(sheet)
                rows, timing = rows_of(sheet, self.choices, groups["kind"], self._left_out)
                rows["station"] = self._stations.first_codes(sheet, rows)
                survey.add(rows)
                self._survey.add(rows)
                parts.append(self._spool.write(rows | groups))
                whens.append(np.unique(rows["when"][rows["status"] > LEFT_OUT]))
                kinds += Counter(dict(enumerate(np.bincount(groups["kind"]).tolist())))
                said = (rows[key] + 0.0 for key in sorted(rows) if key != "line")
                content += int(mixed(groups["kind"] + 0.0, *said).astype(np.uint64).sum())
            self._notes += sheet.notes
        self._notes[:] = dict.fromkeys([*self._notes, *(text for table in tables for _, text in table.remarks)])
        self.digests |= {table.name: table.digest for table in tables}
        if parts:
            self._refuse_copy(
                name, [content, *(table.digest for table in tables if are_paths)], "is a copy of {}; give it once"
            )
            if self.system == "GSI" and timing != "none":
                self._refuse_copy(name, [(survey.first, frozenset(kinds.items()), survey.visits)], _OTHER_LOOP)
            rule, has_channels = survey.rule(timing, self.has_window), any("channel" in one.names for one in parts)
            cycles = np.unique(rule(np.concatenate(whens)))
            self._files.append(
                SeriesFile(name, timing, survey.first, survey.last, rule, cycles, frozenset(kinds), has_channels, parts)
            )

    def _refuse_copy(self, name: str, marks: list[Any], problem: str) -> None:
        for other in filter(None, map(self._copies.get, marks)):
            raise InputError(f"{name}: " + ("is given twice; give it once" if other == name else problem.format(other)))
        self._copies |= dict.fromkeys(marks, name)

    def _grouped(self) -> Iterator[tuple[int, Block, list[Key], Array]]:
        """For each sheet: the number of its file, its rows, their keys, and the index of each row's key."""
        kinds, instruments = self._splitter.kinds, dict[str, set[str]]()
        for file in self._files:
            for kind in file.kinds:
                instruments.setdefault(kinds[kind][0], set()).add(file.instrument)
        if shared := [name for name, found in instruments.items() if len(found) > 1]:
            self._notes.append(f"files with different names hold {shared[0]}, and are taken for different instruments")
        for number, file in enumerate(self._files):
            types = [f"{file.instrument}/{name}".lstrip("/") if name in shared else name for name, _ in kinds]
            for rows in map(self._spool.read, file.parts):
                yield number, rows, *self._splitter.groups(rows, types)

    def _totals(self) -> dict[Key, _Totals]:
        for split in self._splitter.splits:
            if not split.is_seen:
                name = self._files[0].name
                raise InputError(f"{name}: has no {excerpt(split.column)} for {named('by')}; name one of its columns")
        totals: dict[Key, Array] = {}
        for _, rows, keys, index in self._grouped():
            is_used = rows["status"] == USED
            squares = np.where(is_used, rows.get("omb", 0) ** 2, 0)
            terms = np.ones(index.size), rows["status"] > UNWANTED, is_used, is_used & (rows.get("r", 0) > 0), squares
            for key, *sums in zip(keys, *(np.bincount(index, term) for term in terms), strict=True):
                totals[key] = totals.get(key, 0) + np.array(sums)
            if len(totals) > MOST_GROUPS:
                raise too_many_groups()
        return {key: _Totals(*sums) for key, sums in totals.items()}

    def _sort(self, totals: dict[Key, _Totals]) -> None:
        """Name the types, and keep the rows that count, in order of cycle."""
        keys = sorted((key for key, sums in totals.items() if sums.wanted), key=Key.order)
        has_variables, numbers = len({key.variable for key in totals}) > 1, {key: at for at, key in enumerate(keys)}
        self.types = {
            "/".join(filter(None, (key.type, key.variable * has_variables, *key.parts))): SeriesType(
                key, int(totals[key].in_file)
            )
            for key in keys
        }
        self._notes += near_twins(sorted({key.type for key in keys}), "the types")
        self._notes += near_twins(sorted({key.variable for key in keys}), "the variables")
        self._notes += near_twins(sorted({part for key in keys for part in key.parts}), "the groups")
        self._notes += near_twins(sorted(self._stations.labels.values()), "the stations")
        spool = Spool()
        for number, rows, own, index in self._grouped():
            status = rows.pop("status")
            sums = _Totals(*np.array([totals[key] for key in own]).T)
            with_r, mean_square = np.take(sums.with_r, index), np.take(sums.omb_squared / sums.used, index)
            r = rows.get("r", np.full(index.size, np.nan))
            if ((r == 0) & (with_r == 0) & (status > LEFT_OUT)).any():
                self._notes.append("an R of 0 is taken to be unknown")
            # A type that has no R at all is still diagnosed, as far as that goes.
            is_weightless = (r > _WEIGHTLESS * mean_square) & (mean_square > 0)
            for reason, fails in (("no R", ~(r > 0) & (with_r > 0)), ("no weight, as R is so large", is_weightless)):
                self._left_out[reason] += int(np.count_nonzero(fails & (status == USED)))
                status[fails & (status == USED)] = LEFT_OUT
            rows |= {"r": np.where(r > 0, r, np.nan)} if "r" in rows else {}
            rows |= {"type": np.array([numbers.get(key, -1) for key in own])[index], "evaluated": status == EVALUATED}
            kept = np.flatnonzero(status > LEFT_OUT)
            cycle = self._files[number].rule(rows.pop("when")[kept])
            order = kept[np.argsort(cycle, kind="stable")]
            labels, counts = np.unique(cycle, return_counts=True)
            if kept.size:
                block = {name: values[order] for name, values in rows.items()} | {"file": np.full(kept.size, number)}
                self._parts.append(_Part(spool.write(block), labels, np.append(0, counts.cumsum())))
        self._spool = spool
        self._refuse_if(not self._parts)
        self._labels = np.unique(np.concatenate([part.labels for part in self._parts]))
        self.cycles = self._labels.size

    def _stored_pieces(self) -> Iterator[Block]:
        sizes = np.zeros(self.cycles, int)
        for part in self._parts:
            sizes[self._labels.searchsorted(part.labels)] += np.diff(part.starts)
        names = dict.fromkeys(name for part in self._parts for name in part.rows.names)
        first, last = np.array([part.labels[[0, -1]] for part in self._parts]).T
        for labels in np.split(self._labels, np.flatnonzero(np.diff((sizes.cumsum() - sizes) // PIECE_ROWS)) + 1):
            blocks = []
            for part in (self._parts[at] for at in np.flatnonzero((first <= labels[-1]) & (last >= labels[0]))):
                low, high = part.labels.searchsorted(labels[0]), part.labels.searchsorted(labels[-1], "right")
                cycle = self._labels.searchsorted(part.labels[low:high]).repeat(np.diff(part.starts[low : high + 1]))
                block = self._spool.read(part.rows, part.starts[low], part.starts[high])
                blocks.append({name: block.get(name, np.full(cycle.size, np.nan)) for name in names} | {"cycle": cycle})
            piece = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
            if (np.diff(piece["cycle"]) < 0).any():
                order = np.argsort(piece["cycle"], kind="stable")
                piece = {name: values[order] for name, values in piece.items()}
            yield piece | {"type": piece["type"].astype(int), "evaluated": piece["evaluated"] > 0}

    def _count(self) -> None:
        types, count = list(self.types.values()), len(self.types)
        counts, low, high = np.zeros(2 * count, int), np.full(count, np.inf), np.full(count, -np.inf)
        for piece in self._stored_pieces():
            self._refuse_repeats(piece)
            self._stations.count(piece, count)
            index = piece["type"]
            counts += np.bincount(2 * index + piece.pop("evaluated"), minlength=2 * count)
            for name in piece.keys() - {"file", "line"}:
                for number in np.flatnonzero(np.bincount(index, np.isfinite(piece[name]))):
                    types[number].columns.add(name)
            if "channel" in piece:
                np.fmin.at(low, index, piece["channel"])
                np.fmax.at(high, index, piece["channel"])
            if len(self._files) > 1 and not self.has_window:
                visit = piece["station"], piece["cycle"], index, *(piece[key] for key in PLACES if key in piece)
                is_shared = occurrences(mixed(*visit)) > occurrences(mixed(*visit), piece["file"])
                self._notes += [_TWO_RUNS] * bool(np.mean(is_shared & np.isfinite(piece["station"])) > 1 / 3)
        self._stations.settle()
        for one, own, by_level in zip(types, counts.reshape(-1, 2).tolist(), self._stations.has_levels, strict=True):
            (one.used, one.evaluated), one.are_numbered = own, self._stations.are_numbered and not by_level
        if several := [name for name, differ in zip(self.types, high > low, strict=True) if differ]:
            which = f"{several[0]} holds" if len(several) == 1 else f"{len(several)} types hold"
            self._notes.append(f"{which} several channels, whose errors differ; {named('by', 'channel')} judges each")

    def _refuse_repeats(self, piece: Block) -> None:
        """Rows that were pasted twice, or are in two files, would seem to be twice the evidence.

        A real system may itself have used a report twice, and rows that hold little may be alike by chance.
        """
        is_table = self.system == UNKNOWN
        if not piece.keys() >= {"omb", "oma"} or not (is_table or len(self._files) > 1):
            return
        whole = mixed(*(values + 0.0 for name, values in piece.items() if name not in ("file", "line")))
        _, earliest, index = np.unique(whole, return_index=True, return_inverse=True)
        first = earliest[index]
        again = first != np.arange(first.size) if is_table else piece["file"][first] != piece["file"]
        for row in np.flatnonzero(again & np.isfinite(piece["station"] + piece["oma"]))[:1]:
            (name, place), (other, earlier) = (self._where(piece, at) for at in (row, first[row]))
            raise InputError(f"{name}, {place}: repeats {earlier}{f' of {other}' * (other != name)}; remove one")

    def _where(self, piece: Block, row: int) -> tuple[str, str]:
        line = int(piece["line"][row])
        return self._files[int(piece["file"][row])].name, f"line {line}" if line > 0 else f"row {-line} (from 0)"

    def _refuse_if(self, is_empty: bool) -> None:
        if is_empty:
            reasons = "".join(f"; {note}" for note in self._reasons())
            hint = f". {named('keep', 'COLUMN=VALUE')} says which rows to use" * bool(reasons)
            raise InputError(f"{next(iter(self.digests), 'the series')}: has no observation to diagnose{reasons}{hint}")

    def _reasons(self) -> list[str]:
        return [
            f"{count:,} {'observation is' if count == 1 else 'observations are'} left out: {reason}"
            for reason, count in self._left_out.items()
            if count
        ]

    def pieces(self) -> Iterator[Block]:
        """Columns of the rows that count, in whole cycles and in order.

        They are `cycle` from 0, `type` as an index of `types`, `evaluated`, the code of the `station` or NaN, and
        those that any file has of the departures, the variances, the places, and `date` or `time`.
        """
        for piece in self._stored_pieces():
            del piece["file"], piece["line"]
            yield piece | {"station": self._stations.final_codes(piece)}

    def station_names(self, codes: Iterable[float]) -> dict[float, str]:
        wanted, names = np.array(list(codes), float), dict[float, str]()
        for piece in self._stored_pieces():
            found, rows = np.unique(self._stations.final_codes(piece), return_index=True)
            is_new = np.isin(found, wanted) & ~np.isin(found, list(names))
            for code, row in zip(found[is_new].tolist(), rows[is_new].tolist(), strict=True):
                names[code] = self._stations.name(piece, row)
            if len(names) == wanted.size:
                break
        return names

    def station_name(self, code: float) -> str:
        return self.station_names([code])[code]
