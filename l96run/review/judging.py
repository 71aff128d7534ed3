"""What a diagnosis takes from a record of innovations, whichever system wrote it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from l96run.diagnostics.summary import Summary
from l96run.extension.quantities import Quantity
from l96run.geometry.fields import StateLayout
from l96run.innovations.mask import WEIGHTLESS
from l96run.innovations.record import Record
from l96run.innovations.statistics import TypeStatistics, pooled_numbers
from l96run.innovations.sums import Sums
from l96run.innovations.terms import DESROZIERS
from l96run.review.command import rerun_command
from l96run.runtime.arrays import Array
from l96run.storage.reader import StoredFile
from l96run.verdict.checks.correlated_errors import neighbour_correlation
from l96run.verdict.checks.faulty_station import FaultyStation
from l96run.verdict.checks.r_in_time import may_be_persistence, r_departure, r_factor
from l96run.verdict.evidence import Evidence
from l96run.verdict.findings import Finding, verdict_keys
from l96run.verdict.rule import combined, gather, verdict_on
from l96run.verdict.setup import Setup

RUNNING_CYCLES = 100
UNUSED = [Finding("unused", "None of its observations was used.")]
_MARGINS = (
    *("innovation_estimated_margin", "r_estimated_margin", "hbh_estimated_margin", "hah_estimated_margin"),
    *("rmse_analysis_margin", "omb_mean_margin", "omb_autocorrelation", "omb_autocorrelation_margin"),
)
ADDED_KEYS = (*_MARGINS, "r_neighbour_correlation", "r_suggested", "kurtosis", "crps_background", "crps_analysis")
"""The keys that a diagnosis adds to a summary. Every line of JSON has them, if only as null."""


@dataclass(frozen=True, eq=False)
class Diagnosis(Mapping[str, Any]):
    """A mapping with the keys of `diagnose --json`, and the arrays that `diagnose -o` saves."""

    summary: Summary
    findings: list[Finding]
    arrays: dict[str, Array]
    notes: list[str]
    command: str | None = None
    """A command line that runs the experiment again with what is `suggested`."""
    added_quantities: tuple[Quantity, ...] = field(default=(), kw_only=True)
    layout: StateLayout | None = field(default=None, kw_only=True)
    type_arrays: dict[str, dict[str, Array]] = field(default_factory=dict, kw_only=True)
    odd_stations: tuple[int, ...] = field(default=(), kw_only=True)
    """The numbers of the stations that were used, the most suspect first."""

    def __getitem__(self, key: str) -> Any:
        return self.summary[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.summary)

    def __len__(self) -> int:
        return len(self.summary)

    def __repr__(self) -> str:
        return f"<Diagnosis of {self['file']}: {self['verdict']}>"

    def of_type(self, name: str) -> "Diagnosis":
        """The diagnosis with one type's statistics and arrays in place of those of all types."""
        findings = [one for one in self.findings if one.type == name]
        arrays = self.arrays | self.type_arrays.get(name, {})
        return replace(
            self,
            summary=self.summary | self["types"][name] | {"cycles": self["cycles"]},
            findings=findings,
            arrays=arrays,
        )

    def revised(self, stored: StoredFile, findings: list[Finding], **keys: Any) -> "Diagnosis":
        """The diagnosis with the verdict, advice and command of other findings, and any further keys."""
        summary = self.summary | verdict_keys(findings) | keys
        return replace(self, summary=summary, findings=findings, command=rerun_command(stored, summary["suggested"]))


def finite(numbers: Mapping[str, float]) -> dict[str, float | None]:
    return {key: float(value) if math.isfinite(value) else None for key, value in numbers.items()}


def type_entry(statistics: TypeStatistics, findings: list[Finding], in_file: int) -> dict[str, Any]:
    """One value of `types` in the JSON."""
    said = verdict_keys(findings)
    counts = {"in_file": in_file, "count": statistics.count, "cycles": statistics.cycles}
    return counts | finite(statistics.numbers()) | {"verdict": said["verdict"], "advice": said["advice"]}


