"""Runs the trials that the search asks for, and remembers them."""

import contextlib
import json
import math
from collections.abc import Iterator, Sequence

from l96run.batch.pool import open_workers
from l96run.batch.workers import Workers
from l96run.experiment.run import Progress
from l96run.planning.limits import memory_needed
from l96run.planning.plan import Plan
from l96run.runtime.errors import InputError, Overflow, SystemFailure
from l96run.tuning.changes import replanned
from l96run.tuning.trial import Outcome, Trial, TrialJob
from l96run.verdict.findings import Settings


class TrialRunner:
    def __init__(self, plan: Plan, workers: Workers, progress: Progress | None, usual_count: int) -> None:
        """`usual_count` is a guess at the number of trials, for the progress bar."""
        self.plan, self._workers, self._progress, self._usual_count = plan, workers, progress, usual_count
        self.count = 0
        self.lead = 0
        """The cycles of the forecast that is scored, once a trial has run."""
        self._outcomes: dict[str, Outcome] = {}

    def is_valid(self, settings: Settings) -> bool:
        try:
            replanned(self.plan, settings)
        except InputError:
            return False
        return True

    def outcomes(self, trials: Sequence[Trial]) -> list[Outcome | None]:
        """Each trial's outcome, which is run only if not yet known. It is None for settings that are not valid."""
        keys = [json.dumps(vars(trial), sort_keys=True) for trial in trials]
        unknown = {key: trial for key, trial in zip(keys, trials, strict=True) if key not in self._outcomes}
        new = [key for key, trial in unknown.items() if self.is_valid(trial.settings)]
        planned = self.count + len(new)
        for done in self._workers.run([unknown[key] for key in new]) if new else ():
            if done is not None:
                if done.failure is not None:
                    raise (InputError if done.is_bad_input else SystemFailure)(done.failure)
                if done.result.truth_overflow:
                    raise Overflow(f"{done.result.truth_overflow}. No setting of the method can help", is_truth=True)
                self._outcomes[new[done.index]], self.lead = done.result, done.result.lead
                self.count += 1
            if self._progress is not None:
                self._progress(self.count, max(self._usual_count, math.ceil(1.1 * planned)))
        return list(map(self._outcomes.get, keys))


@contextlib.contextmanager
def running_trials(
    plan: Plan, usual_count: int, jobs: int | None, scheduler: str | None, progress: Progress | None
) -> Iterator[TrialRunner]:
    job = TrialJob(plan.source, plan.files.portable(shares_disk=scheduler is None), plan.moves)
    memory = memory_needed(plan.config, plan.observing.H.count)
    with contextlib.closing(open_workers(job, jobs, scheduler, memory)) as workers:
        runner = TrialRunner(plan, workers, progress, usual_count)
        yield runner
    if progress is not None:
        progress(runner.count, runner.count)
