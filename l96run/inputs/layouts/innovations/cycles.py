"""To which cycle each row of a series belongs, and which of JEDI's files are of different instruments."""

import bisect
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np

from l96run.inputs.layouts.innovations.spool import Distinct, Spooled
from l96run.inputs.layouts.labels import mixed
from l96run.runtime.arrays import Array, Block

Rule = Callable[[Array], Array]
"""A function from the column `when` to a number that grows from cycle to cycle."""
_LONGEST_WINDOW, _USUAL_WINDOW = 24.0, 6.0
"""In hours."""
_VISITS = 1.5
"""The stations count as fixed if each reports at least so many times on average."""
_SAME_MIDDLE = 0.1
"""A share of a window's length. Two like files whose middles are further apart hold overlapping windows."""
_COUNTER = re.compile(
    r"[0-9]{4}[-_][0-9]{2}[-_][0-9]{2}([-_T]?[0-9]{2}(?![0-9]))?|[0-9]{4,}([-_T][0-9]{2,})?Z?|\bt?[0-9]{2}z\b"
)
"""A date, or the number of a processor, in a file's name."""


def _one_cycle(when: Array) -> Array:
    return np.zeros(when.size)


def _in_windows(when: Array) -> Array:
    return _USUAL_WINDOW * np.floor(when / _USUAL_WINDOW + 0.5)


class Survey:
    """The statistics of a series' times and stations that decide its cycles, however its rows are split into files."""

    def __init__(self) -> None:
        self._times, self._stations, self._visits = Distinct(), Distinct(), Distinct()
        self._rows, self.first, self.last = 0, np.inf, -np.inf

    def add(self, rows: Block) -> None:
        when, station = rows["when"], rows["station"]
        self._times.add(when)
        self._stations.add(station)
        self._visits.add(mixed(station, when)[np.isfinite(station)])
        self._rows += when.size
        self.first, self.last = np.fmin.reduce(when, initial=self.first), np.fmax.reduce(when, initial=self.last)

    @property
    def visits(self) -> float:
        """A checksum of which stations observe when."""
        return float(self._visits.values.sum())

    def rule(self, timing: str, has_window: bool) -> Rule:
        """The Rule that turns times into cycles. `has_window` says that dates lie within a cycle's window."""
        is_date, times = timing == "date", self._times
        are_fixed = 0 < _VISITS * self._stations.count <= self._visits.count
        if timing not in ("date", "time") or (are_fixed and not (has_window and is_date)):
            return np.asarray
        if is_date and self.last - self.first <= _LONGEST_WINDOW:
            return _one_cycle
        # In a sample of many times, the gaps are longer, but whole hours stay whole.
        gaps = np.diff(times.values)
        if is_date and (np.median(gaps) < 0.999 or (times.count > times.values.size and np.median(gaps % 1) > 0)):
            return _in_windows
        return np.asarray if self._rows >= 2 * times.count or are_fixed else _one_cycle


@dataclass
class SeriesFile:
    name: str
    timing: str
    first: float
    last: float
    rule: Rule
    labels: Array
    """Its cycles, by its own rule."""
    kinds: frozenset[int]
    has_channels: bool
    parts: list[Spooled]
    instrument: str = ""
    words: list[str] = field(init=False)
    """Those of its path, without dates."""

    def __post_init__(self) -> None:
        self.words = _words(str(PurePath(self.name).with_suffix("")))

    @property
    def middle(self) -> float:
        return (self.first + self.last) / 2


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", _COUNTER.sub(" ", text))


def align(files: Sequence[SeriesFile], survey: Survey, has_window: bool, notes: list[str]) -> None:
    """Give each file the rule that puts its rows among the cycles of the series."""
    timings = {file.timing for file in files}
    if len(timings) > 1 or timings == {"none"}:
        notes += ["the files do not all give their times alike, so they follow each other as given"] * (
            len(timings) > 1
        )
        _count_on(files)
    elif has_window and timings == {"date"} and all(file.last - file.first <= _LONGEST_WINDOW for file in files):
        _by_window(files, notes)
    else:
        rule = survey.rule(files[0].timing, has_window)
        for file in files:
            file.rule = rule
        if rule is _one_cycle and len(files) > 1 and survey.last > survey.first:
            notes.append(
                "the files make one cycle, as one table of their rows would; a column 'cycle' tells them apart"
            )


def _count_on(files: Sequence[SeriesFile]) -> None:
    """Number the cycles of files without times: each continues the last file that held any of its types."""
    reached = Counter[int]()
    for file in files:
        start = max(reached[kind] for kind in file.kinds)
        file.rule = lambda when, own=file.rule, labels=file.labels, start=start: start + labels.searchsorted(own(when))  # type: ignore[misc]
        for kind in file.kinds:
            reached[kind] = start + file.labels.size


def _by_window(files: Sequence[SeriesFile], notes: list[str]) -> None:
    """Make each file one cycle. It shares the cycle of a longer file whose times enclose its middle."""
    leaders: list[SeriesFile] = []
    for file in sorted(files, key=lambda file: (file.first - file.last, file.first)):
        at = bisect.bisect(leaders, file.middle, key=lambda leader: leader.middle)
        leader = min(leaders[max(at - 1, 0) : at + 1] or [file], key=lambda one: abs(one.middle - file.middle))
        is_within = leader is not file and leader.first <= file.middle <= leader.last
        is_like = file.kinds & leader.kinds and [*map(_letters, file.words)] == [*map(_letters, leader.words)]
        if is_within and is_like and abs(file.middle - leader.middle) > _SAME_MIDDLE * (leader.last - leader.first):
            notes.append("some files hold the same types in windows that overlap, and each counts as a cycle")
            is_within = False
        if not is_within:
            leaders.insert(at, leader := file)
        file.rule = lambda when, middle=leader.middle: np.full(when.size, middle)  # type: ignore[misc]


def _letters(word: str) -> str:
    return "".join(filter(str.isalpha, word))


def name_instruments(files: Sequence[SeriesFile]) -> None:
    """JEDI writes a file for each instrument, and only the path says which: amsua_n19.2024031812.nc4.

    The words that name instruments are those in which two files of one quantity differ within a cycle, or in which
    two files with channels differ by more than their digits.
    """
    together: dict[tuple[float, int], list[set[str]]] = {}
    for file in files:
        for kind in file.kinds:
            together.setdefault((file.rule(np.array([file.first]))[0], kind), []).append(set(file.words))
    telling = {word for group in together.values() for word in set.union(*group) - set.intersection(*group)}
    stems = [_words(PurePath(file.name).stem) for file in files]
    radiances = [set(stem) for file, stem in zip(files, stems, strict=True) if file.has_channels]
    common = set.intersection(*({*map(_letters, words)} for words in radiances)) if radiances else set()
    telling |= {word for words in radiances for word in words if _letters(word) not in ("", *common)}
    in_all = set.intersection(*map(set, stems))
    for file, stem in zip(files, stems, strict=True):
        file.instrument = "_".join(word for word in file.words if word in telling or (word in in_all and word in stem))
