"""What a method is given and what it returns. It never sees the truth, a file or the time loop."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self, TypedDict

import numpy as np

from l96run.covariances.backgrounds import Background
from l96run.covariances.localization import Localization, NoLocalization
from l96run.covariances.static import Covariance
from l96run.extension.options import option
from l96run.extension.quantities import Quantity
from l96run.extension.registry import Choice, Component
from l96run.geometry.fields import StateLayout
from l96run.models import Model, layout_of
from l96run.models.compiled import advancing
from l96run.models.timed import When, steps_in, timed
from l96run.observations import CycleObservations, Observer
from l96run.observations.error_laws import ErrorLaw, GaussianErrors
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError
from l96run.runtime.roots import scaled_root
from l96run.stages.inflate import Inflation
from l96run.stages.learn import Adaptive
from l96run.stages.screen import Robust

State = dict[str, Array]
"""All that a method carries from one step to the next. It is also the checkpoint."""


class Estimates(TypedDict, total=False):
    """One cycle's results under the names of the result file, with variances in place of spreads.

    `background` and `analysis` are required. Values per station are for those that the cycle has.
    """

    background: Array
    analysis: Array
    background_variance: Array
    analysis_variance: Array
    background_ensemble: Array
    analysis_ensemble: Array
    smoothed: Array
    smoothed_variance: Array
    smoothed_ensemble: Array
    hbh: Array
    hah: Array
    influence: Array
    r: Array
    qc_flag: Array | None
    inflation: float | Array
    effective_size: float
    values_clipped: float
    joint_log_likelihood: float
    cost_background: float
    cost_observation: float
    cost_model_error: float
    iterations: float
    outer_loops: float | None
    converged: float


@dataclass(frozen=True)
class Problem:
    """What a method works with. Only the time changes through a run, and with it `model` and `steps`."""

    model: Model
    steps: int = 1
    """Model steps per cycle. With 0, time stands still and the model adds no noise."""
    inflation: tuple[Inflation, ...] = ()
    robust: tuple[Robust, ...] = ()
    static_b: Covariance | None = None
    r_memory: tuple[int | None, ...] | None = None
    """If R is estimated: for each type of observation, the cycles over which it is averaged, or None if it is fixed."""
    keep_members: bool = False
    error_laws: tuple[ErrorLaw, ...] = field(default_factory=lambda: (GaussianErrors(),))
    """The shape that the method assumes for the errors of each type of observation."""
    wants_likelihood: bool = False
    """Whether to work out the joint likelihood even where that takes extra time."""
    autocorrelation: Array | None = field(default=None, compare=False)
    """φ of each station's error from one cycle to the next, if any is assumed."""
    when: When | None = None
    """The end of the cycle before the one that `forecast` runs. None if all cycles are alike."""

    @property
    def error_law(self) -> ErrorLaw:
        """The one error law of all types, for a plug-in method that can assume only one."""
        if len(set(self.error_laws)) > 1:
            raise SettingError("observations.types", "this method needs the same error_distribution for every type")
        return self.error_laws[0]

    @classmethod
    def at(cls, model: Model, when: When, **others: Any) -> Self:
        """The problem of a whole run that starts at `when`. Use `later` for each of its cycles."""
        return cls(model, max(1, steps_in(model, when)), when=when if when.matters_to(model) else None, **others)

    def later(self, cycles: int) -> Self:
        """The problem of the cycle so many after this one, or before it if `cycles` is negative."""
        if self.when is None or not self.steps:
            return self
        when = self.when.later(cycles)
        return replace(self, model=timed(self.model, when), steps=steps_in(self.model, when), when=when)

    def elapsed(self, cycles: Array) -> Array:
        """The model time that so many cycles take, from this one on."""
        if self.when is None or not self.steps:
            return cycles * self.steps * self.model.dt
        return self.when.timeline.at(self.when.cycle + cycles) - self.when.t

    @functools.cached_property
    def adaptive(self) -> Adaptive | None:
        return next((item for item in self.inflation if isinstance(item, Adaptive)), None)

    @functools.cached_property
    def later_inflation(self) -> tuple[Inflation, ...]:
        """The inflations that act after the analysis."""
        return tuple(item for item in self.inflation if item.follows_analysis)

    @functools.cached_property
    def anderson(self) -> Adaptive | None:
        """The adaptive inflation, if it is the kind that a serial filter learns itself."""
        return self.adaptive if self.adaptive is not None and self.adaptive.estimator == "anderson" else None

    @functools.cached_property
    def layout(self) -> StateLayout:
        return layout_of(self.model)

    @functools.cached_property
    def state_size(self) -> int:
        return self.model.state_size

    @functools.cached_property
    def has_noise(self) -> bool:
        return self.steps > 0 and self.model.has_noise

    @functools.cached_property
    def forecast(self) -> Callable[[Array], Array]:
        """From a state, or a stack of states, to the same one cycle later."""
        return advancing(self.model, self.steps)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "forecast"}  # It cannot be pickled.


