"""The time loop."""

import logging
import time
from collections.abc import Iterator

import numpy as np

from l96run.experiment.blocks import finite_rows, first_rows
from l96run.experiment.estimator import Estimator
from l96run.experiment.nature import NatureSource
from l96run.experiment.smoothing import Computed, with_smoothed_in_place
from l96run.methods.smoothers.base import Smoother
from l96run.planning.limits import numbers_per_cycle
from l96run.planning.plan import Plan
from l96run.runtime.arrays import Array, Block, block_length
from l96run.runtime.errors import Overflow, as_called
from l96run.storage.series import Checkpoint

SECONDS_PER_BLOCK = 0.25
"""About the most work that an interruption throws away."""
_ROUNDING = 1e-6
"""How far a truth may pass a bound unremarked, as a share of its largest value; it may be single precision."""


class NatureLoop:
    """Yields the blocks of a nature run, from a checkpoint if given. Raises Overflow after the last finite one."""

    stride = 1

    def __init__(self, plan: Plan, nature: NatureSource, checkpoint: Checkpoint | None) -> None:
        self.plan, self._nature = plan, nature
        self.done = checkpoint.cycle if checkpoint else 0
        self.checkpoint = checkpoint
        """The latest state from which the run can go on."""
        self._longest = block_length(numbers_per_cycle(plan.config, plan.observing.H.count) // 14)
        for first in range(0, self.done, self._longest):
            nature.take(min(self._longest, self.done - first))

    def constants(self) -> dict[str, Array]:
        return {} if self._nature.initial_truth is None else {"initial_truth": self._nature.initial_truth}

    def __iter__(self) -> Iterator[Block]:
        for block, checkpoint in self._computed():
            self.done, self.checkpoint = self.done + len(block["observation"]), checkpoint
            yield block

    def _computed(self) -> Iterator[Computed]:
        length, done, checkpoint = 1, self.done, self.checkpoint
        while done < self.plan.cycles:
            remaining = self.plan.cycles - done
            # A short last window is a block of its own, so that a longer run can redo it in full.
            count = min(max(length, self.stride), remaining) // self.stride * self.stride or remaining
            began = time.monotonic()
            nature = self._nature.take(count)
            finite_truth = finite_rows(nature["truth"]) if "truth" in nature else count
            self._check_bounds(nature)
            block = self._advance(first_rows(nature, finite_truth)) if finite_truth else {}
            finite = len(block.get("observation", ()))
            done += finite
            if finite == count and count % self.stride == 0:
                checkpoint = self._snapshot(done)
            pace = (time.monotonic() - began) / count
            length = int(min(16 * count, self._longest, SECONDS_PER_BLOCK / max(pace, 1e-9)))
            if finite:
                yield block, checkpoint
            if finite < count:
                raise self._overflow(done + 1, is_truth=finite == finite_truth)

    def _check_bounds(self, nature: Block) -> None:
        """Warn once if the truth is where no analysis can follow it."""
        layout = self.plan.observing.H.layout
        if not layout.is_bounded or "truth" not in nature:
            return
        for field, truth in zip(layout, layout.split(nature["truth"]), strict=True):
            lower, upper = field.bounds
            if np.maximum(lower - truth, truth - upper).max() > _ROUNDING * np.abs(truth).max():
                text = (
                    f"the truth's field '{field.name}' leaves its bounds, {lower:g} to {upper:g}, and no analysis can"
                )
                self.plan.files.say(logging.WARNING, f"{text}; correct the bounds, or keep the model within them")

    def _advance(self, nature: Block) -> Block:
        return nature

    def _snapshot(self, done: int) -> Checkpoint:
        return Checkpoint(done, {}, {})

    def _overflow(self, cycle: int, is_truth: bool) -> Overflow:
        if not is_truth:
            advice = f"{as_called('`l96run diagnose`', 'l96run.diagnose')} looks for the cause in the cycles before it"
            return Overflow(f"the estimate stopped being finite at cycle {cycle}; {advice}")
        is_flow = self.plan.config.truth_model.is_flow
        advice = "reduce model.dt" if is_flow else "check the model's settings and nature.spinup"
        return Overflow(f"the truth stopped being finite by cycle {cycle}; {advice}", is_truth=True)


class AssimilationLoop(NatureLoop):
    """Yields the blocks of a result."""

    def __init__(self, plan: Plan, nature: NatureSource, checkpoint: Checkpoint | None) -> None:
        super().__init__(plan, nature, checkpoint)
        self.stride = plan.method.stride
        self.estimator = Estimator(plan, nature.initial_truth, checkpoint)

    def constants(self) -> dict[str, Array]:
        return super().constants() | self.estimator.constants()

    def _computed(self) -> Iterator[Computed]:
        computed, method = super()._computed(), self.plan.method
        if isinstance(method, Smoother):
            return with_smoothed_in_place(computed, self.checkpoint, method.delay, self.estimator.latest_smoothed)
        return computed

    def _advance(self, nature: Block) -> Block:
        return self.estimator.advance(nature)

    def _snapshot(self, done: int) -> Checkpoint:
        return self.estimator.snapshot(done)
