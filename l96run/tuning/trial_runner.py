"""Runs the trials that `tune` and `diagnose --verify` ask for, and remembers them."""

import contextlib
import json
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from l96run.batch.pool import open_workers
from l96run.batch.workers import Workers
from l96run.diagnostics.findings import Finding
from l96run.diagnostics.segments import batch_count
from l96run.experiment.run import Progress
from l96run.planning.limits import memory_needed
from l96run.planning.plan import Plan
from l96run.runtime.errors import InputError, Overflow, SystemFailure
from l96run.tuning.parameters import is_valid
from l96run.tuning.scores import Fit
from l96run.tuning.trial import Diagnosing, Opening, Outcome, Trial, TrialJob


class TrialRunner:
    def __init__(self, plan: Plan, workers: Workers, progress: Progress | None) -> None:
        self.plan, self._workers, self._progress = plan, workers, progress
        self.usual_count = 0
        """A guess at the number of trials, for the progress bar."""
        self.count = 0
        self.lead = 0
        """The cycles of the forecast that is scored, once a trial has run."""
        self._outcomes: dict[Hashable, Outcome] = {}

    def fits(self, trials: Sequence[Trial]) -> list[Fit | None]:
        """None for settings that are not valid."""
        new = {_key(trial): trial for trial in trials if _key(trial) not in self._outcomes}
        new = {key: trial for key, trial in new.items() if is_valid(self.plan, trial.settings)}
        for key, outcome in zip(new, self._run(list(new.values())), strict=True):
            if outcome.truth_overflow:
                raise Overflow(f"{outcome.truth_overflow}. No setting of the method can help", is_truth=True)
            self._outcomes[key], self.lead = outcome, outcome.lead
        return [self._outcomes[key].fit if key in self._outcomes else None for key in map(_key, trials)]

    def openings(self, trial: Trial) -> list[Opening]:
        """Of a trial that has run."""
        return self._outcomes[_key(trial)].openings

    def findings(self, request: Diagnosing) -> list[Finding]:
        return self._run([request])[0]

    def _run(self, tasks: Sequence[Trial | Diagnosing]) -> list[Any]:
        results, planned = {}, self.count + len(tasks)
        for done in self._workers.run(tasks):
            if done is not None:
                if done.failure is not None:
                    raise (InputError if done.is_bad_input else SystemFailure)(done.failure)
                results[done.index] = done.result
                self.count += 1
            if self._progress is not None:
                self._progress(self.count, max(self.usual_count, math.ceil(1.1 * planned)))
        return [results[index] for index in range(len(tasks))]


def _key(trial: Trial) -> Hashable:
    return json.dumps(trial.settings, sort_keys=True), trial.opening, trial.burn_in, trial.cycles


@contextlib.contextmanager
def running_trials(
    plan: Plan, scored: int, marks: Sequence[int], jobs: int | None, scheduler: str | None, progress: Progress | None
) -> Iterator[TrialRunner]:
    """`scored` is the number of cycles over which most trials are compared. For `marks`, see TrialJob."""
    files, batch_length = plan.files.portable(shares_disk=scheduler is None), -(-scored // batch_count(scored))
    job = TrialJob(plan.source, files, plan.moves, batch_length, tuple(marks))
    memory = memory_needed(plan.config, plan.observing.H.count)
    with contextlib.closing(open_workers(job, jobs, scheduler, memory)) as workers:
        runner = TrialRunner(plan, workers, progress)
        yield runner
    if progress is not None:
        progress(runner.count, runner.count)
