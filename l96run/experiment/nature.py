"""The truth and its observations, a block at a time. The values do not depend on the blocks' lengths."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from l96run.experiment.positions import over_cycles
from l96run.models import Model
from l96run.observations.error_laws import GaussianErrors
from l96run.planning.plan import Plan, steps_per_cycle
from l96run.runtime.arrays import Array, Block, block_length
from l96run.runtime.roots import symmetric_root
from l96run.runtime.streams import SCORED, stream


class NatureSource(Protocol):
    initial_truth: Array | None

    def take(self, count: int) -> Block:
        """The next cycles: `observation`, any `truth`, and any `variance` that a table gives, any `position`."""


class FreeModelRun:
    """A model left to itself, with its noise."""

    def __init__(
        self, model: Model, steps: int, rng: np.random.Generator, spinup: int, start: Array | None = None
    ) -> None:
        self._model, self._steps, self._rng = model, steps, rng
        self.state = model.initial_state(rng) if start is None else start.copy()
        for _ in self.blocks(spinup):
            if not np.isfinite(self.state).all():
                break

    def take(self, count: int) -> Array:
        inputs = self.state[None]
        if self._model.has_noise:
            noise = self._model.noise(self._rng.standard_normal((count, self.state.size)))
            inputs = np.concatenate([inputs, noise])
        states = self._model.trajectory(inputs, count, self._steps)
        self.state = states[-1]
        return states

    def blocks(self, cycles: int) -> Iterator[Array]:
        length = block_length(self.state.size * self._steps)  # Short enough for a signal to be seen.
        for first in range(0, cycles, length):
            yield self.take(min(length, cycles - first))


class Instruments:
    """Turns true states into observations."""

    def __init__(self, plan: Plan, period: int) -> None:
        self._options, self._observing = plan.config.observations, plan.observing
        errors = plan.observing.true
        variance = errors.variance
        if variance is None:  # Only when training beside a table.
            assert plan.table is not None
            variance = plan.table.variance.mean()
        self.variance = np.full(plan.observing.H.count, variance)
        self._root = None if errors.correlation is None else symmetric_root(errors.correlation)
        purposes = ("noise", "moving", "missing", "outliers", "outlier_size")
        self._moves, self._table, self._done = plan.moves, plan.table, 0
        self._rng = {purpose: stream(plan.config.seed, purpose, period) for purpose in purposes}

    def observe(self, truth: Array) -> Block:
        """`observation`, and `position` if the stations move."""
        options, H, rng = self._options, self._observing.true_H, self._rng
        block = {"position": self._positions(len(truth))} if self._moves else {}
        shape = len(truth), H.count
        noise = (options.error_distribution or GaussianErrors()).draw(rng["noise"], shape)
        if self._moves and self._observing.true.length:
            for draws, positions in zip(noise, block["position"], strict=True):
                correlation = self._observing.true.correlation_at(np.nan_to_num(positions), H.grid)
                assert correlation is not None
                draws[:] = draws @ symmetric_root(correlation)
        elif self._root is not None:
            # Row by row: the rounding of one matrix product depends on how many rows it has.
            noise = (noise[:, None] @ self._root)[:, 0]
        y = over_cycles(H, block)(truth) + self._observing.bias + np.sqrt(self.variance) * noise
        if options.outliers is not None and options.outliers.fraction:
            struck = rng["outliers"].random(shape) < options.outliers.fraction
            y += struck * math.sqrt(options.outliers.variance) * rng["outlier_size"].standard_normal(shape)
        if options.missing_fraction:
            y[rng["missing"].random(shape) < options.missing_fraction] = np.nan
        silent = options.network and options.network.silent(len(truth), H.grid, rng["moving"])
        if silent is not None:
            y[silent] = np.nan
        return block | {"observation": y}

    def _positions(self, cycles: int) -> Array:
        if self._options.network is not None:
            return self._options.network.positions(cycles, self._observing.H.grid, self._rng["moving"])
        assert self._table is not None  # Training beside a table goes round and round its cycles.
        rows = (self._done + np.arange(cycles)) % max(1, self._table.last_cycle)
        self._done += cycles
        return np.concatenate([self._table.block(row, 1)["position"] for row in rows.tolist()])


class Simulated:
    """A truth from the given model, with observations of it."""

    def __init__(self, plan: Plan, model: Model, spinup: int, period: int = SCORED) -> None:
        config = plan.config
        self._size = config.model.state_size  # A two-scale truth keeps its fast variables to itself.
        rng, start = stream(config.seed, "truth", period), plan.true_start if period == SCORED else None
        self._run = FreeModelRun(model, steps_per_cycle(model, config), rng, spinup, start)
        self.instruments = Instruments(plan, period)
        self.initial_truth: Array | None = self._run.state[: self._size]

    def take(self, count: int) -> Block:
        truth = np.ascontiguousarray(self._run.take(count)[:, : self._size])
        return {"truth": truth} | self.instruments.observe(truth)


class FromFiles:
    """A file's truth, if there is one, with its observations, new ones, or a table's."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._done = plan, 0
        self._instruments = None if plan.table or plan.reuses_observations else Instruments(plan, SCORED)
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
        elif self._instruments is not None:
            block |= self._instruments.observe(block["truth"])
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
