"""A method as it runs: its state, and what turns the next cycles' observations into the rows of a result."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from l96run.config.withheld import withheld_values
from l96run.covariances.static import Dense, Homogeneous
from l96run.experiment.blocks import finite_rows, first_rows, mark_withheld, observations_by_cycle, result_block
from l96run.experiment.positions import over_cycles
from l96run.experiment.training import TrainingRuns, first_estimate
from l96run.extension.mistakes import is_users_mistake
from l96run.methods.assimilator import Assimilator
from l96run.methods.base import Estimates, Method, Problem, State, StaticMethod
from l96run.methods.smoothers.base import Smoother
from l96run.planning.plan import Plan
from l96run.runtime.arrays import Array, Block
from l96run.runtime.lazy import LazyModule
from l96run.runtime.streams import stream
from l96run.stages.bound import clipped_estimates
from l96run.storage.series import Checkpoint

estimation, persistence = LazyModule("l96run.experiment.estimation"), LazyModule("l96run.experiment.persistence")
_LARGEST_STORED_MATRIX = 500


class Estimator:
    """Both `assimilate` and `Filter` run this. A truth serves only to place the start, and to be stored."""

    def __init__(
        self, plan: Plan, initial_truth: Array | None, checkpoint: Checkpoint | None = None, keep_members: bool = False
    ) -> None:
        config, method = plan.config, plan.method
        self.plan, self.H = plan, plan.observing.H
        self.problem = Problem.at(
            config.model,
            plan.when(),
            inflation=config.inflation,
            robust=config.robust,
            static_b=method.background.build(TrainingRuns(plan)) if isinstance(method, StaticMethod) else None,
            r_memory=config.observations.r_memory,
            keep_members=keep_members or config.output.ensemble,
            error_laws=config.assumed_laws,
            wants_likelihood=bool(config.output.likelihood),
            autocorrelation=plan.autocorrelation,
        )
        self.assimilator = self._assimilator(method)
        self.rng = stream(config.seed, "method")
        self.cycle = checkpoint.cycle if checkpoint else 0
        """The cycles that it has been through."""
        self._at_time_0 = _at_time_0(plan)
        self.state: State
        if checkpoint is None:
            self.state = self.assimilator.start(first_estimate(plan, initial_truth))
            if self._at_time_0 is not None and method.uses_observations:
                y, variance = self.assimilated(self._at_time_0, first=0), self.assumed_variance(self._at_time_0)
                observations = next(observations_by_cycle(self.H, y, variance, self._at_time_0.get("position")))
                self.state = self.assimilator.update_start(self.state, observations, self.rng)
        else:
            self.state, self.rng.bit_generator.state = checkpoint.state, checkpoint.random_state

    def _assimilator(self, method: Method) -> Assimilator:
        persists = self.problem.autocorrelation is not None
        if not self.plan.config.estimate:
            return (persistence.PersistenceAssimilator if persists else Assimilator)(method, self.problem)
        kind = estimation.EstimatingPersistenceAssimilator if persists else estimation.EstimatingAssimilator
        return kind(method, self.problem, self.H, self.plan.config.estimate)

    def branch(self, method: Method | None = None, **changes: Any) -> Self:
        """A copy that goes on by itself with the same random draws. This is the one way to do an analysis again.

        It may have other options in its `method`, and `changes` to the fields of its problem.
        """
        other = copy.copy(self)
        other.state = {name: np.array(values) for name, values in self.state.items()}
        other.rng = np.random.Generator(copy.copy(self.rng.bit_generator))
        if method is not None or changes:
            other.problem = replace(self.problem, **changes)
            other.assimilator = other._assimilator(method or self.assimilator.method)
        return other

    def constants(self) -> dict[str, Array]:
        """The datasets that have no time axis."""
        constants, B = {}, self.problem.static_b
        if isinstance(B, Homogeneous):
            constants["background_covariance_row"] = B.row
        if B is not None and (B.size <= _LARGEST_STORED_MATRIX or isinstance(B, Dense)):
            constants["background_covariance"] = B.matrix
        if self.H.correlation is not None and not (self.plan.moves and any(self.H.correlation_lengths)):
            constants["r_correlation"] = self.H.correlation
        if self._at_time_0 is not None:
            constants["initial_observation"] = self._at_time_0["observation"][0]
            if self.plan.moves:
                constants["initial_position"] = self._at_time_0["position"][0]
        return constants

    def estimates(self, nature: Block) -> list[Estimates]:
        """Go through these cycles, or those before an overflow, and give what the method returns for each."""
        return self._estimates(nature, self.assimilated(nature), self.assumed_variance(nature))

    def _estimates(self, nature: Block, y: Array, variance: Array) -> list[Estimates]:
        estimates: list[Estimates] = []
        window, step, stride, count = [], self.assimilator.step, self.plan.method.stride, len(y)
        try:
            for cycle, observations in enumerate(observations_by_cycle(self.H, y, variance, nature.get("position")), 1):
                window.append(observations)
                if cycle % stride == 0 or cycle == count:
                    self.state, found = step(self.state, window, self.rng, self.cycle + len(estimates))
                    estimates += found
                    window = []
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            if is_users_mistake(error):  # If not, linear algebra has met an overflow, which the short list reports.
                raise
        self.cycle += len(estimates)
        return estimates

    def advance(self, nature: Block) -> Block:
        """Assimilate these cycles as `estimates` does, and return the rows of a result."""
        method, y, variance = self.plan.method, self.assimilated(nature), self.assumed_variance(nature)
        estimates, stride, count = self._estimates(nature, y, variance), method.stride, len(y)
        if not estimates:
            return {}
        done = len(estimates)
        nature, variance = first_rows(nature, done), variance[:done]
        H = over_cycles(self.H, nature)
        block = result_block(
            H, nature, self._corrected(nature), ~np.isnan(y[:done]), variance, estimates, self.plan.added_quantities
        )
        if self.plan.config.observations.withhold:
            mark_withheld(H, self.H.grid, block, self._withheld(nature, self.cycle - done + 1), variance)
        if self.problem.autocorrelation is not None:
            self.state = self.state | persistence.take_out_carried_errors(
                block, variance, self.problem, self.H, self.state
            )
        if method.is_windowed:
            cycle_numbers = np.arange(1, done + 1)
            block["window_end"] = ((cycle_numbers % stride == 0) | (cycle_numbers == count)).astype(float)
        return first_rows(block, finite_rows(block["background"], block["analysis"]))

    def assimilated(self, nature: Block, first: int | None = None) -> Array:
        """The observations as the method gets them: without their assumed bias, and NaN where withheld.

        They are those of the next cycles, unless the number of the `first` is given.
        """
        y = self._corrected(nature)
        if self.plan.config.observations.withhold:
            return np.where(self._withheld(nature, self.cycle + 1 if first is None else first), np.nan, y)
        return y

    def _withheld(self, nature: Block, first: int) -> Array:
        count, stations = nature["observation"].shape
        return withheld_values(self.plan.config.observations.withhold, first + np.arange(count), stations)

    def assumed_variance(self, nature: Block) -> Array:
        """The assumed R's diagonal [cycle, station]. A table's own variances count, unless `assumed` overrules them."""
        if "assumed_variance" in nature:
            return nature["assumed_variance"]
        variance = self.plan.observing.assumed_variance(nature.get("variance"))
        return variance if variance.ndim == 2 else np.tile(variance, (len(nature["observation"]), 1))

    def latest_smoothed(self) -> Block:
        """A smoother's estimates of the cycles whose rows have yet to arrive, without any appended variables."""
        assert isinstance(method := self.plan.method, Smoother)
        size = self.plan.config.model.state_size
        latest = {name: rows[..., :size] for name, rows in method.unfinished(self.problem, self.state).items()}
        return latest | clipped_estimates(latest, self.problem.layout)

    def snapshot(self, done: int) -> Checkpoint:
        state = {name: np.array(values) for name, values in self.state.items()}
        return Checkpoint(done, state, dict(self.rng.bit_generator.state))

    def _corrected(self, nature: Block) -> Array:
        bias = self.plan.observing.assumed_bias
        return nature["observation"] - bias if bias.any() else nature["observation"]


def _at_time_0(plan: Plan) -> Block | None:
    if plan.table is None or plan.table.cycle[0] > 0:
        return None
    return plan.table.block(-1, 1)