class Judgement:
    """The verdict on each type of a record, and on all of them together."""

    def __init__(
        self,
        record: Record,
        types: list[TypeStatistics],
        setups: Sequence[Setup],
        instead: Callable[[Evidence], list[Finding]] = lambda _: [],
    ) -> None:
        """`instead` gives the findings on a type that the tests should pass over."""
        self.types = list(map(Evidence, types, setups))
        gather(record, self.types)
        heard = [number for number, one in enumerate(types) if one.with_burn_in(0).count]
        # Beside others, a type whose innovations are nothing against its R was switched off on purpose.
        heard = [k for k in heard if not WEIGHTLESS * types[k].mean("chi_square") < 1] or heard or [0]
        self.by_type = [instead(one) or verdict_on(one) if k in heard else UNUSED for k, one in enumerate(self.types)]
        self.judged = [number for number in heard if types[number].kind.is_assimilated] or heard
        """The types that the whole verdict rests on. Those that were only evaluated count if there is no other."""

    @property
    def statistics(self) -> list[TypeStatistics]:
        return [self.types[number].statistics for number in self.judged]

    def findings(self) -> list[Finding]:
        return combined({label_of(self.types[number].statistics): self.by_type[number] for number in self.judged})

    def odd_stations(self) -> tuple[int, ...]:
        with np.errstate(all="ignore"):  # The run may have come near to overflowing.
            rankings = [FaultyStation(self.types[number]).ranking() for number in self.judged]
        blame = {station: share for ranking in rankings for station, share in ranking.items()}
        return tuple(sorted(blame, key=lambda station: -blame[station]))

    def added_numbers(self, run: Sums, burn_in: int, described: Sequence[TypeStatistics]) -> dict[str, float]:
        """The plain numbers of the `described` types, and `ADDED_KEYS`. What concerns one R is null for several."""
        numbers = pooled_numbers([one.with_burn_in(burn_in) for one in described])
        numbers["rmse_analysis_margin"] = run.estimate(run["rmse_analysis"], run["cycles"]).margin
        evidence = self.types[self.judged[0]]
        if len(self.judged) == 1 and "square" in evidence.sums:
            sizes = (one.size for one in self.by_type[self.judged[0]] if one.code.startswith("r_too"))
            factor = _decided_r_factor(evidence) if evidence.follows_stations else next(sizes, None) or math.nan
            numbers["r_suggested"] = factor * np.nan_to_num(numbers["r_assumed"], nan=1) / evidence.setup.r_share
            numbers |= {"r_neighbour_correlation": neighbour_correlation(evidence), "kurtosis": evidence.kurtosis}
        return dict.fromkeys(ADDED_KEYS, math.nan) | numbers

    def running_means(self, run: Sums, times: Callable[[Array], Array], only: int | None = None) -> dict[str, Array]:
        """The statistics as running means, of all types or `only` one. `times` maps cycles, from 1, to times."""
        types = self.statistics if only is None else [self.types[only].statistics]
        sums, last = Sums.pooled([one.by_cycle for one in types]), run.last_cycles()
        sums.cycles = run.cycles
        arrays, at = {"time": times(last)}, np.searchsorted(sums.last_cycles(), last)
        for name in (f"{name}_{view}" for name in DESROZIERS for view in ("estimated", "assumed")):
            arrays[f"{name}_running"] = sums.running(name, f"{name}_count", RUNNING_CYCLES)[at]
        for name in ("rmse_analysis", "spread_analysis", "rmse_background", "spread_background", "inflation"):
            arrays[f"{name}_series"] = run.running(name, "cycles", 1)
        return arrays


def _decided_r_factor(evidence: Evidence) -> float:
    found = r_factor(evidence)
    is_open = r_departure(evidence, found).is_fault and may_be_persistence(evidence, found.value)
    return math.nan if is_open else found.value


def label_of(statistics: TypeStatistics) -> str:
    return statistics.kind.name + " (evaluated only)" * (not statistics.kind.is_assimilated)
