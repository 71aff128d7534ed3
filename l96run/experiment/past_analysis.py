"""An analysis that is done, and what it would have been with other observations or other options."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from l96run.experiment.estimator import Estimator
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import Overflow
from l96run.stages.screen import REJECTED


@dataclass(frozen=True)
class PastAnalysis:
    """One step of a method. Arrays are [cycle, station] or [cycle, site], for the cycles of its window."""

    before: Estimator
    """A branch from just before the step. It is never advanced itself."""
    window: Block
    """The observations, as the estimator took them."""
    block: Block
    """The rows of a result that it gave."""

    @cached_property
    def given(self) -> Array:
        """Which observations the method was given."""
        return ~np.isnan(self.before.assimilated(self.window))

    @cached_property
    def used(self) -> Array:
        """Which of those it did not reject."""
        return self.given & (self.block.get("qc_flag") != REJECTED)

    @cached_property
    def deviations(self) -> Array:
        """The standard deviation of each innovation, which is the natural size of a change of its observation."""
        return np.sqrt(self.block["r"] + np.nan_to_num(self.block["hbh"]))

    def with_options(self, options: Mapping[str, Any]) -> Self:
        """This analysis, set to be done again with other options of the method."""
        return replace(self, before=self.before.branch(self.before.plan.method.model_copy(update=options)))

    def unscreened(self) -> Self:
        """This analysis, set to be done again with no clipping or rejection."""
        robust = tuple(update for update in self.before.problem.robust if update.reduces_r)
        return replace(self, before=self.before.branch(robust=robust))

    def again(self, observation: Array | None = None) -> Block:
        """The rows of a result for these values of the observations, with the same random draws."""
        block = self.before.branch().advance(self._with(observation))
        self._require_whole(len(block.get("analysis", ())))
        return block

    def analyses_from(self, observation: Array) -> Array:
        """Only the analyses of `again`, which is quicker."""
        estimates = self.before.branch().estimates(self._with(observation))
        self._require_whole(len(estimates))
        return np.array([found["analysis"] for found in estimates])

    def _with(self, observation: Array | None) -> Block:
        return self.window if observation is None else self.window | {"observation": observation}

    def _require_whole(self, cycles: int) -> None:
        if cycles < len(self.window["observation"]):
            raise Overflow("an analysis stopped being finite when it was done again with a small change")
