"""The truth and its observations, a block at a time. The values do not depend on the blocks' lengths."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from l96run.experiment.sensors import Sensors
from l96run.models import Model, layout_of
from l96run.models.timed import When, timed
from l96run.planning.plan import Plan
from l96run.runtime.arrays import Array, Block, block_length
from l96run.runtime.streams import SCORED, stream


class NatureSource(Protocol):
    initial_truth: Array | None

    def take(self, count: int) -> Block:
        """The next cycles: `observation`, any `truth`, and any `variance` that a table gives, any `position`."""


class FreeModelRun:
    """A model left to itself, with its noise. Its spin-up ends at `when`."""

    def __init__(
        self, model: Model, when: When, rng: np.random.Generator, spinup: int, start: Array | None = None
    ) -> None:
        self._model, self._when, self._rng = model, when.later(-spinup), rng
        self._steps = max(1, round(when.timeline.interval / model.dt))
        self.state = model.initial_state(rng) if start is None else start.copy()
        for _ in self.blocks(spinup):
            if not np.isfinite(self.state).all():
                break

    def take(self, count: int) -> Array:
        inputs, model, when = self.state[None], self._model, self._when
        if model.has_noise:
            noise = model.noise(self._rng.standard_normal((count, self.state.size)))
            if model.has_noise_rate:
                noise *= np.sqrt(np.diff(when.timeline.at(when.cycle + np.arange(count + 1))) / model.dt)[:, None]
            inputs = np.concatenate([inputs, noise])
        if model.has_noise and layout_of(model).is_bounded:
            states = self._within_bounds(inputs)
        else:
            states = timed(model, when).trajectory(inputs, count, self._steps)
        self._when = when.later(count)
        self.state = states[-1]
        return states

    def _within_bounds(self, inputs: Array) -> Array:
        """The trajectory, clipped after each cycle's noise, which knows nothing of the bounds."""
        states, layout = inputs.copy(), layout_of(self._model)
        for k in range(len(inputs) - 1):
            model = timed(self._model, self._when.later(k))
            states[k + 1] = layout.clip(model.trajectory(states[k : k + 2], 1, self._steps)[0])
        return states[1:]

    def blocks(self, cycles: int) -> Iterator[Array]:
        length = block_length(self.state.size * self._steps)  # Short enough for a signal to be seen.
        for first in range(0, cycles, length):
            yield self.take(min(length, cycles - first))


class Simulated:
    """A truth from the given model, with observations of it."""

    def __init__(self, plan: Plan, model: Model, spinup: int, period: int = SCORED) -> None:
        config = plan.config
        self._size = config.model.state_size  # A two-scale truth keeps its fast variables to itself.
        rng, start = stream(config.seed, "truth", period), plan.true_start if period == SCORED else None
        self._run = FreeModelRun(model, plan.when("truth", period), rng, spinup, start)
        self.sensors = Sensors(plan, period)
        self.initial_truth: Array | None = self._run.state[: self._size]

    def take(self, count: int) -> Block:
        truth = np.ascontiguousarray(self._run.take(count)[:, : self._size])
        return {"truth": truth} | self.sensors.observe(truth)


class FromFiles:
    """A file's truth, if there is one, with its observations, new ones, or a table's."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._done = plan, 0
        self._sensors = None if plan.table or plan.reuses_observations else Sensors(plan, SCORED)
        truth = plan.stored or plan.outside
        self.initial_truth = truth.initial_truth if truth else None

    def take(self, count: int) -> Block:
        stored, table, first = self._plan.stored, self._plan.table, self._done
        self._done += count
        block = {"truth": stored.rows("truth", first, count)} if stored else {}
        if self._plan.outside is not None:
            block["truth"] = self._plan.outside.states[first : first + count]
        if table is not None:
            block |= table.block(first, count)
        elif self._sensors is not None:
            block |= self._sensors.observe(block["truth"])
        elif stored is not None:
            names = ("observation", "position") if self._plan.moves else ("observation",)
            block |= {name: stored.rows(name, first, count) for name in names}
        return block


class Replay:
    """A whole nature run held in memory, for the runs of a sweep that share it."""

    def __init__(self, initial_truth: Array | None, whole: Block) -> None:
        self.initial_truth, self._whole, self._done = initial_truth, whole, 0

    def take(self, count: int) -> Block:
        self._done += count
        return {name: values[self._done - count : self._done] for name, values in self._whole.items()}


def open_nature(plan: Plan) -> NatureSource:
    config = plan.config
    return Simulated(plan, config.truth_model, config.nature.spinup or 0) if config.simulates_truth else FromFiles(plan)