@dataclass(frozen=True)
class Start:
    """The estimate at time 0: a mean with a variance, or else members that the user gave."""

    mean: Array
    variance: float | Array
    rng: np.random.Generator
    members: Array | None = None
    full_covariance: Array | None = None
    """If the errors are correlated. Its diagonal is `variance`."""

    def errors(self, *shape: int) -> Array:
        """Random draws [..., variable] of the mean's error."""
        white = self.rng.standard_normal((*shape, self.mean.size))
        return (
            np.sqrt(self.variance) * white
            if self.full_covariance is None
            else white @ scaled_root(self.full_covariance)
        )

    def ensemble(self, count: int) -> Array:
        if self.members is not None:
            return self.members
        draws = self.errors(count)
        return self.mean + (draws - draws.mean(axis=0))

    def covariance(self) -> Array:
        if self.members is not None:
            return np.atleast_2d(np.cov(self.members.T))
        return self.variance * np.eye(self.mean.size) if self.full_covariance is None else self.full_covariance


@functools.cache
def _no_taper() -> Localization:
    return NoLocalization()


class Method(Component):
    family = "method"
    uses_observations: ClassVar[bool] = True
    screens_reports: ClassVar[bool] = False
    """Whether `step` applies `problem.robust` and returns `hbh`; if not, those options are refused."""
    carries_covariance: ClassVar[bool] = False
    """Whether it forecasts its own errors, so that there is something to inflate."""
    is_serial: ClassVar[bool] = False
    """Whether it takes one observation at a time, and so can learn Anderson's inflation."""
    localizes_by_type: ClassVar[bool] = False
    """Whether its taper weighs each observation, so that it may differ by type; one that tapers B cannot."""
    assumes_any_law: ClassVar[bool] = False
    """Whether it uses `problem.error_laws`; if not, only Gaussian errors can be assumed."""
    weighs_members: ClassVar[bool] = False
    """Whether it weighs its members by their likelihood, in place of a regression."""
    resamples_states: ClassVar[bool] = False
    """Whether one weight stands for a member's whole state."""
    perturbs_observations: ClassVar[bool] = False
    linearises: ClassVar[bool] = False
    """Whether it forecasts its covariance with the tangent linear model."""
    added_quantities: ClassVar[tuple[Quantity, ...]] = ()
    """Datasets of its own, which `step` returns beside the usual ones."""
    tuned: ClassVar[dict[str, Any]] = {}
    """Top-level settings with which its defaults run well on the standard set-up; `init` prints them."""

    @property
    def stride(self) -> int:
        """Cycles per call of `step`. The last call of a run may get fewer."""
        return 1

    @property
    def is_windowed(self) -> bool:
        """Whether an analysis may have seen later observations, except at the end of a step."""
        return self.stride > 1

    @property
    def ensemble_size(self) -> int | None:
        return None

    @property
    def static_share(self) -> float:
        """The weight of a static B in its background covariance."""
        return 0.0

    @property
    def taper(self) -> Localization:
        return _no_taper()

    @property
    def needs_centres(self) -> bool:
        """Whether it cannot take a row of a matrix H that has no centre for the taper."""
        return False

    @property
    def needs_a_fixed_model(self) -> bool:
        """Whether it linearises or reruns the model, which must then draw no noise of its own."""
        return self.linearises

    @property
    def carries_observation_errors(self) -> bool:
        """Whether it can carry each station's error after the model's state, and so allow for errors that persist."""
        return False

    def gives_likelihood(self, model: Model) -> bool:
        """Whether `step` returns `joint_log_likelihood`, at least if the problem wants it."""
        return False

    def check(self, config: Any) -> None:
        """Raise SettingError, at its whole dotted key, for a setting of the config that it cannot honour."""

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        """Roughly how many doubles it needs at once, so that a run too large is refused at the start."""
        return 10.0 * model.state_size

    def start(self, problem: Problem, start: Start) -> State:
        return {"mean": start.mean}

    def continues(self, state: State) -> bool:
        """Whether a checkpoint, which an earlier release may have written, holds all that `step` needs."""
        return True

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        """Forecast to each cycle of the window and analyse it: the next state, and estimates per cycle."""
        raise NotImplementedError

    def background_covariance(self, problem: Problem, state: State, H: Observer, members: Array | None) -> Array | None:
        """B as a matrix, for `Filter.B`, in the step from `state` that had these stations and background members."""
        if members is None:
            return None if problem.static_b is None else problem.static_b.matrix
        return np.atleast_2d(np.cov(members.T, aweights=state.get("weights")))

    def update_start(
        self, problem: Problem, state: State, observations: CycleObservations, rng: np.random.Generator
    ) -> State:
        """What observations of time 0 change in the state. `problem` has 0 steps and no inflation.

        A method whose state counts the cycles must override this.
        """
        return self.step(problem, state, [observations], rng)[0]


class StaticMethod(Method):
    """A method whose B, `problem.static_b`, is the same in every cycle."""

    screens_reports = True

    background: Choice[Background] = option("diagonal", "the static B", validate_default=True)

    @property
    def static_share(self) -> float:
        return 1.0

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        n = model.state_size
        return 30.0 * (n + stations) + self.background.numbers_held(model)
