"""Runs that teach a method something before the scored run: a static B, or a start without a truth."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from l96run.config.schema import DEFAULT_SPINUP, validate
from l96run.covariances.static import Covariance
from l96run.experiment.blocks import observations_by_cycle
from l96run.experiment.nature import FreeModelRun, Simulated
from l96run.methods.base import Problem, Start
from l96run.models import layout_of
from l96run.models.timed import forecasts
from l96run.planning.model_files import settle_models
from l96run.planning.plan import Plan
from l96run.planning.start import are_alike
from l96run.runtime.arrays import Array, block_length
from l96run.runtime.errors import SettingError
from l96run.runtime.streams import CLIMATE, TRAINING, stream

_SETTLING_CYCLES = 100
_CLIMATE_CYCLES = 2000
_NUMBERS_WORTH_A_NOTE = 5e7

log = logging.getLogger("l96run")


class TrainingRuns:
    """The Training of covariances/backgrounds.py."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._config = plan, plan.config
        self.model = plan.config.model
        self._spinup = DEFAULT_SPINUP if plan.config.nature.spinup is None else plan.config.nature.spinup
        if plan.stored is not None:
            self._spinup = plan.stored.file.config["nature"].get("spinup", DEFAULT_SPINUP)

    def forecast(self, states: Array, cycles: int, first: int) -> Array:
        starts = _SETTLING_CYCLES + first + 1 + np.arange(len(states))
        return forecasts(self.model, self._plan.when("method", TRAINING), starts, states, cycles)

    def free_run(self, cycles: int, spinup: int | None = None) -> Iterator[Array]:
        rng, spinup = stream(self._config.seed, "truth", CLIMATE), self._spinup if spinup is None else spinup
        return FreeModelRun(self.model, self._plan.when("truth", CLIMATE), rng, spinup).blocks(cycles)

    def climate(self) -> tuple[Array, Array]:
        """The mean state, and each field's mean variance about it."""
        layout = layout_of(self.model)
        total, squares, origin = np.zeros(layout.size), np.zeros(len(layout)), np.empty(0)
        cycles = self._config.initial.free_run.cycles or _CLIMATE_CYCLES
        for block in self._run_for_the_start(cycles):
            origin = origin if origin.size else block[0].copy()  # Keeps a large mean from cancelling.
            block = block - origin
            total, squares = total + block.sum(axis=0), squares + [np.vdot(part, part) for part in layout.split(block)]
        excess = squares / cycles - [part @ part for part in layout.split(total / cycles)]
        return origin + total / cycles, np.maximum(0.0, excess / [one.size for one in layout])

    def climate_members(self, count: int, rng: np.random.Generator) -> Array:
        """A state at random from each of `count` equal stretches of a free run."""
        cycles = self._config.initial.free_run.cycles or max(_CLIMATE_CYCLES, 10 * count)
        edges = np.arange(count + 1) * cycles // count
        chosen, members = rng.integers(edges[:-1], edges[1:]), []
        for block in self._run_for_the_start(int(chosen[-1]) + 1):
            members.append(block[chosen[chosen < len(block)]])
            chosen = chosen[chosen >= len(block)] - len(block)
        return np.concatenate(members)

    def _run_for_the_start(self, cycles: int) -> Iterator[Array]:
        initial = self._config.initial
        if cycles * self.model.state_size * self._plan.timeline.interval / self.model.dt > _NUMBERS_WORTH_A_NOTE:
            log.info(f"running the model freely for {cycles:,} cycles, to start from its climate")
        for block in self.free_run(cycles, initial.free_run.spinup):
            if initial.climate and not np.isfinite(block[-1]).all():
                advice = "reduce model.dt" if self.model.is_flow else "check the model's settings"
                raise SettingError("initial.climate", f"the free run of '{self.model.name}' overflowed; {advice}")
            yield block

    def analyses(self, cycles: int, first_guess: Covariance) -> Iterator[Array]:
        from l96run.methods.variational.var3d import Var3D

        plan, config = self._plan, self._config
        truth_model = config.truth_model
        if plan.stored is not None:
            theirs = validate({key: plan.stored.file.config[key] for key in ("model", "nature")})
            settle_models(theirs, plan.files)
            truth_model = theirs.truth_model
        nature = Simulated(plan, truth_model, self._spinup, TRAINING)
        variance = plan.observing.assumed_variance(nature.sensors.variance)
        method, rng = Var3D(probes=0), stream(config.seed, "method", TRAINING)
        problem = Problem.at(self.model, plan.when("method", TRAINING), robust=config.robust, static_b=first_guess)
        assert nature.initial_truth is not None
        state, length = {"mean": nature.initial_truth}, block_length(self.model.state_size)
        for first in range(-_SETTLING_CYCLES, cycles, length):
            analyses = []
            block = nature.take(min(length, cycles - first))
            y, variances = block["observation"], np.broadcast_to(variance, block["observation"].shape)
            by_cycle = observations_by_cycle(plan.observing.H, y, variances, block.get("position"))
            for done, observations in enumerate(by_cycle, first + _SETTLING_CYCLES):
                state, _ = method.step(problem.later(done), state, [observations], rng)
                analyses.append(state["mean"])
            yield np.array(analyses)[max(0, -first) :]

    def stored_b(self) -> Covariance:
        assert self._plan.stored_b is not None
        return self._plan.stored_b


def first_estimate(plan: Plan, truth: Array | None) -> Start:
    """From initial.file or initial.climate, else about the truth at time 0, else about the climate's mean."""
    config, rows, scales = plan.config, plan.start_rows, plan.config.model.scales()
    rng, given = stream(config.seed, "initial"), plan.start_covariance
    squares: Any = 1.0 if (scales == 1).all() else scales**2  # Small, fast variables overflow under a large error.
    full = given if given is not None and given.ndim == 2 else None
    if given is None:
        variance = (config.initial.variance or 0.0) * squares
    else:
        variance = given if full is None else full.diagonal()
    if rows is not None:
        return Start(rows.mean(axis=0), variance, rng, rows if len(rows) > 1 else None, full)
    if config.initial.climate and (count := plan.method.ensemble_size):
        members = TrainingRuns(plan).climate_members(count, rng)
        if are_alike(members):
            log.warning("initial.climate: the model settles to one state, so the members have no spread; remove it")
        return Start(members.mean(axis=0), 0.0, rng, members)
    if truth is not None and not config.initial.climate:
        start = Start(truth, variance, rng, full_covariance=full)
        return replace(start, mean=truth + start.errors())
    mean, variances = TrainingRuns(plan).climate()
    if config.initial.variance is not None or given is not None:
        return Start(mean, variance, rng, full_covariance=full)
    layout = layout_of(config.model)
    return Start(mean, layout.per_variable(variances) if layout.is_declared else variances[0] * squares, rng)
