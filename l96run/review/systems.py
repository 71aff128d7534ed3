"""The diagnosis of another system's output, type by type."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from l96run.diagnostics.findings import Finding, verdict_keys
from l96run.diagnostics.summary import as_summary, is_optional
from l96run.diagnostics.systems.sums import TypeSums, pooled_statistics
from l96run.diagnostics.systems.verdict import OPEN, verdict_on, what_a_series_adds
from l96run.review.diagnosis import Diagnosis, diagnose_file, scored_from
from l96run.review.outside import OutsideResult
from l96run.review.outside_types import Collection, TypeRecord
from l96run.runtime.arrays import Array
from l96run.storage.reader import StoredFile

UNUSED = "unused"
"""The verdict on a type of which no observation counts."""
_MOST_FINDINGS = 30
_OF_FIXED_STATIONS = (
    *("innovation_estimated_margin", "r_estimated_margin", "hbh_estimated_margin", "hah_estimated_margin"),
    *("rmse_analysis_margin", "omb_mean_margin", "omb_autocorrelation", "omb_autocorrelation_margin"),
    *("r_neighbour_correlation", "r_suggested", "kurtosis", "crps_background", "crps_analysis"),
)
"""The keys that a diagnosis adds to a summary. Every line of JSON has them, if only as null."""


@dataclass(frozen=True)
class Judged:
    """One row of the table of types."""

    name: str
    record: TypeRecord
    sums: TypeSums
    findings: list[Finding]

    @property
    def label(self) -> str:
        return self.name if self.sums.is_assimilated else f"{self.name} (evaluated only)"

    def entry(self, by: Iterable[str]) -> dict[str, Any]:
        said = verdict_keys(self.findings)
        entry = {"in_file": self.record.in_file, **self.sums.statistics()}
        entry |= {"verdict": said["verdict"], "advice": said["advice"]}
        return entry | ({"by": dict(zip(by, self.record.key.parts, strict=True))} if self.record.key.parts else {})


@dataclass(frozen=True, eq=False, repr=False)
class DiagnosisByType(Diagnosis):
    rows: tuple[Judged, ...] = ()
    """Those that were assimilated, and then those that were only evaluated."""
    label: str = ""
    is_one_series: bool = False
    outlook: str = ""
    """What more cycles would show. It ends the advice."""


def diagnose_any(stored: StoredFile, burn_in: int | None = None) -> Diagnosis:
    """A result of ours, or another system's output."""
    return diagnose_by_type(stored, burn_in) if isinstance(stored, OutsideResult) else diagnose_file(stored, burn_in)


def _judged(stored: OutsideResult, burn_in: int | None, whole: Diagnosis | None) -> list[Judged]:
    """`whole` is the diagnosis of all the stations together."""
    scored_from(stored, burn_in)
    types, used, evaluated = stored.collection(burn_in).types, [], []
    for name, record in types.items():
        if record.used.count:
            series = whole if stored.is_one_series else None
            if series is None and (alone := stored.of_type(record)) is not None:
                series = diagnose_file(alone, burn_in)
            # Fixed stations allow more tests, but those need a long series.
            findings = [one for one in series.findings if one.code not in OPEN] if series else []
            used.append(Judged(name, record, record.used, findings or verdict_on(record.used)))
        elif not record.evaluated.count:
            used.append(Judged(name, record, record.used, [Finding(UNUSED, "None of its observations was used.")]))
        if record.evaluated.count:
            evaluated.append(Judged(name, record, record.evaluated, verdict_on(record.evaluated)))
    return used + evaluated


