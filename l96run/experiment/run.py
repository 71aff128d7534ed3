"""One run, from its plan to its file."""

import logging
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import h5py

from l96run.config.schema import default_burn_in
from l96run.diagnostics.running_sums import RunningSums, summed
from l96run.diagnostics.summary import Summary, as_summary, summarise
from l96run.experiment.cycling import AssimilationLoop, NatureLoop
from l96run.experiment.nature import NatureSource, open_nature
from l96run.experiment.recorder import Loop, Progress, Recorder
from l96run.extension import plugins
from l96run.planning.limits import available_memory, check_disk, file_size
from l96run.planning.plan import Plan, plan_assimilation
from l96run.runtime.errors import InputError, Interrupted, Overflow, as_called, named
from l96run.runtime.signals import StopSignals
from l96run.runtime.threads import computing
from l96run.storage.destination import Destination
from l96run.storage.header import BLEW_UP, COMPLETE, INTERRUPTED, Header, write_overflow, write_progress
from l96run.storage.memory import MemoryDraft
from l96run.storage.reader import StoredFile, reporting_damage
from l96run.storage.series import Checkpoint, read_checkpoint

CHECKPOINT_SECONDS = 30.0

OpenNature = Callable[[Plan], NatureSource]
log = logging.getLogger("l96run")


@dataclass(frozen=True)
class RunOutcome:
    summary: Summary
    overflow: str | None = None
    """What stopped being finite, and when."""

    def report(self) -> None:
        """Log what a user must not overlook."""
        summary = self.summary
        if self.overflow:
            log.error(
                f"{self.overflow}. {summary['file'] or 'The result'} holds the {summary['cycles']} cycles before it"
            )
        elif summary["diverged"]:
            diagnose = as_called("`l96run diagnose`", "l96run.diagnose")
            log.warning(f"the filter diverged from cycle {summary['diverged_from']}; {diagnose} looks for the cause")
        if summary["unconverged"]:
            log.warning(f"{summary['unconverged']} minimisations did not converge; see the dataset 'converged'")

    def announced(self, plan: Plan) -> Summary:
        """The line of --json, once `report` has been made."""
        self.report()
        return plan.header.with_overrides(plan.source.assignments).labelled(self.summary)


def run_to_file(
    plan: Plan,
    path: Path,
    force: bool = False,
    resume: bool = False,
    progress: Progress | None = None,
    nature: OpenNature = open_nature,
) -> RunOutcome:
    """Run a plan into its file. After a signal it raises Interrupted, once the file is in order."""
    destination = Destination(path, _with_its_origin(plan), force, _may_differ(plan) if resume else ())
    earlier = destination.resume_point() if resume else None
    if earlier is not None and earlier.moves != plan.moves:  # An earlier release gave every place a column.
        plan = plan_assimilation(plan.source, plan.files, earlier.moves)
        return run_to_file(plan, path, force, resume, progress, nature)
    if earlier is not None and earlier.path == path and _is_finished(earlier, plan):
        log.info(f"{path} is already finished")
        return _stored_outcome(earlier)
    check_disk(path, file_size(plan.config, plan.observing.H.count, plan.cycles))
    sums = _new_sums(plan)
    checkpoint = None if earlier is None else _take_up(earlier, plan, sums)

    with (
        StopSignals() as signals,  # First, or a signal could leave an empty draft behind.
        destination.drafting(afresh=checkpoint is None) as draft,
        computing(),
        plan.source.locating(),
    ):
        recorder = Recorder(plan, draft, sums, checkpoint.cycle if checkpoint else 0, CHECKPOINT_SECONDS)
        starts = [checkpoint]  # It is as large as the ensemble, so only the loop may go on holding it.
        del checkpoint
        try:
            status, overflow = _recorded(
                recorder, draft.file, lambda: _loop(plan, nature(plan), starts.pop()), signals, progress
            )
        except Interrupted:
            recorder.finish()
            destination.publish(draft, INTERRUPTED, recorder.cycles)
            if destination.written_to.exists():
                done = f"{recorder.cycles} of {plan.cycles} cycles are in {destination.written_to}"
                log.warning(f"interrupted: {done}; continue with {named('resume', True)}")
            raise
        destination.publish(draft, status, recorder.cycles)
    return _outcome(plan, str(path), status, overflow, recorder.cycles, sums)


def run_to_image(plan: Plan, progress: Progress | None = None) -> tuple[RunOutcome, bytes]:
    """The bytes of the file that `run_to_file` would write."""
    if (size := file_size(plan.config, plan.observing.H.count, plan.cycles)) > available_memory() / 2:
        advice = "give a file, or store less with output.datasets or output.every"
        raise InputError(f"output: this run would take {size / 1e9:,.1f} GB of memory; {advice}")
    return _record_in_memory(plan, lambda: _loop(plan, open_nature(plan), None), progress)


def image_of(plan: Plan, loop: Loop) -> bytes:
    """The bytes of a file with cycles that are already computed."""
    return _record_in_memory(plan, lambda: loop, None)[1]


