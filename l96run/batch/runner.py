"""A whole sweep: hand its runs to workers, and record each as it ends."""

import contextlib
import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from l96run.batch.job import SweepJob
from l96run.batch.plan import plan_sweep
from l96run.batch.pool import open_workers
from l96run.batch.ranking import check_rank_key
from l96run.batch.workers import Done
from l96run.config.source import Source
from l96run.diagnostics.summary import Summary, as_summary
from l96run.experiment.run import Progress
from l96run.planning.limits import check_disk
from l96run.planning.naming import output_path
from l96run.planning.plan import plan_assimilation
from l96run.runtime.errors import InputError, Interrupted, SystemFailure, named
from l96run.runtime.signals import StopSignals
from l96run.storage.destination import Destination, remove_empty_drafts
from l96run.storage.draft import Draft
from l96run.storage.header import COMPLETE, INTERRUPTED, write_progress
from l96run.storage.reader import StoredFile
from l96run.storage.sweep_file import CASES, FAILED, PENDING, StoredSweep, SweepWriter, axes_of, create_sweep_layout

COMMIT_SECONDS = 0.2
log = logging.getLogger("l96run")


def run_sweep(
    source: Source,
    output: Path | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    keep: bool = False,
    force: bool = False,
    resume: bool = False,
    rank_by: str | None = None,
    progress: Progress | None = None,
) -> StoredSweep:
    plan, keeping = plan_sweep(source), named("keep", True)
    if rank_by is not None:
        check_rank_key(rank_by, plan.header.declared.quantities if plan.header.declared else ())
    for key in plan.storage_keys if not keep else ():
        raise source.located(("output", key), f"a sweep stores only summaries; add {keeping}, or remove this key")
    path = output_path(source, plan.header, output)
    destination = Destination(path, plan.header, force)
    earlier = destination.resume_point() if resume else None
    destination.header = replace(plan.header, rank_by=rank_by or (earlier.header.rank_by if earlier else None))
    keep_in = path.with_name(f"{path.stem}_runs") if keep else None
    files = plan.files.portable(shares_disk=scheduler is None)
    job = SweepJob(plan.grid, files, keep_in, force, is_remote=scheduler is not None)
    workers = open_workers(job, jobs, scheduler, plan.memory)

    runs, axes = plan.order, plan.grid.axes
    if earlier is not None:
        if (earlier["run_file"].flat[0] != "") != keep:
            raise InputError(f"{path}: was started {'without' if keep else 'with'} {keeping}; resume it the same way")
        if list(StoredSweep(earlier).axes) != list(axes) or StoredSweep(earlier).axes.get(CASES) != axes.get(CASES):
            raise InputError(f"{path}: has its swept keys or cases in another order; restore that order to resume")
        is_left = np.isin(StoredSweep(earlier).status.ravel(), (PENDING, FAILED))
        runs = [run for run in runs if is_left[run]]
        log.info(f"{len(runs)} of {len(plan.grid)} runs are left")
        if not runs and earlier.path == path and earlier.header.rank_by == destination.header.rank_by:
            return StoredSweep(earlier)
    if keep_in is not None:
        check_disk(keep_in, plan.disk * len(runs) / len(plan.grid))

    with StopSignals() as signals, destination.drafting() as draft, _tidying(keep_in), contextlib.closing(workers):
        if earlier is None:
            kept = [str(job.kept_file(run)) if keep else "" for run in range(len(plan.grid))]
            create_sweep_layout(draft.file, axes_of(plan.header.config["sweep"]), plan.methods, kept)
        recorder = _Recorder(draft, job, finished=len(plan.grid) - len(runs))
        try:
            recorder.record(workers.run(runs), runs, signals, progress)
        except (Interrupted, SystemFailure):
            recorder.commit()
            destination.publish(draft, INTERRUPTED, recorder.finished)
            if recorder.finished or destination.written_to == path:
                done = f"{recorder.finished} of {len(plan.grid)} runs are in {destination.written_to}"
                log.warning(f"interrupted: {done}; continue with {named('resume', True)}")
            raise
        destination.publish(draft, COMPLETE if recorder.finished == len(plan.grid) else INTERRUPTED, recorder.finished)
    if not destination.written_to.exists():
        raise SystemFailure(f"{len(runs)} runs failed, which is all of them; {path} still holds the earlier sweep")
    return StoredSweep(StoredFile(destination.written_to))


@contextlib.contextmanager
def _tidying(keep_in: Path | None) -> Iterator[None]:
    """Remove dead drafts afterwards, since a worker that had to be killed cannot remove its own."""
    try:
        yield
    finally:
        remove_empty_drafts(keep_in.glob("*.h5.*.partial") if keep_in else ())


class _Recorder:
    def __init__(self, draft: Draft, job: SweepJob, finished: int) -> None:
        self._draft, self._job, self.finished = draft, job, finished
        self._writer = SweepWriter(draft.file, job.grid.axes)
        self._unwritten: dict[int, Summary] = {}
        self.commit()

    def commit(self) -> None:
        self._writer.write(self._unwritten)
        write_progress(self._draft.file, INTERRUPTED, self.finished)
        self._draft.commit()
        self._unwritten, self._committed_at = {}, time.monotonic()

    def record(
        self, results: Iterator[Done | None], runs: list[int], signals: StopSignals, progress: Progress | None
    ) -> None:
        while True:
            try:
                with signals.interruptible():
                    done = next(results)
            except StopIteration:
                self.commit()
                return
            if done is not None:
                self._take(runs[done.index], done)
            if self._unwritten and time.monotonic() - self._committed_at >= COMMIT_SECONDS:
                self.commit()
            if progress is not None:
                progress(self.finished, len(self._job.grid))

    def _take(self, run: int, done: Done) -> None:
        failure = done.failure
        if done.result is not None and done.result.content is not None:
            header = plan_assimilation(self._job.grid.source(run), self._job.files).header
            try:
                Destination(self._job.kept_file(run), header, self._job.force).receive(done.result.content)
            except InputError as error:
                failure = str(error)
        if failure is not None:
            log.warning(f"the run with {', '.join(self._job.grid.assignments(run))} failed: {failure}")
            self._unwritten[run] = as_summary({}, None, FAILED, None)
        else:
            self._unwritten[run] = done.result.summary
            self.finished += 1
