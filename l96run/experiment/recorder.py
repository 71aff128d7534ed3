"""Write a loop's blocks to a draft, with a checkpoint now and then."""

import functools
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from l96run.diagnostics.running_sums import RunningSums
from l96run.planning.plan import Plan
from l96run.runtime.arrays import Array, Block
from l96run.runtime.signals import StopSignals
from l96run.runtime.threads import alongside
from l96run.storage.draft import Draft
from l96run.storage.header import INTERRUPTED, write_progress
from l96run.storage.memory import MemoryDraft
from l96run.storage.series import Checkpoint, SeriesWriter, SumsWriter, write_checkpoint

Progress = Callable[[int, int], None]
"""Called with the amount done and the total."""


class Loop(Protocol):
    @property
    def checkpoint(self) -> Checkpoint | None: ...

    def constants(self) -> dict[str, Array]: ...

    def __iter__(self) -> Iterator[Block]: ...


class Recorder:
    def __init__(
        self, plan: Plan, draft: Draft | MemoryDraft, sums: RunningSums, resumed_after: int, commit_seconds: float
    ) -> None:
        self._plan, self._draft, self._sums, self._commit_seconds = plan, draft, sums, commit_seconds
        self._unwritten: Checkpoint | None = None
        members = plan.config.method.ensemble_size if plan.config.method else None
        H = plan.observing.H
        is_numbered = plan.moves or H.grid.ndim > 1
        coordinates = {
            "site": np.arange(plan.config.model.state_size),
            "station": np.arange(H.count) if is_numbered else H.positions,
            "axis": np.arange(H.grid.ndim),
            "member": np.arange(members or 0),
        }
        thinning = plan.header.thinning
        self._writer = SeriesWriter(
            draft.file,
            coordinates,
            plan.timeline,
            plan.cycles,
            thinning,
            resumed_after,
            is_numbered,
            plan.added_quantities,
        )
        self._sums_writer = None if thinning.is_whole else SumsWriter(draft.file, plan.cycles, resumed_after)
        self._writer.write_constants(self._layout_constants())
        self._commit(to_disk=False)  # Also finds a full disk before any work is done.

    @property
    def cycles(self) -> int:
        """The number of cycles that the draft holds."""
        return self._writer.cycles

    def record(self, loop: Loop, signals: StopSignals, progress: Progress | None) -> None:
        self._writer.write_constants(loop.constants())
        blocks, until_stored, taken = iter(loop), lambda: None, self.cycles
        while taken < self._plan.cycles:
            try:
                with signals.interruptible():
                    block = next(blocks)
            finally:
                until_stored()
            taken += len(block["observation"])
            # A large ring's block is written while the next is computed.
            store = functools.partial(self._store, block, loop.checkpoint)
            until_stored = alongside(store, work=200 * self._plan.config.model.state_size)
            del block, store  # Or they would take memory until the next is ready.
            if progress is not None:
                progress(taken, self._plan.cycles)
        until_stored()

    def finish(self) -> None:
        self._writer.complete_layout(self._plan.kind)
        self._write_checkpoint()

    def name_absent_datasets(self) -> None:
        listed = self._plan.header.thinning.datasets or ()
        if self.cycles and (absent := [name for name in listed if name not in self._draft.file]):
            text = f"output.datasets lists {', '.join(absent)}, which this experiment does not have"
            logging.getLogger("l96run").warning(text)

    def _layout_constants(self) -> dict[str, Array]:
        H, constants = self._plan.observing.H, {}
        if H.types.is_declared:
            constants["station_type"] = H.types.numbers.astype(float)
        if H.matrix is not None:
            constants["observation_matrix"] = H.matrix
        if H.grid.ndim > 1:
            constants["site_position"] = H.state_positions
        if H.grid.ndim > 1 and not self._plan.moves:
            constants["station_position"] = H.positions
        return constants

    def _store(self, block: Block, checkpoint: Checkpoint | None) -> None:
        count = len(block["observation"])
        if checkpoint is not None and checkpoint.cycle == self.cycles + count:  # Otherwise we have it already.
            self._unwritten = checkpoint  # First, so that the one before, as large as the ensemble, is freed.
        self._writer.append(block)
        series = self._sums.add(block) if self._plan.kind == "assimilation" else {}
        if self._sums_writer is not None:
            self._sums_writer.append(count, series)
            if self._unwritten is not None and self._unwritten.cycle == self.cycles:
                self._unwritten = replace(self._unwritten, carried=dict(self._sums.carried))
        self._draft.check()
        if time.monotonic() - self._committed_at >= self._commit_seconds:
            self._commit(to_disk=True)

    def _write_checkpoint(self) -> None:
        if self._unwritten is not None:
            write_checkpoint(self._draft.file, self._unwritten)
            self._unwritten = None

    def _commit(self, to_disk: bool) -> None:
        self._write_checkpoint()
        write_progress(self._draft.file, INTERRUPTED, self.cycles)
        self._draft.commit(to_disk)
        self._committed_at = time.monotonic()