def _record_in_memory(plan: Plan, start: Callable[[], Loop], progress: Progress | None) -> tuple[RunOutcome, bytes]:
    draft, sums = MemoryDraft(), _new_sums(plan)
    plan.header.with_overrides(plan.source.assignments).write(draft.file)
    with StopSignals() as signals, computing(), plan.source.locating():
        recorder = Recorder(plan, draft, sums, 0, math.inf)
        status, overflow = _recorded(recorder, draft.file, start, signals, progress)
    write_progress(draft.file, status, recorder.cycles)
    return _outcome(plan, None, status, overflow, recorder.cycles, sums), draft.image()


def _loop(plan: Plan, nature: NatureSource, checkpoint: Checkpoint | None) -> Loop:
    return (NatureLoop if plan.kind == "nature" else AssimilationLoop)(plan, nature, checkpoint)


def _recorded(
    recorder: Recorder, file: h5py.File, start: Callable[[], Loop], signals: StopSignals, progress: Progress | None
) -> tuple[str, str | None]:
    """Run to the end or to an overflow. Returns the status, and what overflowed."""
    status, overflow = COMPLETE, None
    try:
        with signals.interruptible():
            loop = start()
        recorder.record(loop, signals, progress)
    except Overflow as error:
        status, overflow = BLEW_UP, str(error)
        write_overflow(file, error.is_truth)
    recorder.finish()
    recorder.name_absent_datasets()
    return status, overflow


def _outcome(
    plan: Plan, file: str | None, status: str, overflow: str | None, cycles: int, sums: RunningSums
) -> RunOutcome:
    if plan.kind == "nature":
        return RunOutcome(_nature_summary(file, status, cycles), overflow)
    return RunOutcome(summarise(sums.segments, file, status, plan.method.name, sums.added, sums.layout), overflow)


def run_in_memory(plan: Plan, nature: OpenNature = open_nature, sums: RunningSums | None = None) -> Summary:
    """Run a plan for its summary alone, which equals a file's bit for bit. Call it while `computing`."""
    sums, status = sums or _new_sums(plan), COMPLETE
    try:
        with plan.source.locating():
            for block in AssimilationLoop(plan, nature(plan), None):
                sums.add(block)
    except Overflow:
        status = BLEW_UP
    return summarise(sums.segments, None, status, plan.method.name, sums.added, sums.layout)


def stored_summary(stored: StoredFile) -> Summary:
    if stored.kind == "nature":
        return _nature_summary(stored.file_name, stored.status, stored.header.completed)
    config = stored.config
    sums = RunningSums(config["cycles"], config["burn_in"], stored.layout, stored.types, stored.added_quantities)
    _sum_stored(stored, stored.header.completed, sums)
    return summarise(sums.segments, stored.file_name, stored.status, config["method"]["name"], sums.added, sums.layout)


def _with_its_origin(plan: Plan) -> Header:
    """The plan's header, with what it takes to give the command again."""
    source = plan.source
    return replace(
        plan.header.with_overrides(source.assignments),
        source=source.file,
        plugin_files=[os.path.abspath(one.path) for one in plugins.loaded().sources if plan.header.plugins],
    )


def _new_sums(plan: Plan) -> RunningSums:
    return RunningSums(plan.cycles, plan.burn_in, plan.observing.H.layout, plan.observing.types, plan.added_quantities)


def _take_up(earlier: StoredFile, plan: Plan, sums: RunningSums) -> Checkpoint | None:
    """The stored checkpoint, with the tally brought up to it. A run stopped before its first has none."""
    with earlier.open() as file, reporting_damage(earlier.path):
        checkpoint = read_checkpoint(file)
    if checkpoint is None:
        return None
    if plan.kind == "assimilation":
        if not plan.method.continues(checkpoint.state):
            log.warning(
                f"{earlier.path} was begun by an earlier release, whose {plan.method.name} has since been "
                "corrected; starting again from cycle 1"
            )
            return None
        _sum_stored(earlier, checkpoint.cycle, sums)
        sums.carried.update(checkpoint.carried)
    log.info(f"resuming after cycle {checkpoint.cycle}")
    return checkpoint


def _sum_stored(stored: StoredFile, cycles: int, sums: RunningSums) -> None:
    with computing():
        if stored.thinning.is_whole:
            for block in stored.blocks(summed(stored, sums.added), last=cycles):
                sums.add(block)
        else:
            for series in stored.sum_blocks(cycles):
                sums.add_series(series)


def _may_differ(plan: Plan) -> tuple[str, ...]:
    """The keys that resuming may change: `cycles`, and `burn_in` if it merely follows from that."""
    follows = plan.source.data.get("burn_in") is None and plan.burn_in == default_burn_in(plan.cycles)
    return ("cycles", "burn_in") if follows else ("cycles",)


def _is_finished(earlier: StoredFile, plan: Plan) -> bool:
    return earlier.status == BLEW_UP or (earlier.status == COMPLETE and earlier.header.completed == plan.cycles)


def _nature_summary(file: str | None, status: str, cycles: int) -> Summary:
    return as_summary({"cycles": cycles}, file, status, None)


def _stored_outcome(stored: StoredFile) -> RunOutcome:
    what, cycle = stored.header.overflowed or "state", stored.header.completed + 1
    overflow = f"the {what} stopped being finite at cycle {cycle}; change the config"
    return RunOutcome(stored_summary(stored), overflow if stored.status == BLEW_UP else None)
