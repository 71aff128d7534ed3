"""Runs that teach a method something before the scored run: a static B, or a start without a truth."""

from collections.abc import Iterator

import numpy as np

from l96run.arrays import Array, block_length
from l96run.config.schema import DEFAULT_SPINUP, validate
from l96run.covariances.static import Covariance
from l96run.experiment.blocks import reports_of
from l96run.experiment.nature import FreeModelRun, Simulated
from l96run.methods.base import Problem
from l96run.methods.variational.var3d import Var3D
from l96run.planning.plan import Plan
from l96run.streams import CLIMATE, TRAINING, stream

_SETTLING_CYCLES = 100
_CLIMATE_CYCLES = 2000


class TrainingRuns:
    """The Training of methods/background.py."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._config = plan, plan.config
        self.model = plan.config.model
        self._spinup = DEFAULT_SPINUP if plan.config.nature.spinup is None else plan.config.nature.spinup
        if plan.stored is not None:
            self._spinup = plan.stored.file.config["nature"].get("spinup", DEFAULT_SPINUP)

    def forecast(self, states: Array, cycles: int) -> Array:
        return self.model.advance(states, cycles * self._config.observations.every)

    def free_run(self, cycles: int) -> Iterator[Array]:
        rng = stream(self._config.seed, "truth", CLIMATE)
        return FreeModelRun(self.model, self._config.observations.every, rng, self._spinup).blocks(cycles)

    def climate(self) -> tuple[Array, float]:
        """The mean state, and the mean variance about it."""
        total, squares = np.zeros(self.model.state_size), 0.0
        for block in self.free_run(_CLIMATE_CYCLES):
            total, squares = total + block.sum(axis=0), squares + float(np.vdot(block, block))
        mean = total / _CLIMATE_CYCLES
        return mean, max(0.0, (squares / _CLIMATE_CYCLES - float(mean @ mean)) / mean.size)

    def analyses(self, cycles: int, first_guess: Covariance) -> Iterator[Array]:
        plan, config = self._plan, self._config
        truth_model = config.truth_model
        if plan.stored is not None:
            truth_model = validate({key: plan.stored.file.config[key] for key in ("model", "nature")}).truth_model
        nature = Simulated(plan, truth_model, self._spinup, TRAINING)
        assumed = plan.observing.assumed.variance
        variance = nature.instruments.variance if assumed is None else assumed
        method, rng = Var3D(), stream(config.seed, "method", TRAINING)
        problem = Problem(self.model, config.observations.every, robust=config.robust, static_b=first_guess)
        assert nature.initial_truth is not None
        state, length = {"mean": nature.initial_truth}, block_length(self.model.state_size)
        for first in range(-_SETTLING_CYCLES, cycles, length):
            analyses = []
            y = nature.take(min(length, cycles - first))["observation"]
            for report in reports_of(plan.observing.H, y, np.broadcast_to(variance, y.shape)):
                state, _ = method.step(problem, state, [report], rng)
                analyses.append(state["mean"])
            yield np.array(analyses)[max(0, -first) :]

    def stored_b(self) -> Covariance:
        assert self._plan.stored_b is not None
        return self._plan.stored_b
