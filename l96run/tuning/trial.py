"""One trial, as a worker runs it. Each starts as the config does, and sees the config's observations."""

import functools
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from l96run.batch.natures import SharedNature
from l96run.config.source import Source
from l96run.experiment.cycling import AssimilationLoop, NatureLoop
from l96run.experiment.nature import NatureSource
from l96run.experiment.run import run_to_file
from l96run.planning.input_files import InputFiles
from l96run.planning.plan import Plan
from l96run.review.diagnosis import diagnose_file
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import Overflow
from l96run.runtime.threads import computing
from l96run.storage.reader import StoredFile
from l96run.tuning.changes import plan_with
from l96run.tuning.scorer import Scorer, decorrelation_lead, wild_size
from l96run.tuning.scores import Fit
from l96run.verdict.findings import Finding, Settings

_CYCLES_FOR_SCALE = 500


@dataclass(frozen=True)
class Trial:
    settings: Settings
    """A `seed` among them changes the start and the method's random numbers, and not the observations."""
    cycles: int
    to_be: Literal["scored", "examined", "diagnosed"] = "scored"


@dataclass(frozen=True)
class Outcome:
    lead: int
    fit: Fit = Fit()
    first_analysis: Array | None = None
    findings: list[Finding] = field(default_factory=list)
    """The plain verdict, if the trial was to be diagnosed."""
    truth_overflow: str | None = None


class _WithoutTruth:
    def __init__(self, nature: NatureSource) -> None:
        self._nature, self.initial_truth = nature, nature.initial_truth

    def take(self, count: int) -> Block:
        return {name: values for name, values in self._nature.take(count).items() if name != "truth"}


@dataclass(frozen=True)
class TrialJob:
    source: Source
    files: InputFiles
    moves: bool
    nature: SharedNature = field(default_factory=SharedNature)

    def __call__(self, trial: Trial) -> Outcome:
        if self._truth_overflow:
            return Outcome(0, truth_overflow=self._truth_overflow)
        if trial.to_be == "diagnosed":
            return self._diagnosed(plan_with(self.source, trial.settings | {"output": None}, self.files, self.moves))
        plan = replace(plan_with(self.source, trial.settings, self.files, self.moves), cycles=trial.cycles)
        with computing(), plan.source.locating():
            scorer, first = Scorer(plan, self._lead, self._wild, trial.to_be == "examined"), None
            try:
                for block in AssimilationLoop(plan, self._observations(), None):
                    scorer.add(block)
                    first = block["analysis"][0].copy() if first is None else first
            except Overflow:
                return Outcome(self._lead, Fit(), first)
            return Outcome(self._lead, scorer.fit(), first)

    def _diagnosed(self, plan: Plan) -> Outcome:
        with tempfile.TemporaryDirectory() as folder:
            run_to_file(plan, path := Path(folder, "trial.h5"), nature=lambda _: self._observations())
            return Outcome(self._lead, findings=diagnose_file(StoredFile(path)).findings)

    def _observations(self) -> NatureSource:
        return _WithoutTruth(self.nature(self._given))

    @functools.cached_property
    def _given(self) -> Plan:
        return plan_with(self.source, {}, self.files, self.moves)

    @functools.cached_property
    def _lead(self) -> int:
        with computing():
            return decorrelation_lead(self._given)

    @functools.cached_property
    def _wild(self) -> Array:
        return wild_size(self._observations().take(min(self._given.cycles, _CYCLES_FOR_SCALE))["observation"])

    @functools.cached_property
    def _truth_overflow(self) -> str | None:
        """The message with which the nature run overflows, or None if it does not."""
        plan = self._given
        try:
            with computing():
                for _ in NatureLoop(plan, self.nature(plan), None) if plan.config.simulates_truth else ():
                    pass
        except Overflow as error:
            return str(error)
        return None
