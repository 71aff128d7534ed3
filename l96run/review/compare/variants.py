"""The config's experiment, and variants of it that all get the same observations and the same start."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from l96run.config.schema import Config, validate
from l96run.config.source import SettingOrigin
from l96run.covariances.backgrounds import Stored
from l96run.experiment.blocks import finite_rows, first_rows
from l96run.experiment.estimator import Estimator
from l96run.experiment.nature import open_nature
from l96run.experiment.training import first_estimate
from l96run.methods.base import StaticMethod
from l96run.models import layout_of
from l96run.planning.model_files import settle_models
from l96run.planning.plan import Plan, plan_assimilation
from l96run.runtime.arrays import Array, Block

START_VARIANCE = "initial.variance"
_KEPT = ("background", "analysis", "background_spread", "analysis_spread", "inflation", "oma", "r")
_MEMBERS = ("background_ensemble", "analysis_ensemble")
_STATES = ("mean", "ensemble")
"""The entries of a method's state that hold states of the model."""


@dataclass(frozen=True)
class PreparedRun:
    """All that one run needs."""

    plan: Plan
    nature: Block
    report: Callable[[Block], Block] | None = None
    """Changes what is written out, and not what is computed."""
    skips_first_forecast: bool = False
    is_cycled: bool = True
    """Whether a forecast starts from the analysis."""

    @property
    def assumed_variance(self) -> Array:
        variance = self.plan.observing.assumed_variance(self.nature.get("variance"))
        return np.broadcast_to(variance, self.nature["observation"].shape)

    @property
    def config(self) -> Config:
        return self.plan.config

    def with_config(self, **blocks: Any) -> "PreparedRun":
        return replace(self, plan=replace(self.plan, config=self.config.model_copy(update=blocks)))

    def with_observer(self, centres: Array | None = None, **changes: Any) -> "PreparedRun":
        """The run with a new H, whose caches are empty. `centres` are the stations' places for the taper."""
        observing = self.plan.observing
        H = observing.H.changed(**changes)
        if centres is not None:
            H.centres = centres
        return replace(self, plan=replace(self.plan, observing=replace(observing, H=H)))


Edit = Callable[[PreparedRun], PreparedRun]


class Assignment:
    """What the config sets: its observations, its start and its static B."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self._source = plan, open_nature(plan)
        self.initial_truth = self._source.initial_truth
        self.estimator = Estimator(plan, self.initial_truth)
        self.start = first_estimate(plan, self.initial_truth)
        count = plan.method.ensemble_size
        self.members = self.start.ensemble(count) if count else self.start.members
        self._nature: Block = {}

    def nature(self, cycles: int) -> Block:
        """The truth and observations of the first cycles. It is shorter if the truth overflows."""
        if (wanted := min(cycles, self.plan.cycles) - len(self._nature.get("observation", ()))) > 0:
            more = self._source.take(wanted)
            self._nature = {
                name: np.concatenate([self._nature.get(name, rows[:0]), rows]) for name, rows in more.items()
            }
        nature = first_rows(self._nature, cycles)
        return first_rows(nature, finite_rows(nature["truth"])) if "truth" in nature else nature

    @cached_property
    def start_variance(self) -> float | None:
        """The `initial.variance` that gives the start's covariance, if one number does."""
        variance = self.start.variance / self.plan.config.model.scales() ** 2
        is_one = self.start.full_covariance is None and np.allclose(variance, variance[0], rtol=1e-12, atol=0)
        return float(variance[0]) if is_one else None

    @cached_property
    def start_is_in_rows(self) -> bool:
        """Whether rows give the method its start. If it draws more, such as parameters, only the seed does."""
        state = Estimator(self._with_same_start(self._with_same_b(self.plan), None), self.initial_truth).state
        return all(np.allclose(state[name], one, rtol=1e-14, atol=0) for name, one in self.estimator.state.items())

    def plan_with(self, settings: Mapping[str, Any]) -> Plan:
        """The plan with other settings for the method. Raises InputError if they are not valid."""
        plan, source = self.plan, self.plan.source
        for key, value in settings.items():
            source = (
                source if key == START_VARIANCE else source.with_value(key, value, SettingOrigin("compare", Path()))
            )
        blocks = {key.partition(".")[0] for key in settings} - {"initial"}
        if "observations" in blocks:
            plan = plan_assimilation(source, plan.files)
        elif blocks:
            changed = validate(source.with_absolute_paths())
            settle_models(changed, plan.files)
            plan = replace(plan, config=plan.config.model_copy(update={key: getattr(changed, key) for key in blocks}))
        if not any(key.startswith("method.background") for key in settings):
            plan = self._with_same_b(plan)
        return self._with_same_start(plan, settings.get(START_VARIANCE)) if self.start_is_in_rows else plan

    def _with_same_b(self, plan: Plan) -> Plan:
        if not isinstance(plan.method, StaticMethod) or self.estimator.problem.static_b is None:
            return plan
        method = plan.method.model_copy(update={"background": Stored(file="B")})
        config = plan.config.model_copy(update={"method": method})
        return replace(plan, config=config, stored_b=self.estimator.problem.static_b)

    def _with_same_start(self, plan: Plan, variance: float | None) -> Plan:
        start, scales = self.start, plan.config.model.scales()
        rows = start.mean[None] if self.members is None else self.members[: plan.method.ensemble_size]
        covariance = np.full(scales.size, start.variance) if start.full_covariance is None else start.full_covariance
        return replace(plan, start_rows=rows, start_covariance=covariance if variance is None else variance * scales**2)


