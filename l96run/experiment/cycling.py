"""The time loop."""

import time
from collections.abc import Iterator

import numpy as np

from l96run.covariances.static import Homogeneous
from l96run.experiment.blocks import finite_rows, observations_by_cycle, result_block
from l96run.experiment.estimation import EstimatingAssimilator
from l96run.experiment.nature import NatureSource
from l96run.experiment.smoothing import Computed, with_smoothed_in_place
from l96run.experiment.training import TrainingRuns, first_estimate
from l96run.methods.assimilator import Assimilator
from l96run.methods.base import Estimates, Problem, StaticMethod
from l96run.methods.smoothers.base import Smoother
from l96run.planning.limits import numbers_per_cycle
from l96run.planning.plan import Plan
from l96run.runtime.arrays import Array, Block, block_length
from l96run.runtime.errors import Overflow
from l96run.runtime.streams import stream
from l96run.storage.series import Checkpoint

SECONDS_PER_BLOCK = 0.25
"""About the most work that an interruption throws away."""
_LARGEST_STORED_MATRIX = 500


class NatureLoop:
    """Yields the blocks of a nature run, from a checkpoint if given. Raises Overflow after the last finite one."""

    stride = 1

    def __init__(self, plan: Plan, nature: NatureSource, checkpoint: Checkpoint | None) -> None:
        self.plan, self._nature = plan, nature
        self.done = checkpoint.cycle if checkpoint else 0
        self.checkpoint = checkpoint
        """The latest state from which the run can go on."""
        self._longest = block_length(numbers_per_cycle(plan.config, plan.observing.H.positions.size) // 14)
        for first in range(0, self.done, self._longest):
            nature.take(min(self._longest, self.done - first))

    def constants(self) -> dict[str, Array]:
        known = {"initial_truth": self._nature.initial_truth, "observation_matrix": self.plan.observing.H.matrix}
        return {name: values for name, values in known.items() if values is not None}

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
            block = self._advance(_first_rows(nature, finite_truth)) if finite_truth else {}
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

    def _advance(self, nature: Block) -> Block:
        return nature

    def _snapshot(self, done: int) -> Checkpoint:
        return Checkpoint(done, {}, {})

    def _overflow(self, cycle: int, is_truth: bool) -> Overflow:
        if not is_truth:
            advice = "`l96run diagnose` finds the cause from the cycles before it"
            return Overflow(f"the estimate stopped being finite at cycle {cycle}; {advice}")
        is_flow = self.plan.config.truth_model.is_flow
        advice = "reduce model.dt" if is_flow else "check the model's settings and nature.spinup"
        return Overflow(f"the truth stopped being finite by cycle {cycle}; {advice}", is_truth=True)


class AssimilationLoop(NatureLoop):
    """Yields the blocks of a result."""

    def __init__(self, plan: Plan, nature: NatureSource, checkpoint: Checkpoint | None) -> None:
        super().__init__(plan, nature, checkpoint)
        config, method = plan.config, plan.method
        self.stride = method.stride
        self._problem = Problem(
            model=config.model,
            steps=config.observations.every,
            inflation=config.inflation,
            robust=config.robust,
            static_b=method.background.build(TrainingRuns(plan)) if isinstance(method, StaticMethod) else None,
            r_memory=config.observations.assumed.memory,
            keep_members=config.output.ensemble,
            error_law=config.assumed_law,
        )
        self._assimilator = (
            EstimatingAssimilator(method, self._problem, plan.observing.H, config.estimate)
            if config.estimate
            else Assimilator(method, self._problem)
        )
        self._rng = stream(config.seed, "method")
        self._at_time_0 = _at_time_0(plan)
        if checkpoint is None:
            self._state = self._assimilator.start(first_estimate(plan, nature.initial_truth))
            if self._at_time_0 is not None and method.uses_observations:
                y, variance = self._at_time_0["observation"], self._assumed_variance(self._at_time_0)
                observations = next(observations_by_cycle(plan.observing.H, y, variance))
                self._state = self._assimilator.update_start(self._state, observations, self._rng)
        else:
            self._state, self._rng.bit_generator.state = checkpoint.state, checkpoint.random_state

    def constants(self) -> dict[str, Array]:
        constants, B, H = super().constants(), self._problem.static_b, self.plan.observing.H
        if isinstance(B, Homogeneous):
            constants["background_covariance_row"] = B.row
        if B is not None and (B.size <= _LARGEST_STORED_MATRIX or not isinstance(B, Homogeneous)):
            constants["background_covariance"] = B.matrix
        if H.correlation is not None:
            constants["r_correlation"] = H.correlation
        if self._at_time_0 is not None:
            constants["initial_observation"] = self._at_time_0["observation"][0]
        return constants

    def _computed(self) -> Iterator[Computed]:
        computed, method = super()._computed(), self.plan.method
        if isinstance(method, Smoother):
            n = self.plan.config.model.state_size  # Estimated parameters follow.
            return with_smoothed_in_place(
                computed, self.checkpoint, method.delay, lambda: self._state["smoothed"][:, :n]
            )
        return computed

    def _advance(self, nature: Block) -> Block:
        H, variance = self.plan.observing.H, self._assumed_variance(nature)
        estimates: list[Estimates] = []
        window, step, count = [], self._assimilator.step, len(variance)
        try:
            for cycle, observations in enumerate(observations_by_cycle(H, nature["observation"], variance), 1):
                window.append(observations)
                if cycle % self.stride == 0 or cycle == count:
                    self._state, found = step(self._state, window, self._rng)
                    estimates += found
                    window = []
        except (np.linalg.LinAlgError, FloatingPointError):
            pass  # How linear algebra meets an overflow. The short block reports it.
        if not estimates:
            return {}
        block = result_block(H, nature, variance, estimates)
        if self.plan.method.is_windowed:
            cycle_numbers = np.arange(1, len(estimates) + 1)
            block["window_end"] = ((cycle_numbers % self.stride == 0) | (cycle_numbers == count)).astype(float)
        return _first_rows(block, finite_rows(block["background"], block["analysis"]))

    def _assumed_variance(self, nature: Block) -> Array:
        """[cycle, station]. A table's own variances count, unless `assumed` overrules them."""
        options, per_station = self.plan.config.observations.assumed, self.plan.observing.assumed.variance
        if "variance" not in nature or options.error_variance is not None or options.error_covariance is not None:
            variance = np.tile(per_station, (len(nature["observation"]), 1))  # type: ignore[arg-type]
        else:
            given = nature["variance"]
            variance = given if per_station is None else np.where(np.isnan(given), per_station, given)
        return variance if options.factor is None else options.factor * variance

    def _snapshot(self, done: int) -> Checkpoint:
        state = {name: np.array(values) for name, values in self._state.items()}
        return Checkpoint(done, state, dict(self._rng.bit_generator.state))


def _at_time_0(plan: Plan) -> Block | None:
    if plan.table is None or plan.table.cycle[0] > 0:
        return None
    return dict(zip(("observation", "variance"), plan.table.rows(-1, 1), strict=True))


def _first_rows(block: Block, count: int) -> Block:
    return {name: values[:count] for name, values in block.items()}
