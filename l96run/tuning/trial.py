"""One trial: a run that is given the observations and a start, and what it returns."""

import functools
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from l96run.batch.natures import SharedNature
from l96run.config.initial import Initial
from l96run.config.source import Source
from l96run.diagnostics.findings import Finding
from l96run.experiment.cycling import AssimilationLoop, NatureLoop
from l96run.experiment.nature import NatureSource
from l96run.experiment.run import run_to_file
from l96run.planning.input_files import InputFiles
from l96run.planning.plan import Plan
from l96run.review.diagnosis import diagnose_file
from l96run.runtime.arrays import Array, Block, block_length
from l96run.runtime.errors import Overflow
from l96run.runtime.threads import computing
from l96run.storage.reader import StoredFile
from l96run.tuning.parameters import Settings, plan_with
from l96run.tuning.scores import Fit, Scorer, decorrelation_lead, wild_size

_CYCLES_FOR_SCALE = 500


@dataclass(frozen=True, eq=False)
class Opening:
    """Where a trial begins: around an estimate after some cycle, or else at the model's climate."""

    cycle: int = 0
    estimate: Array | None = None
    variance: float | None = None


@dataclass(frozen=True)
class Trial:
    settings: Settings
    opening: Opening | None
    """None for the config's own start, as `assimilate` makes it."""
    burn_in: int
    cycles: int
    """Both count from time 0, wherever the trial begins."""


@dataclass(frozen=True)
class Outcome:
    fit: Fit
    lead: int
    openings: list[Opening] = field(default_factory=list)
    """Its analyses at the job's `marks`, and at its end."""
    truth_overflow: str | None = None


@dataclass(frozen=True)
class Diagnosing:
    """A request for the plain verdict on a run with these settings."""

    settings: Settings
    burn_in: int


class _FromOpening:
    """The observations after an opening. A simulated truth stays with them, so that the loop can see it overflow."""

    def __init__(self, nature: NatureSource, opening: Opening | None, plan: Plan) -> None:
        self._nature, self._keeps_truth = nature, plan.config.simulates_truth
        self.initial_truth = nature.initial_truth if opening is None else opening.estimate
        skipped, length = opening.cycle if opening else 0, block_length(plan.config.model.state_size)
        for first in range(0, skipped, length):
            nature.take(min(length, skipped - first))

    def take(self, count: int) -> Block:
        block = self._nature.take(count)
        return {name: values for name, values in block.items() if name != "truth" or self._keeps_truth}


@dataclass(frozen=True)
class TrialJob:
    source: Source
    files: InputFiles
    moves: bool
    batch_length: int
    marks: tuple[int, ...] = ()
    """The cycles after which other trials may want to begin."""
    nature: SharedNature = field(default_factory=SharedNature)

    def __call__(self, task: Trial | Diagnosing) -> Outcome | list[Finding]:
        plan = plan_with(self.source, task.settings, self.files, self.moves)
        if isinstance(task, Diagnosing):
            return self._diagnosed(plan, task.burn_in)
        with computing(), plan.source.locating():
            return self._tried(_opened(plan, task), task)

    @functools.cached_property
    def _given(self) -> Plan:
        return plan_with(self.source, {}, self.files, self.moves)

    @functools.cached_property
    def _lead(self) -> int:
        return decorrelation_lead(self._given)

    @functools.cached_property
    def _wild(self) -> Array:
        return wild_size(self.nature(self._given).take(min(self._given.cycles, _CYCLES_FOR_SCALE))["observation"])

    def _tried(self, plan: Plan, trial: Trial) -> Outcome:
        done, openings = trial.cycles - plan.cycles, []
        scorer = Scorer(plan, done, self._lead, self.batch_length, self._wild)
        try:
            for block in AssimilationLoop(plan, _FromOpening(self.nature(self._given), trial.opening, plan), None):
                scorer.add({name: values for name, values in block.items() if name != "truth"})
                first, done = done, done + len(block["analysis"])
                for cycle in (cycle for cycle in sorted({*self.marks, trial.cycles}) if first < cycle <= done):
                    row = cycle - first - 1
                    variance = float(np.mean(block["analysis_spread"][row] ** 2))
                    openings.append(Opening(cycle, block["analysis"][row].copy(), variance))
        except Overflow as error:
            return Outcome(Fit(), self._lead, truth_overflow=self._truth_overflow() if error.is_truth else None)
        return Outcome(scorer.fit(), self._lead, openings)

    def _truth_overflow(self) -> str | None:
        """In the words of a nature run, whose cycles count from time 0."""
        try:
            for _ in NatureLoop(self._given, self.nature(self._given), None):
                pass
        except Overflow as error:
            return str(error)
        return None

    def _diagnosed(self, plan: Plan, burn_in: int) -> list[Finding]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "trial.h5")
            run_to_file(plan, path, nature=lambda _: self.nature(self._given))
            stored = StoredFile(path)
            return diagnose_file(stored, burn_in if burn_in < stored.header.completed else None).findings


def _opened(plan: Plan, trial: Trial) -> Plan:
    opening, config, table = trial.opening, plan.config, plan.table
    if opening is None:
        return replace(plan, cycles=trial.cycles, burn_in=trial.burn_in)
    if opening.estimate is not None or not config.initial.climate:
        config = config.model_copy(update={"initial": Initial(variance=opening.variance)})
    if table is not None and opening.cycle:  # Observations of time 0 lie behind it.
        table = replace(table, cycle=table.cycle.clip(1))
    cycles, burn_in = trial.cycles - opening.cycle, trial.burn_in - opening.cycle
    return replace(plan, config=config, table=table, cycles=cycles, burn_in=burn_in, start_rows=None)
