"""The time loop."""

import time
from collections.abc import Iterator

import numpy as np

from l96run.arrays import Array, Block, block_length
from l96run.covariances.static import Homogeneous
from l96run.errors import Overflow
from l96run.experiment.assimilator import Assimilator
from l96run.experiment.blocks import finite_rows, reports_of, result_block
from l96run.experiment.nature import NatureSource
from l96run.experiment.training import TrainingRuns
from l96run.methods.base import Estimates, Problem, Start, StaticMethod
from l96run.methods.ensemble.base import EnsembleFilter
from l96run.planning.limits import numbers_per_cycle
from l96run.planning.plan import Plan
from l96run.storage.series import Checkpoint
from l96run.streams import stream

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
        initial_truth = self._nature.initial_truth
        return {} if initial_truth is None else {"initial_truth": initial_truth}

    def __iter__(self) -> Iterator[Block]:
        length = 1
        while self.done < self.plan.cycles:
            remaining = self.plan.cycles - self.done
            # A short last window is a block of its own, so that a longer run can redo it in full.
            count = min(max(length, self.stride), remaining) // self.stride * self.stride or remaining
            began = time.monotonic()
            nature = self._nature.take(count)
            finite_truth = finite_rows(nature["truth"]) if "truth" in nature else count
            block = self._advance(_first_rows(nature, finite_truth)) if finite_truth else {}
            finite = len(block.get("observation", ()))
            self.done += finite
            if finite == count and count % self.stride == 0:
                self.checkpoint = self._snapshot()
            pace = (time.monotonic() - began) / count
            length = int(min(16 * count, self._longest, SECONDS_PER_BLOCK / max(pace, 1e-9)))
            if finite:
                yield block
            if finite < count:
                raise Overflow(self._explanation(is_truth=finite == finite_truth))

    def _advance(self, nature: Block) -> Block:
        return nature

    def _snapshot(self) -> Checkpoint:
        return Checkpoint(self.done, {}, {})

    def _explanation(self, is_truth: bool) -> str:
        config = self.plan.config
        if is_truth:
            cure = "reduce model.dt" if config.truth_model.is_flow else "check the model's settings and nature.spinup"
            return f"the truth stopped being finite by cycle {self.done + 1}; {cure}"
        cures = ["lower the inflation"] * bool(config.inflation) + ["observe more sites or spread them evenly"]
        if isinstance(config.method, EnsembleFilter):
            cures.append("use more members or a shorter localization")
        cures += ["reduce initial.variance"] * (self.done < 20) + ["reduce model.dt"] * config.model.is_flow
        return f"the estimate stopped being finite at cycle {self.done + 1}; likely cures: {', '.join(cures)}"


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
        )
        self._assimilator = Assimilator(method, self._problem)
        self._rng = stream(config.seed, "method")
        if checkpoint is None:
            self._state = self._assimilator.start(self._start())
        else:
            self._state, self._rng.bit_generator.state = checkpoint.state, checkpoint.random_state

    def _start(self) -> Start:
        config, rows, truth = self.plan.config, self.plan.start_rows, self._nature.initial_truth
        rng, variance = stream(config.seed, "initial"), config.initial.variance or 0.0
        if rows is not None:
            return Start(rows.mean(axis=0), variance, rng, members=rows if len(rows) > 1 else None)
        if truth is not None:
            return Start(truth + np.sqrt(variance) * rng.standard_normal(truth.size), variance, rng)
        mean, climate_variance = TrainingRuns(self.plan).climate()
        return Start(mean, climate_variance if config.initial.variance is None else variance, rng)

    def constants(self) -> dict[str, Array]:
        constants, B, H = super().constants(), self._problem.static_b, self.plan.observing.H
        if isinstance(B, Homogeneous):
            constants["background_covariance_row"] = B.row
        if B is not None and (B.size <= _LARGEST_STORED_MATRIX or not isinstance(B, Homogeneous)):
            constants["background_covariance"] = B.matrix
        if H.correlation is not None:
            constants["r_correlation"] = H.correlation
        return constants

    def _advance(self, nature: Block) -> Block:
        H, variance = self.plan.observing.H, self._assumed_variance(nature)
        estimates: list[Estimates] = []
        window, step, count = [], self._assimilator.step, len(variance)
        try:
            for cycle, report in enumerate(reports_of(H, nature["observation"], variance), 1):
                window.append(report)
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
            return np.tile(per_station, (len(nature["observation"]), 1))  # type: ignore[arg-type]
        given = nature["variance"]
        return given if per_station is None else np.where(np.isnan(given), per_station, given)

    def _snapshot(self) -> Checkpoint:
        state = {name: np.array(values) for name, values in self._state.items()}
        return Checkpoint(self.done, state, dict(self._rng.bit_generator.state))


def _first_rows(block: Block, count: int) -> Block:
    return {name: values[:count] for name, values in block.items()}
