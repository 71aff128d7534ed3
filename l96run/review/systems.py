"""The diagnosis of another system's output, type by type."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from l96run.diagnostics.stations import StationArrays
from l96run.diagnostics.summary import as_summary, is_optional
from l96run.innovations.record import ObservationType, Piece, Record
from l96run.innovations.statistics import SHORTEST_SERIES, TypeStatistics, statistics_of
from l96run.innovations.sums import Sums
from l96run.review.diagnosis import diagnose_file
from l96run.review.judging import ADDED_KEYS, UNUSED, Diagnosis, Judgement, finite, label_of, type_entry
from l96run.review.outside import OtherSystem
from l96run.runtime.arrays import Array, ratio
from l96run.runtime.errors import named
from l96run.runtime.threads import computing
from l96run.storage.header import COMPLETE
from l96run.storage.reader import StoredFile
from l96run.verdict.divergence import Tracking, diverged_from
from l96run.verdict.findings import Finding, verdict_keys
from l96run.verdict.setup import Setup
from l96run.verdict.truth import with_the_truth

_OF_THE_STATE = ("rmse_background", "rmse_analysis", "spread_background", "spread_analysis")


@dataclass(frozen=True, eq=False, repr=False)
class DiagnosisByType(Diagnosis):
    label: str = ""
    is_one_series: bool = False
    outlook: str = ""
    """What more cycles would show. It ends the advice."""


def diagnose_any(source: StoredFile | OtherSystem, burn_in: int | None = None) -> Diagnosis:
    """A result of ours, or another system's output."""
    return diagnose_by_type(source, burn_in) if isinstance(source, OtherSystem) else diagnose_file(source, burn_in)


class _StateAtStations:
    """The series behind a summary's RMSE and spread, from the only part of the state that is known."""

    def __init__(self, record: Record, burn_in: int) -> None:
        self._record, self.sums = record, Sums(record.cycles, burn_in)

    def add(self, pieces: dict[int, Piece]) -> None:
        used = [piece for number, piece in pieces.items() if self._record.types[number].is_assimilated]
        cycles = np.unique(np.concatenate([[], *(piece.cycles for piece in used)])).astype(int)
        totals: dict[str, Array] = {}
        for piece in used:
            terms = {"background_variance": piece["hbh"], "analysis_variance": piece["hah"], "dfs": piece["influence"]}
            terms |= {"r_assumed": piece["r"], "hbh_estimated": piece["amb"] * piece["omb"]}
            if "observation_error" in piece:
                terms |= {"truth": piece["truth"], "truth_square": piece["truth"] ** 2}
                for stage, name in ("background", "omb"), ("analysis", "oma"):
                    terms[f"{stage}_square_error"] = (piece[name] - piece["observation_error"]) ** 2
            for name, values in terms.items():
                total = totals.setdefault(name, np.zeros((2, cycles.size)))
                total[:, cycles.searchsorted(piece.cycles)] += (
                    np.nansum(values, axis=1),
                    np.isfinite(values).sum(axis=1),
                )
        series = {name: ratio(*total) for name, total in totals.items()}
        for stage in ("background", "analysis") if used else ():
            series[f"spread_{stage}"] = np.sqrt(series[f"{stage}_variance"])
            series |= {f"rmse_{stage}": np.sqrt(series[f"{stage}_square_error"])} if "truth" in series else {}
            series |= {"dfs": np.where(totals["dfs"][1] > 0, totals["dfs"][0], np.nan), "present": np.ones(cycles.size)}
        self.sums.add_at(cycles, series | {"cycles": np.ones(cycles.size)})


