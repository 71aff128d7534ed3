"""The cycles of a method that its caller steps, kept until they are wanted as a result."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from l96run.config.observation_options import SIMULATION_KEYS, without_keys
from l96run.config.output import MEMBERS
from l96run.config.schema import default_burn_in
from l96run.config.source import Given, read_source
from l96run.experiment.estimator import Estimator
from l96run.experiment.run import image_of
from l96run.experiment.smoothing import Computed, with_smoothed_in_place
from l96run.methods.smoothers.base import Smoother
from l96run.models.timeline import Timeline
from l96run.planning.plan import Plan
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import Overflow


class History:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._blocks: list[Block] = []

    def __copy__(self) -> Self:
        other = type(self)(self._plan)
        other._blocks = list(self._blocks)
        return other

    def add(self, block: Block) -> None:
        unwanted = () if self._plan.config.output.ensemble else MEMBERS
        self._blocks.append({name: rows for name, rows in block.items() if name not in unwanted})

    def stored(self, estimator: Estimator, has_overflowed: bool) -> tuple[bytes, dict[str, Given]]:
        """The bytes of a result file, and the arrays that its config names: the start and the observations."""
        blocks = [_joined(list(alike)) for _, alike in itertools.groupby(self._blocks, _shapes)]
        y = np.concatenate([block["observation"] for block in blocks])
        when = estimator.problem.when
        uneven = None if when is None or when.timeline.is_even else when.timeline
        table = y if uneven is None else np.column_stack([uneven.at(np.arange(1, len(y) + 1)), y])
        observed = read_source({"observations": {"file": table}})
        plan = self._plan_of(len(y), observed.data["observations"]["file"], has_overflowed, uneven)
        return image_of(plan, _Recorded(estimator, blocks, has_overflowed)), plan.source.tables | observed.tables

    def _plan_of(self, done: int, file: str, has_overflowed: bool, uneven: Timeline | None) -> Plan:
        """The plan that `assimilate` would have for these observations."""
        plan, cycles = self._plan, done + has_overflowed
        is_given = plan.source.data.get("burn_in") is not None and plan.burn_in < cycles
        burn_in = plan.burn_in if is_given else default_burn_in(cycles)
        settings: dict[str, Any] = {key: value for key, value in plan.header.config.items() if key != "nature"}
        observations = without_keys(settings["observations"], SIMULATION_KEYS) | ({"every": "any"} if uneven else {})
        settings |= {"cycles": cycles, "burn_in": burn_in, "observations": observations | {"file": file}}
        changed = replace(plan, cycles=cycles, burn_in=burn_in, uneven=uneven)
        changed.__dict__["header"] = replace(plan.header, config=settings)
        return changed


class _Recorded:
    """Stands for the time loop."""

    checkpoint = None

    def __init__(self, estimator: Estimator, blocks: list[Block], has_overflowed: bool) -> None:
        self._estimator, self._blocks, self._has_overflowed = estimator, blocks, has_overflowed

    def constants(self) -> dict[str, Array]:
        return self._estimator.constants()

    def __iter__(self) -> Iterator[Block]:
        computed, method = self._computed(), self._estimator.plan.method
        if isinstance(method, Smoother):
            computed = with_smoothed_in_place(computed, None, method.delay, self._estimator.latest_smoothed)
        return (block for block, _ in computed)

    def _computed(self) -> Iterator[Computed]:
        yield from ((block, None) for block in self._blocks)
        if self._has_overflowed:
            raise Overflow("the estimate stopped being finite")


def _shapes(block: Block) -> dict[str, tuple[int, ...]]:
    return {name: rows.shape[1:] for name, rows in block.items()}


def _joined(blocks: list[Block]) -> Block:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
