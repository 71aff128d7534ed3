"""One run, from its plan to its file."""

import functools
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from l96run.arrays import Block
from l96run.config.schema import default_burn_in
from l96run.diagnostics.summary import Summary, as_summary, summarise
from l96run.diagnostics.tally import DATASETS, Tally
from l96run.errors import Interrupted, Overflow
from l96run.experiment.cycling import AssimilationLoop, NatureLoop
from l96run.experiment.nature import NatureSource, open_nature
from l96run.planning.limits import check_disk, numbers_per_cycle
from l96run.planning.plan import Plan
from l96run.signals import StopSignals
from l96run.storage.destination import Destination
from l96run.storage.draft import Draft
from l96run.storage.header import BLEW_UP, COMPLETE, INTERRUPTED, write_progress
from l96run.storage.reader import StoredFile
from l96run.storage.series import Checkpoint, SeriesWriter, read_checkpoint
from l96run.threads import alongside, computing

CHECKPOINT_SECONDS = 30.0

Progress = Callable[[int, int], None]
"""Called with the amount done and the total."""
OpenNature = Callable[[Plan], NatureSource]
log = logging.getLogger("l96run")


@dataclass(frozen=True)
class Outcome:
    summary: Summary
    overflow: str | None = None
    """What stopped being finite, when, and a likely cure."""


def run_to_file(
    plan: Plan,
    path: Path,
    force: bool = False,
    resume: bool = False,
    progress: Progress | None = None,
    nature: OpenNature = open_nature,
) -> Outcome:
    """Raises Interrupted after a signal, once the file is in order."""
    destination = Destination(path, plan.header, force, _may_differ(plan) if resume else ())
    earlier = destination.resume_point() if resume else None
    if earlier is not None and earlier.path == path and _is_finished(earlier, plan):
        log.info(f"{path} is already finished")
        return _stored_outcome(earlier)
    check_disk(path, 8.0 * plan.cycles * numbers_per_cycle(plan.config, plan.observing.H.positions.size))
    checkpoint, tally = None, Tally(plan.cycles, plan.burn_in)
    if earlier is not None:
        with earlier.open() as file:
            checkpoint = read_checkpoint(file)
    if earlier is not None and checkpoint is not None:
        log.info(f"resuming after cycle {checkpoint.cycle}")
        for block in earlier.blocks(DATASETS, last=checkpoint.cycle) if plan.kind == "assimilation" else ():
            tally.add(block)

    with destination.drafting() as draft, StopSignals() as signals, computing(), plan.source.locating():
        recorder = _Recorder(plan, draft, checkpoint)
        try:
            with signals.interruptible():
                loop = (NatureLoop if plan.kind == "nature" else AssimilationLoop)(plan, nature(plan), checkpoint)
            recorder.record(loop, tally, signals, progress)
            status, overflow = COMPLETE, None
        except Overflow as error:
            status, overflow = BLEW_UP, str(error)
        except Interrupted:
            destination.publish(draft, INTERRUPTED, recorder.finish())
            if destination.written_to.exists():
                done = f"{recorder.writer.rows} of {plan.cycles} cycles are in {destination.written_to}"
                log.warning(f"interrupted: {done}; continue with --resume")
            raise
        destination.publish(draft, status, recorder.finish())
    if plan.kind == "nature":
        return Outcome(_nature_summary(path, status, recorder.writer.rows), overflow)
    return Outcome(summarise(tally.segments, str(path), status, plan.method.name), overflow)


def run_in_memory(plan: Plan, nature: OpenNature = open_nature) -> Summary:
    """The same summary, bit for bit, without a file. Call it while `computing`."""
    tally, status = Tally(plan.cycles, plan.burn_in), COMPLETE
    try:
        with plan.source.locating():
            for block in AssimilationLoop(plan, nature(plan), None):
                tally.add(block)
    except Overflow:
        status = BLEW_UP
    return summarise(tally.segments, None, status, plan.method.name)


class _Recorder:
    """Writes a loop's blocks to a draft, with a checkpoint now and then."""

    def __init__(self, plan: Plan, draft: Draft, checkpoint: Checkpoint | None) -> None:
        self._plan, self._draft, self._checkpoint = plan, draft, checkpoint
        members = plan.config.method.ensemble_size if plan.config.method else None
        coordinates = {
            "site": np.arange(plan.config.model.state_size),
            "station": plan.observing.H.positions,
            "member": np.arange(members or 0),
        }
        kept = checkpoint.cycle if checkpoint else 0
        self.writer = SeriesWriter(draft.file, coordinates, plan.config.interval, plan.cycles, kept)
        self._commit(to_disk=False)  # Also finds a full disk before any work is done.

    def _commit(self, to_disk: bool) -> None:
        if self._checkpoint is not None:
            self.writer.write_checkpoint(self._checkpoint)
        write_progress(self._draft.file, INTERRUPTED, self.writer.rows)
        self._draft.commit(to_disk)
        self._committed_at = time.monotonic()

    def record(self, loop: NatureLoop, tally: Tally, signals: StopSignals, progress: Progress | None) -> None:
        self.writer.write_constants(loop.constants())
        blocks, until_stored = iter(loop), lambda: None
        while loop.done < self._plan.cycles:
            try:
                with signals.interruptible():
                    block = next(blocks)
            finally:
                until_stored()
            # A large ring's block is written while the next is computed.
            store = functools.partial(self._store, block, loop.checkpoint, tally)
            until_stored = alongside(store, work=200 * self._plan.config.model.state_size)
            if progress is not None:
                progress(loop.done, self._plan.cycles)
        until_stored()

    def _store(self, block: Block, checkpoint: Checkpoint | None, tally: Tally) -> None:
        self.writer.append(block)
        self._draft.check()
        self._checkpoint = checkpoint
        if self._plan.kind == "assimilation":
            tally.add(block)
        if time.monotonic() - self._committed_at >= CHECKPOINT_SECONDS:
            self._commit(to_disk=True)

    def finish(self) -> int:
        self.writer.complete_layout(self._plan.kind)
        if self._checkpoint is not None:
            self.writer.write_checkpoint(self._checkpoint)
        return self.writer.rows


def _may_differ(plan: Plan) -> tuple[str, ...]:
    """In a resumed run: the length, and the burn-in if it merely follows from the length."""
    follows = plan.source.data.get("burn_in") is None and plan.burn_in == default_burn_in(plan.cycles)
    return ("cycles", "burn_in") if follows else ("cycles",)


def _is_finished(earlier: StoredFile, plan: Plan) -> bool:
    return earlier.status == BLEW_UP or (earlier.status == COMPLETE and earlier.header.completed == plan.cycles)


def _nature_summary(path: Path, status: str, cycles: int) -> Summary:
    return as_summary({"cycles": cycles}, str(path), status, None)


def stored_summary(stored: StoredFile) -> Summary:
    if stored.kind == "nature":
        return _nature_summary(stored.path, stored.status, stored.header.completed)
    tally = Tally(stored.config["cycles"], stored.config["burn_in"])
    with computing():
        for block in stored.blocks(DATASETS):
            tally.add(block)
    return summarise(tally.segments, str(stored.path), stored.status, stored.config["method"]["name"])


def _stored_outcome(stored: StoredFile) -> Outcome:
    overflow = f"the state stopped being finite at cycle {stored.header.completed + 1}; change the config"
    return Outcome(stored_summary(stored), overflow if stored.status == BLEW_UP else None)