def diagnose_by_type(system: OtherSystem, burn_in: int | None, last: int | None = None) -> DiagnosisByType:
    """Diagnose the output up to the cycle `last`. The table of types covers every cycle, unless given a burn-in."""
    record, series, first = (
        system.record.until(last or system.record.cycles),
        system.series,
        system.scored_from(burn_in),
    )
    state, stations = _StateAtStations(record, first), StationArrays(record, first, system.grid, system.positions)
    with computing(), np.errstate(all="ignore"):
        types = statistics_of(record, first, state.add, stations.add)
        has_truth = len(types) == 1 and "truth" in state.sums
        run, setup = state.sums, Setup(run=state.sums) if has_truth else Setup()
        judgement = Judgement(record, types, [setup] * len(types))
        findings, is_series = judgement.findings(), any(one.is_series for one in judgement.statistics)
        findings = with_the_truth(findings, types, setup) if has_truth and is_series else findings
        numbers = judgement.added_numbers(run, first, judgement.statistics) | {
            key: run.mean(key) for key in (*_OF_THE_STATE, "dfs")
        }
        onsets = [diverged_from(run)] if has_truth else [Tracking(one.by_cycle).onset() for one in judgement.statistics]
        onset = min(filter(None, onsets), default=math.nan)
        numbers |= {"cycles": record.cycles, "burn_in": first, "diverged_from": onset}
        numbers["diverged"] = math.isfinite(onset) if is_series or system.positions is not None else math.nan
        rows = _rows(system, [one.with_burn_in(burn_in or 0) for one in types], judgement)
        entries = [_entry(system, *row) for row in rows]
        arrays = {} if system.positions is None else stations.arrays(types) | judgement.running_means(run, np.asarray)
    of_run = as_summary(numbers, system.file_name, COMPLETE, series.system)
    summary = {key: value for key, value in of_run.items() if not is_optional(key)}
    summary |= finite({key: numbers[key] for key in ADDED_KEYS}) | verdict_keys(findings)
    outlook = "" if is_series else _what_a_series_adds(record.cycles)
    summary = system.header.labelled(summary | of_run) | {
        "advice": f"{summary['advice']} {outlook}".strip(),
        "count": sum(one.count for one, _ in rows if one.kind.is_assimilated),
        "in_file": sum(one.in_file for one in series.types.values()),
    }
    for key, is_assimilated in ("types", True), ("evaluated", False):
        pairs = zip(rows, entries, strict=True)
        summary[key] = {one.kind.name: entry for (one, _), entry in pairs if one.kind.is_assimilated == is_assimilated}
    notes = [*series.notes, *_left_aside(system, types)]
    arrays |= _arrays([one for one, _ in rows], entries)
    return DiagnosisByType(summary, findings, arrays, notes, None, system.label, system.is_one_series, outlook)


def _rows(
    system: OtherSystem, types: list[TypeStatistics], judgement: Judgement
) -> list[tuple[TypeStatistics, list[Finding]]]:
    """The rows of the table of types: the assimilated ones, of which some may be unused, and then the evaluated."""
    rows = {
        (one.kind.name, one.kind.is_assimilated): (one, found)
        for one, found in zip(types, judgement.by_type, strict=True)
        if one.count
    }
    used = []
    for name in system.series.types:
        if (name, True) in rows or (name, False) not in rows:
            used.append(rows.get((name, True)) or (TypeStatistics(ObservationType(name, None, str), 0, 0), UNUSED))
    return used + [row for (_, is_assimilated), row in rows.items() if not is_assimilated]


def _entry(system: OtherSystem, statistics: TypeStatistics, findings: list[Finding]) -> dict[str, Any]:
    kind = system.series.types[statistics.kind.name]
    by = {"by": dict(zip(system.series.choices.by, kind.key.parts, strict=True))} if kind.key.parts else {}
    return type_entry(statistics, findings, kind.in_file) | by


def _left_aside(system: OtherSystem, types: list[TypeStatistics]) -> list[str]:
    whole = [one.with_burn_in(0) for one in types]
    used = sum(one.count for one in whole if one.kind.is_assimilated)
    counts = {
        "are left out: no weight, as R is so large": sum(one.used for one in system.series.types.values()) - used,
        "have no OMA, so they count only in what needs no analysis": sum(
            one.count - one.count_of("oma") for one in whole if one.count_of("oma")
        ),
        "were evaluated but not assimilated, and are shown apart": sum(one.count for one in whole) - used,
    }
    return [f"{count:,} observations {words}" for words, count in counts.items() if count]


def _what_a_series_adds(cycles: int) -> str:
    needed = "a series" if cycles == 1 else f"a series of {SHORTEST_SERIES} cycles or more"
    return (
        f"Only {needed} can show whether errors persist, a station is faulty or the filter diverges, and "
        f"tell a bias from a wide background error. {named('join', True)} takes one, with a file for each cycle."
    )


def _arrays(types: list[TypeStatistics], entries: list[dict[str, Any]]) -> dict[str, Array]:
    """The types' statistics as the arrays `KEY_by_type` that `diagnose -o` saves."""
    keys = [key for key in entries[0] if key not in ("in_file", "verdict", "advice", "by")]
    arrays = {f"{key}_by_type": np.array([entry[key] for entry in entries], float) for key in keys}
    return arrays | {"type": np.array(list(map(label_of, types)))}
