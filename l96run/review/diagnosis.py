"""Read a result in blocks, and diagnose it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from l96run.diagnostics.ensemble_scores import STAGES, EnsembleScores
from l96run.diagnostics.findings import Finding, verdict_keys
from l96run.diagnostics.measures import Measures, measure
from l96run.diagnostics.network import Network
from l96run.diagnostics.running_sums import DESROZIERS, RunningSums, summed
from l96run.diagnostics.sample import Sample, Sampler, at_places
from l96run.diagnostics.segments import Segments
from l96run.diagnostics.setup import Setup
from l96run.diagnostics.stations import LARGEST_FOR_MATRICES, StationStatistics
from l96run.diagnostics.summary import Summary, is_optional, summarise
from l96run.diagnostics.verdict import Case
from l96run.extension.quantities import Quantity
from l96run.geometry.fields import StateLayout
from l96run.review.command import rerun_command
from l96run.review.outside import OutsideResult
from l96run.runtime.arrays import Array, Block, ratio
from l96run.runtime.errors import InputError, named
from l96run.runtime.threads import computing
from l96run.storage.header import BLEW_UP, COMPLETE
from l96run.storage.reader import StoredFile

RUNNING_CYCLES = 100
_CYCLES_BEFORE_OVERFLOW = 100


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

    def __getitem__(self, key: str) -> Any:
        return self.summary[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.summary)

    def __len__(self) -> int:
        return len(self.summary)

    def __repr__(self) -> str:
        return f"<Diagnosis of {self['file']}: {self['verdict']}>"

    def revised(self, stored: StoredFile, findings: list[Finding], **keys: Any) -> "Diagnosis":
        """With the verdict, advice and command of other findings, and with more keys."""
        summary = self.summary | verdict_keys(findings) | keys
        return replace(self, summary=summary, findings=findings, command=rerun_command(stored, summary["suggested"]))


def scored_from(stored: StoredFile, burn_in: int | None) -> int:
    cycles = stored.header.completed
    if burn_in is None:
        return int(stored.config["burn_in"])
    if not 0 <= burn_in < cycles:
        raise InputError(f"{stored.path}: has {cycles} cycles, so the burn-in must be from 0 to {cycles - 1}")
    return burn_in


def diagnose_file(stored: StoredFile, burn_in: int | None = None) -> Diagnosis:
    stored.require("assimilation")
    names = [*summed([*stored, *stored.left_out], stored.added_quantities), "influence"]
    stored.need(*names)
    burn_in, cycles = scored_from(stored, burn_in), stored.header.completed
    grid, positions, count = stored.grid, stored.positions, stored.shapes["station"][0]
    is_ours, overflowed = not isinstance(stored, OutsideResult), stored.status == BLEW_UP
    # A finished run is cut into the same segments as while it ran, so that the summaries agree exactly.
    planned = stored.config["cycles"] if stored.status in (COMPLETE, BLEW_UP) else cycles
    running = (
        RunningSums(planned, burn_in, stored.layout, added=stored.added_quantities)
        if is_ours
        else RunningSums(planned, burn_in, has_gaps=True)
    )
    stations = StationStatistics(max(0, cycles - burn_in), grid, count, positions)
    judged = min(burn_in, max(0, cycles - _CYCLES_BEFORE_OVERFLOW)) if overflowed else burn_in
    sampler = Sampler(max(0, cycles - judged), grid, count, positions)
    members = [name for stage in STAGES if (name := f"{stage}_ensemble") in stored and "truth" in stored]
    scores = EnsembleScores(stored.shapes["member"][0]) if len(members) == len(STAGES) else None

    with computing(), np.errstate(all="ignore"):
        for block in stored.blocks(names, last=min(judged, cycles)):
            running.add(block)
        for block in stored.blocks(names, judged, min(burn_in, cycles)):
            running.add(block)
            sampler.add(_for_sampling(stored, block, running))
        for block in stored.blocks([*names, *members], burn_in, cycles):
            running.add(block)
            stations.add(block)
            sampler.add(_for_sampling(stored, block, running))
            if scores is not None:
                scores.add(_observable(block, ["truth", *members], grid.size))
        sums, sample = running.segments, sampler.sample()
        arrays = stations.arrays() | _running_means(sums, stored) | (scores.arrays() if scores else {})
        found, setup = measure(sample), _setup(stored, sums, sample, arrays)
        findings = Case(sums, sample, found, arrays, setup).verdict()
        extras = _extras(sums, found) | (scores.scores() if scores else {f"crps_{key}": math.nan for key in STAGES})

    of_run = summarise(
        sums,
        stored.file_name if is_ours else str(stored.path),
        stored.status,
        setup.method["name"],
        running.added,
        running.layout,
    )
    summary = {key: value for key, value in of_run.items() if not is_optional(key)}
    summary |= {key: value if math.isfinite(value) else None for key, value in extras.items()}
    summary |= verdict_keys(findings)
    line, notes = stored.header.labelled(summary | of_run), _notes(stored, sampler, stations, burn_in)
    return Diagnosis(
        line,
        findings,
        arrays,
        notes,
        rerun_command(stored, summary["suggested"]),
        added_quantities=running.added,
        layout=running.layout,
    )


def _for_sampling(stored: StoredFile, block: Block, running: RunningSums) -> Block:
    """Stations that move never see their own last increment, but the fields have it wherever they go."""
    if "position" not in block:
        return block
    observations = stored.config["observations"]
    if (observations.get("assumed", {}).get("operator") or observations["operator"])["name"] != "identity":
        return block
    increments = running.lagged("increment", block["analysis"] - block["background"])
    return block | {"earlier_increment": at_places(increments, stored.grid, block["position"])}


def _observable(block: Block, names: list[str], size: int) -> Block:
    return {name: block[name][..., :size] for name in names}


def _notes(stored: StoredFile, sampler: Sampler, stations: StationStatistics, burn_in: int) -> list[str]:
    notes = list(stored.notes) if isinstance(stored, OutsideResult) else []
    cycles, count = stored.header.completed, stored.shapes["station"][0]
    if stored.moves:
        notes.append("the stations move, so nothing is said station by station, nor of what persists at one")
    elif not stations.has_matrices:
        notes.append(f"matrices and separations are skipped above {LARGEST_FOR_MATRICES} stations ({count:,})")
    if cycles <= burn_in:
        notes.append(
            f"it ended after {cycles} cycles, within the burn-in; {named('burn_in', 0)} averages what there is"
        )
    elif sampler.cycles < cycles - burn_in or sampler.columns.size < count:
        part = f"the last {sampler.cycles:,} cycles of {sampler.columns.size:,} stations"
        notes.append(f"the verdict looks for divergence and bias in the whole run, and for other faults in {part}")
    return notes


def _extras(sums: Segments, found: Measures) -> dict[str, float]:
    means = {f"{name}_estimated": sums.estimate(sums[f"{name}_estimated"], sums["present"]) for name in DESROZIERS}
    means["rmse_analysis"] = sums.estimate(sums["rmse_analysis"], sums["cycles"])
    means["omb_mean"] = sums.estimate(sums["omb"], sums["present"])
    lagged, offset = sums.estimate(sums["omb_lagged"], sums["present_lagged"]), np.square(means["omb_mean"].value)
    variance, assumed = means["innovation_estimated"].value - offset, sums.mean("r_assumed", "present")
    return {
        **{f"{key}_margin": estimate.margin for key, estimate in means.items()},
        "omb_autocorrelation": float((lagged.value - offset) / variance),
        "omb_autocorrelation_margin": float(lagged.margin / abs(variance)),
        "r_neighbour_correlation": found.r_correlation.first,
        "r_suggested": found.r_factor.nearest_to(1) * (1 if math.isnan(assumed) else assumed),
        "kurtosis": found.kurtosis,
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


def _setup(stored: StoredFile, sums: Segments, sample: Sample, arrays: dict[str, Array]) -> Setup:
    is_used = arrays["reports"] > 0 if "reports" in arrays else np.ones(stored.shapes["station"], bool)
    is_used[sample.columns] = True  # Before an overflow, the sample reaches into the burn-in.
    if isinstance(stored, OutsideResult):
        network = Network(stored.grid, stored.positions, is_used, stored.station_names)
        return Setup(stored.config, network, is_ours=False)
    pairs = sample.columns, sample.columns[sample.neighbours[0]]
    return Setup(
        stored.config,
        Network(stored.grid, stored.positions, is_used),
        neighbour_correlation=float(stored["r_correlation"][pairs].mean()) if "r_correlation" in stored else 0.0,
        overflowed=(stored.header.overflowed or "estimate") if stored.status == BLEW_UP else None,
        mean_inflation=float(ratio(sums["inflation"].sum(), sums.cycles)),
    )
