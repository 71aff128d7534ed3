"""Read a result in blocks, and diagnose it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from l96run.arrays import Array
from l96run.diagnostics.detail import DetailedTally, neighbouring
from l96run.diagnostics.ensemble_scores import STAGES, EnsembleScores
from l96run.diagnostics.segments import Segments
from l96run.diagnostics.stations import LARGEST_FOR_MATRICES, StationStatistics
from l96run.diagnostics.summary import Summary, summarise
from l96run.diagnostics.tally import DESROZIERS, tallied
from l96run.diagnostics.verdict import Finding, Setting, measures, verdict
from l96run.errors import InputError
from l96run.observations.ring import distance
from l96run.storage.header import BLEW_UP, COMPLETE
from l96run.storage.reader import StoredFile
from l96run.threads import computing

RUNNING_CYCLES = 100


@dataclass(frozen=True, eq=False)
class Diagnosis(Mapping[str, Any]):
    """A mapping with the keys of `diagnose --json`, and the arrays that `diagnose -o` saves."""

    summary: Summary
    findings: list[Finding]
    arrays: dict[str, Array]
    notes: list[str]

    def __getitem__(self, key: str) -> Any:
        return self.summary[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.summary)

    def __len__(self) -> int:
        return len(self.summary)

    def __repr__(self) -> str:
        return f"<Diagnosis of {self['file']}: {self['verdict']}>"


def scored_from(stored: StoredFile, burn_in: int | None) -> int:
    cycles = stored.header.completed
    if burn_in is None:
        return int(stored.config["burn_in"])
    if not 0 <= burn_in < cycles:
        raise InputError(f"{stored.path}: has {cycles} cycles, so the burn-in must be from 0 to {cycles - 1}")
    return burn_in


def diagnose_file(stored: StoredFile, burn_in: int | None = None) -> Diagnosis:
    stored.require("assimilation")
    burn_in, cycles = scored_from(stored, burn_in), stored.header.completed
    positions, size = stored["station"], stored.config["model"]["size"]
    # A finished run is cut into the same segments as while it ran, so that the summaries agree exactly.
    tally = DetailedTally(
        stored.config["cycles"] if stored.status in (COMPLETE, BLEW_UP) else cycles, burn_in, size, positions
    )
    stations = StationStatistics(max(0, cycles - burn_in), positions, size)
    is_scored = "analysis_ensemble" in stored and "truth" in stored
    scores = EnsembleScores(stored.shapes["member"][0]) if is_scored else None

    with computing():
        for block in stored.blocks(tallied(stored), last=min(burn_in, cycles)):
            tally.add(block)
        for block in stored.blocks(
            [*tallied(stored), "influence", *(f"{stage}_ensemble" for stage in STAGES)], burn_in
        ):
            tally.add(block)
            stations.add(block)
            if scores is not None:
                scores.add(block)
        sums = tally.segments
        arrays = stations.arrays() | _running_means(sums, stored) | (scores.arrays() if scores else {})
        findings = verdict(sums, arrays, _setting(stored, arrays), stored.status == BLEW_UP)
        extras = _extras(sums) | (scores.scores() if scores else {f"crps_{stage}": math.nan for stage in STAGES})

    summary = summarise(sums, str(stored.path), stored.status, stored.config["method"]["name"])
    summary |= {key: value if math.isfinite(value) else None for key, value in extras.items()}
    summary["verdict"] = ",".join(finding.code for finding in findings)
    summary["advice"] = " ".join(finding.text for finding in findings)
    notes = []
    if not stations.has_matrices:
        notes.append(f"matrices and separations are skipped above {LARGEST_FOR_MATRICES} stations ({positions.size:,})")
    if cycles <= burn_in:
        notes.append(f"it ended after {cycles} cycles, within the burn-in; --burn-in 0 averages what there is")
    return Diagnosis(summary, findings, arrays, notes)


def _extras(sums: Segments) -> dict[str, float]:
    found = measures(sums)
    margins = {f"{name}_estimated": sums.estimate(sums[f"{name}_estimated"], sums["present"]) for name in DESROZIERS}
    margins |= {"rmse_analysis": sums.estimate(sums["rmse_analysis"], sums["cycles"]), "omb_mean": found.mean}
    return {
        **{f"{key}_margin": estimate.margin for key, estimate in margins.items()},
        "omb_autocorrelation": found.autocorrelation.value,
        "omb_autocorrelation_margin": found.autocorrelation.margin,
        "r_neighbour_correlation": found.r_correlation.value,
        "r_suggested": found.r.value,
        "kurtosis": found.kurtosis.value,
    }


def _running_means(sums: Segments, stored: StoredFile) -> dict[str, Array]:
    interval = stored.config["model"]["dt"] * stored.config["observations"]["every"]
    arrays = {"time": interval * sums.last_cycles()}
    for name in DESROZIERS:
        for view in ("estimated", "assumed"):
            arrays[f"{name}_{view}_running"] = sums.running(f"{name}_{view}", "present", RUNNING_CYCLES)
    for name in ("rmse_analysis", "spread_analysis", "rmse_background", "spread_background", "inflation"):
        arrays[f"{name}_series"] = sums.running(name, "cycles", 1)
    return arrays


def _setting(stored: StoredFile, arrays: dict[str, Array]) -> Setting:
    config, positions = stored.config, arrays["station"]
    following = neighbouring(positions)
    robust = config["robust"] if isinstance(config["robust"], list) else [config["robust"]]
    r = arrays["r_assumed"][np.isfinite(arrays["r_assumed"])]
    correlation = stored["r_correlation"][np.arange(positions.size), following] if "r_correlation" in stored else 0
    return Setting(
        assimilates=config["method"]["name"] != "none",
        has_static_b="background" in config["method"],
        has_ensemble="members" in config["method"],
        robust=frozenset(item["name"] for item in robust if isinstance(item, dict)),
        r_is_uniform=bool(r.size and r.max() < 1.01 * r.min()),
        neighbour_gap=float(np.median(distance(positions, positions[following], config["model"]["size"]))),
        neighbour_correlation=float(np.mean(correlation)),
    )
