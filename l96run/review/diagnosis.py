"""The diagnosis of a result of ours."""

import math

import numpy as np

from l96run.diagnostics.ensemble_scores import STAGES, EnsembleScores
from l96run.diagnostics.running_sums import RunningSums, summed
from l96run.diagnostics.stations import LARGEST_FOR_MATRICES, StationArrays
from l96run.diagnostics.summary import is_optional, summarise
from l96run.innovations.statistics import statistics_of
from l96run.review.command import rerun_command
from l96run.review.judging import ADDED_KEYS, Diagnosis, Judgement, finite, type_entry
from l96run.review.outside import checked_within
from l96run.review.records import record_of, setups_of
from l96run.runtime.arrays import Array
from l96run.runtime.errors import named
from l96run.runtime.threads import computing
from l96run.storage.header import BLEW_UP, COMPLETE
from l96run.storage.reader import StoredFile
from l96run.verdict.divergence import diverged_from
from l96run.verdict.evidence import Evidence
from l96run.verdict.findings import Finding, Remedy, verdict_keys
from l96run.verdict.truth import of_its_field, with_the_truth

__all__ = ["Diagnosis", "diagnose_file", "scored_from"]
_CYCLES_BEFORE_OVERFLOW = 100
"""The verdict on an overflow examines so many cycles before it, even within the burn-in."""


def scored_from(stored: StoredFile, burn_in: int | None) -> int:
    if burn_in is None:
        return int(stored.config["burn_in"])
    return checked_within(stored.path, stored.header.completed, burn_in)


class _States:
    """One reading of the whole file: the summary's sums, the ensemble's scores, and the range of each station's R."""

    def __init__(self, stored: StoredFile, burn_in: int) -> None:
        names, cycles = summed([*stored, *stored.left_out], stored.added_quantities), stored.header.completed
        stored.need(*names, "influence")
        # A finished run is cut into the same segments as while it ran, so that the summaries agree exactly.
        planned = stored.config["cycles"] if stored.status in (COMPLETE, BLEW_UP) else cycles
        self.running = RunningSums(planned, burn_in, stored.layout, stored.types, stored.added_quantities)
        members = [name for stage in STAGES if (name := f"{stage}_ensemble") in stored and "truth" in stored]
        self.scores = EnsembleScores(stored.shapes["member"][0]) if len(members) == len(STAGES) else None
        lowest = highest = np.full(stored.shapes["station"], np.nan)
        self.reports = np.zeros(stored.shapes["station"], int)
        for first, last, more in (0, min(burn_in, cycles), []), (burn_in, cycles, members):
            for block in stored.blocks([*names, *more], first, last):
                self.running.add(block)
                lowest, highest = (
                    np.fmin(lowest, np.fmin.reduce(block["r"])),
                    np.fmax(highest, np.fmax.reduce(block["r"])),
                )
                self.reports += np.isfinite(block["observation"]).sum(axis=0)
                if more and self.scores is not None:
                    self.scores.add({name: block[name][..., : stored.grid.size] for name in ("truth", *members)})
        self.steady_r: Array | None = None if (highest > lowest).any() else lowest


def diagnose_file(stored: StoredFile, burn_in: int | None = None) -> Diagnosis:
    stored.require("assimilation")
    burn_in, cycles = scored_from(stored, burn_in), stored.header.completed
    judged = min(burn_in, max(0, cycles - _CYCLES_BEFORE_OVERFLOW)) if stored.status == BLEW_UP else burn_in
    with computing(), np.errstate(all="ignore"):
        states, record = _States(stored, burn_in), record_of(stored)
        run, stations = states.running.segments, StationArrays(record, burn_in, stored.grid, stored.positions)
        types = statistics_of(record, judged, stations.add)
        setups = setups_of(stored, types, run, states.steady_r)
        judgement = Judgement(record, types, setups, lambda evidence: _beyond_the_tests(stored, evidence))
        findings, declared = judgement.findings(), zip(stored.types.names, stored.types.fields, strict=True)
        field_of = {name: field for name, field in declared if field and stored.types.is_declared}
        if stored.declared.traits.uses_observations:
            findings = with_the_truth(findings, judgement.statistics, setups[0], stored.layout.names, field_of)
        numbers = judgement.added_numbers(run, burn_in, types[:1]) | (states.scores.scores() if states.scores else {})
        if len(types) > 1:  # The flat keys describe the first.
            numbers |= types[0].with_burn_in(burn_in).numbers()
        arrays = stations.arrays(types) | judgement.running_means(run, stored.timeline.at, 0)
        arrays |= states.scores.arrays() if states.scores else {}
        type_arrays = {
            one.kind.name: stations.arrays(types, number) | judgement.running_means(run, stored.timeline.at, number)
            for number, one in enumerate(types if len(types) > 1 else ())
        }
        entries = {
            one.kind.name: type_entry(
                one.with_burn_in(burn_in),
                of_its_field(found, field_of.get(one.kind.name), findings),
                int(states.reports[part].sum()),
            )
            for one, found, part in zip(types, judgement.by_type, stored.types.parts, strict=True)
        }
    of_run = summarise(
        run, stored.file_name, stored.status, stored.config["method"]["name"], stored.added_quantities, stored.layout
    )
    summary = {key: value for key, value in of_run.items() if not is_optional(key)}
    summary |= finite({key: numbers.get(key, math.nan) for key in ADDED_KEYS}) | verdict_keys(findings)
    return Diagnosis(
        stored.header.labelled(summary | of_run) | {"types": entries},
        findings,
        arrays,
        _notes(stored, stations, burn_in),
        rerun_command(stored, summary["suggested"]),
        added_quantities=stored.added_quantities,
        layout=stored.layout,
        type_arrays=type_arrays,
        odd_stations=judgement.odd_stations(),
    )


def _beyond_the_tests(stored: StoredFile, evidence: Evidence) -> list[Finding]:
    if not stored.declared.traits.uses_observations:
        return [Finding("free_run", "This is a free run, so there is no filter to judge.")]
    if stored.header.overflowed == "truth":
        seen = f"Diverged from cycle {diverged_from(evidence.setup.run, True)}: the truth overflowed."
        advice = "The method is not at fault: reduce the truth's dt, or check its model's settings."
        return [Finding("diverged", seen, Remedy(advice))]
    return []


def _notes(stored: StoredFile, stations: StationArrays, burn_in: int) -> list[str]:
    cycles, count, notes = stored.header.completed, stored.shapes["station"][0], []
    if stored.moves:
        notes.append("the stations move, so nothing is said station by station, nor of what persists at one")
    elif not stations.has_matrices:
        notes.append(f"matrices and separations are skipped above {LARGEST_FOR_MATRICES} stations ({count:,})")
    if cycles <= burn_in:
        notes.append(
            f"it ended after {cycles} cycles, within the burn-in; {named('burn_in', 0)} averages what there is"
        )
    return notes