@dataclass(frozen=True)
class Noise:
    """The random differences between two correct programs. They are added to the state after each analysis."""

    relative: float = 0.0
    """The standard deviation of rounding, as a share of each value."""
    of_increment: float = 0.0
    """The standard deviation of a minimiser's error, as a share of the RMS increment."""
    other_draws: bool = False
    """Whether the method draws other random numbers."""


@dataclass(frozen=True)
class Anchor:
    """Analyses [cycle, ...] from which each cycle is started again, with how far rounding may have moved them."""

    states: Array
    precision: Array


@dataclass(frozen=True)
class Variant:
    assignment: Assignment
    cycles: int
    keeps_members: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)
    edits: tuple[Edit, ...] = ()

    def changed(self, settings: Mapping[str, Any] | None = None, edit: Edit | None = None) -> "Variant":
        edits = self.edits if edit is None else (*self.edits, edit)
        return replace(self, settings={**self.settings, **(settings or {})}, edits=edits)

    @cached_property
    def setup(self) -> PreparedRun:
        plan = self.assignment.plan_with(self.settings)
        setup = PreparedRun(plan, self.assignment.nature(self.cycles + plan.method.stride)).with_observer()
        for edit in self.edits:
            setup = edit(setup)
        return setup

    def run(self, cycles: int, noise: Noise | None = None, seed: int = 0, anchor: Anchor | None = None) -> Block:
        """Each quantity for at least `cycles`, unless the run overflows or ends. Each seed gives other noise."""
        plan, nature = self.setup.plan, self.setup.nature
        if noise is not None and noise.other_draws and self.assignment.start_is_in_rows:  # For a model's own draws.
            plan = self.setup.with_config(seed=plan.config.seed + seed + 1).plan
        estimator = Estimator(plan, self.assignment.initial_truth, keep_members=self.keeps_members)
        rng, stride = np.random.default_rng([seed, 96]), plan.method.stride
        if noise is not None and noise.other_draws:
            estimator.rng = np.random.default_rng([seed, 69])
        nature = first_rows(nature, cycles + -cycles % stride)
        count = len(nature["observation"])
        is_disturbed = noise is not None and bool(noise.relative or noise.of_increment)
        is_plain = self.setup.is_cycled and not (is_disturbed or anchor or self.setup.skips_first_forecast)
        length, blocks = count if is_plain else stride, []
        for first in range(0, count, length):
            at_rest = first == 0 and self.setup.skips_first_forecast
            current = estimator.branch(steps=0) if at_rest else estimator
            block = current.advance({name: rows[first : first + length] for name, rows in nature.items()})
            estimator.state = current.state
            if done := len(block.get("analysis", ())):
                blocks.append({name: block[name] for name in (*_KEPT, *_MEMBERS) if name in block})
            if done < length:
                break
            if not self.setup.is_cycled:
                _restart(estimator, block, Anchor(block["background"], block["background"]), -1, None)
            if anchor is not None and first + done <= len(anchor.states):
                _restart(estimator, block, anchor, first + done - 1, rng if noise is not None else None)
            if noise is not None and is_disturbed:
                _disturb(estimator, block, noise, rng)
        rows = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]} if blocks else {}
        return self.setup.report(rows) if self.setup.report and rows else rows


def field_rms(plan: Plan, values: Array) -> Array:
    """For each variable, the root mean square of values [..., variable] over its field."""
    layout = layout_of(plan.config.model)
    return layout.per_variable([np.sqrt(np.mean(part**2)) for part in layout.split(values)])


def _disturb(estimator: Estimator, block: Block, noise: Noise, rng: np.random.Generator) -> None:
    error = noise.of_increment and noise.of_increment * field_rms(
        estimator.plan, block["analysis"] - block["background"]
    )
    state = dict(estimator.state)
    for name in state.keys() & _STATES:
        state[name] = state[name] * (1 + noise.relative * rng.standard_normal(state[name].shape))
        state[name][..., : np.size(error)] += error * rng.standard_normal(np.size(error))
    estimator.state = state


def _restart(estimator: Estimator, block: Block, anchor: Anchor, row: int, rng: np.random.Generator | None) -> None:
    """Replace the members, or move the mean. A method whose state is not its last analysis is left alone."""
    target, analysis, state = anchor.states[row], block["analysis"][-1], dict(estimator.state)
    if not np.isfinite(target).all():
        return
    if rng is not None:  # A few twins must cover the largest effect that rounding can have.
        target = target + 3 * anchor.precision[row] * rng.uniform(-1, 1, target.shape)
    for name in state.keys() & _STATES:
        mean = np.atleast_2d(state[name]).mean(axis=0)
        if mean.shape == analysis.shape and np.abs(mean - analysis).max() <= 1e-12 * np.abs(analysis).max():
            centre = np.atleast_2d(target).mean(axis=0)
            state[name] = target.copy() if target.shape == state[name].shape else state[name] - mean + centre
    estimator.state = state