def diagnose_by_type(stored: OutsideResult, burn_in: int | None) -> DiagnosisByType:
    whole = diagnose_file(stored, burn_in) if stored.has_arrays else None
    rows, collection = _judged(stored, burn_in, whole), stored.collection(burn_in)
    judged = [row for row in rows if row.sums.is_assimilated and row.sums.count]
    judged = judged or [row for row in rows if row.sums.count]
    diagnosis = whole or _without_stations(stored, collection, [row.sums for row in judged])
    findings, verdict = _overall(judged)
    findings = judged[0].findings if stored.is_one_series else findings
    keys: dict[str, Any] = {
        "file": stored.file_name,
        "verdict": verdict,
        "count": sum(row.sums.count for row in rows if row.sums.is_assimilated),
        "in_file": sum(record.in_file for record in collection.types.values()),
        "types": {row.name: row.entry(collection.choices.by) for row in rows if row.sums.is_assimilated},
        "evaluated": {row.name: row.entry(collection.choices.by) for row in rows if not row.sums.is_assimilated},
    }
    if len(judged) > 1:  # These would be judgements on all the types together.
        keys |= {"r_suggested": None, "diverged": "diverged" in verdict or (False if whole else None)}
    summary = diagnosis.summary | verdict_keys(findings) | keys
    outlook = "" if any(row.sums.is_series for row in judged) else what_a_series_adds(collection.cycles)
    summary["advice"] = f"{summary['advice']} {outlook}".strip()
    notes = [*collection.notes, *_lacking(rows), *(diagnosis.notes if stored.is_one_series else ())]
    arrays = diagnosis.arrays | _arrays(rows)
    return DiagnosisByType(
        summary, findings, arrays, notes, None, tuple(rows), stored.label, stored.is_one_series, outlook
    )


def _without_stations(stored: OutsideResult, collection: Collection, sums: list[TypeSums]) -> Diagnosis:
    numbers = sums[0].statistics() if len(sums) == 1 else pooled_statistics(sums)
    numbers = {key: math.nan if value is None else value for key, value in numbers.items()}
    numbers |= {"cycles": collection.cycles, "burn_in": collection.burn_in}
    of_run = as_summary(numbers, stored.file_name, stored.status, collection.system)
    summary = {key: value for key, value in of_run.items() if not is_optional(key)}
    summary |= {key: numbers[key] if math.isfinite(numbers.get(key, math.nan)) else None for key in _OF_FIXED_STATIONS}
    return Diagnosis(stored.header.labelled(summary | verdict_keys([]) | of_run), [], {}, [])


def _overall(judged: list[Judged]) -> tuple[list[Finding], str]:
    """What there is to say of the types, faults first, and the verdict. It is consistent only if every type is."""
    labels: dict[tuple[str, str], list[str]] = {}
    for row in judged:
        for finding in row.findings:
            if finding.code != "consistent" or len(judged) == 1:
                labels.setdefault((finding.code, finding.text), []).append(row.label)
    if not labels:
        return [Finding("consistent", "Consistent: every type's innovations match the assumed errors.")], "consistent"
    findings = [
        Finding(code, text if names == ["all"] else f"{_some(names)}: {text}") for (code, text), names in labels.items()
    ]
    findings.sort(key=lambda finding: finding.code in OPEN)
    verdict = ",".join(dict.fromkeys(one.code for one in findings if one.code not in OPEN)) or "inconclusive"
    if len(findings) > _MOST_FINDINGS:
        first, *others = findings[_MOST_FINDINGS - 1 :]
        findings[_MOST_FINDINGS - 1 :] = [
            Finding(first.code, f"The other {len(others) + 1} findings are in the JSON, by type.")
        ]
    return findings, verdict


def _some(names: list[str]) -> str:
    return ", ".join(names) if len(names) < 8 else f"{', '.join(names[:5])} and {len(names) - 5} more"


def _lacking(rows: list[Judged]) -> list[str]:
    notes = []
    counts = [(row.sums.count, row.sums.count_of("oma")) for row in rows]
    if count := sum(whole - analysed for whole, analysed in counts if analysed):
        notes.append(f"{count:,} observations have no OMA, so they count only in what needs no analysis")
    if count := sum(row.sums.count for row in rows if not row.sums.is_assimilated):
        notes.append(f"{count:,} observations were evaluated but not assimilated, and are shown apart")
    return notes


def _arrays(rows: list[Judged]) -> dict[str, Array]:
    """For `diagnose -o`."""
    entries = [row.sums.statistics() for row in rows]
    arrays = {f"{key}_by_type": np.array([entry[key] for entry in entries], float) for key in entries[0]}
    return arrays | {"type": np.array([row.label for row in rows])}
