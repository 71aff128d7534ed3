import functools
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Tag, model_validator

from l96run.covariances.backgrounds import Background, by_scale
from l96run.covariances.static import Covariance, Dense
from l96run.extension.options import MANY, ONE, Count, NonNegative, Whole, option, usual_spelling
from l96run.extension.registry import Choice, register
from l96run.geometry.fields import StateLayout
from l96run.methods.base import Estimates, Problem, Start, State, StaticMethod
from l96run.methods.variational.control import Control
from l96run.methods.variational.cost import Cost, Point
from l96run.methods.variational.minimisers import Minimum, gauss_newton, quasi_newton
from l96run.methods.variational.posterior import PROBES_OPTION, Variances, is_exact, posterior, probes_for, reported
from l96run.methods.variational.var3d import Var3D
from l96run.methods.variational.window import Window, packed, unpacked
from l96run.models import Linearisation, Model
from l96run.observations import CycleObservations, Observer
from l96run.observations.moving import over_window
from l96run.runtime.errors import SettingError
from l96run.stages.bound import clipped
from l96run.stages.screen import Screened, screen

LARGEST_EXACT_CONTROL = 400
DRAWS = 32
"""Random vectors that estimate the background variance of a larger control."""
_NUMBERS_IN_CACHE = 2**15

NumberOrModel = Annotated[
    Annotated[NonNegative, Tag(ONE)] | Annotated[Literal["model"], Tag(MANY)],
    Discriminator(lambda value: MANY if isinstance(value, str) and value.isalpha() else ONE),
]


@register
class Var4D(StaticMethod):
    """4D-Var: the trajectory that best fits a window of observations.

    The control sits at the start of the window. When windows overlap, no observation may count twice. The strong
    constraint then fits only the newest `shift` cycles, from an estimate that has seen all the others. The weak
    constraint fits the whole window again, from the analysis that ended an earlier window where this one starts.
    """

    name = "4dvar"
    aliases = ("var4d",)

    background: Choice[Background] = option({"variance": 0.1}, "B at the window's start", validate_default=True)
    window: Count = option(4, "cycles that the trajectory spans", role="window")
    shift: Count | None = option(None, "cycles from one window to the next; unset: window", role="shift")
    solver: Annotated[Literal["incremental", "full"], BeforeValidator(usual_spelling)] = option(
        "incremental", "incremental (Gauss-Newton) or full (L-BFGS)"
    )
    model_error_variance: NumberOrModel = option(
        0.0,
        "Q = this x I per cycle, or 'model' for the model's Q; any but 0 is the weak constraint",
        spread="more",
        scale="variance",
        role="model_error",
        typical=(0.003, 0.03, 0.3),
    )
    tolerance: float | None = option(
        None,
        "stop when the gradient has shrunk by this; unset: 1e-3, or 1e-12 if all is linear",
        gt=0,
        lt=1,
        role="solver",
    )
    max_iterations: Count = option(500, "inner or L-BFGS iterations per window", role="solver")
    outer_loops: Count | None = option(None, "most linearisations per window, if incremental; unset: 20", role="solver")
    probes: Whole | None = option(None, PROBES_OPTION, role="solver")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.fill("shift", self.window)
        if self.stride > self.window:
            raise SettingError("shift", f"must be at most the window, {self.window}, or cycles would be skipped")
        if self.solver == "incremental":
            self.fill("outer_loops", 20)
        elif self.outer_loops is not None:
            raise SettingError("outer_loops", "the full solver has no outer loops; remove this key")
        return self

    def check(self, config: Any) -> None:
        if self.model_error_variance != "model" and config.has_unused_noise:
            raise SettingError(
                f"model.{config.model.noise_key}", "'4dvar' would ignore this; set method.model_error_variance: model"
            )
        if self.model_error_variance == "model" and not config.model.has_noise:
            advice = "set model.noise_variance, noise_covariance or noise_rate, or give a number"
            raise SettingError("method.model_error_variance", f"is 'model', but the model has no noise; {advice}")

    @property
    def stride(self) -> int:
        return self.shift or self.window

    @property
    def is_windowed(self) -> bool:
        return True

    @property
    def needs_a_fixed_model(self) -> bool:
        return True

    @property
    def refits(self) -> bool:
        return self.model_error_variance != 0 and self.stride < self.window

    @property
    def span(self) -> int:
        """The cycles of a whole trajectory. One that refits must start at a window's end, so it is rounded up."""
        return self.window + (-self.window % self.stride if self.refits else 0)

    def gives_likelihood(self, model: Model) -> bool:
        if self.model_error_variance == 0:
            return is_exact(model.state_size, self.probes)
        return not self.refits and is_exact((1 + self.span) * model.state_size, self.probes)

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        n = model.state_size
        size = n * (1 + self.span * (self.model_error_variance != 0))
        vectors = size if (self.probes or 0) >= size else DRAWS
        per_cycle = (12.0 * steps * model.substeps + 4 * vectors + 30) * n + 2 * vectors * stations
        return super().numbers_held(model, stations, steps) + self.span * per_cycle

    def control(self, model: Model, B: Covariance, cycles: int, factors: tuple[float, ...] | None = None) -> Control:
        """`factors` multiply the model's Q in each cycle."""
        q = self.model_error_variance
        if q != "model":
            return Control(B, by_scale(q, model) if q else None, cycles)
        model, variance = getattr(model, "untimed", model), model.scalar_noise
        return Control(B, Dense(model.Q) if variance is None else by_scale(variance, model), cycles, factors)

    def _control_of(self, problem: Problem, B: Covariance, cycles: int, network: Observer) -> Control:
        model, factors = problem.model, None
        if self.model_error_variance == "model" and model.has_noise_rate:
            assert problem.when is not None
            if not problem.when.timeline.is_even:
                return self.control(model, B, cycles, tuple(np.diff(problem.elapsed(np.arange(cycles + 1))) / model.dt))
            factors = (float(problem.steps),) * cycles
        key = "control", B, self.model_error_variance, cycles, factors
        return network.lasting_memo(key, lambda: self.control(model, B, cycles, factors))

    def start(self, problem: Problem, start: Start) -> State:
        """`mean` is the background of the control, and `lag` the cycles after it that are already analysed."""
        state = {"mean": start.mean, "lag": np.zeros(())}
        if self.refits:
            state |= {"later_ends": np.empty((0, start.mean.size)), "past_reports": np.empty(0)}
        return state

    def continues(self, state: State) -> bool:
        return not self.refits or "past_reports" in state

    def update_start(
        self, problem: Problem, state: State, observations: CycleObservations, rng: np.random.Generator
    ) -> State:
        return Var3D(probes=0).update_start(problem, state, observations, rng)

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        B, network, lag = problem.static_b, window[0].H.network, int(state["lag"])
        newest, problem = problem, problem.later(-lag)  # The control sits at the start of the window.
        model = problem.model
        assert B is not None
        cycles = lag + len(window)
        past = [unpacked(rows, network) for rows in state.get("past_reports", ())]
        earlier = [used.original.H for used in past] or [network] * lag
        H = over_window(earlier + [observations.H for observations in window])
        control = self._control_of(problem, B, cycles, network)
        inputs = np.zeros(control.shape)
        inputs[0] = state["mean"]
        run = model.linearise(inputs, cycles, problem.steps)
        prior = _prior_variances(control, run, H, max(DRAWS, self.probes or 0), rng)
        probes = probes_for(control.dimension, self.probes, few=3 + len(inputs))

        def cost_of(screened: list[Screened], first: int) -> Cost:
            return Cost(
                control, Window(H, cycles, screened, first), inputs, lambda x: model.linearise(x, cycles, problem.steps)
            )

        # The background of the new cycles is what was known before their observations.
        xb, known = run.states[lag:], prior
        if past:
            xb, cost = newest.model.trajectory(state["later_ends"][-1:], len(window), newest.steps), cost_of(past, 0)
            known = posterior(cost, cost.at_background(run), probes or 3 + len(inputs), prior).variances

        estimates: list[Estimates] = []
        screened = []
        for observations, x, variance, hbh in zip(
            window, xb, known.state[lag:], known.observed(H, xb, lag), strict=True
        ):
            hbh = reported(observations, hbh)
            used = screen(problem.robust, observations, observations.H(x), hbh)
            screened.append(used)
            estimates.append({"background": x, "background_variance": variance, "hbh": hbh, "qc_flag": used.flags})

        cost = cost_of(past + screened, lag - len(past))
        minimum = self._minimise(cost, cost.at_background(run), model.is_linear and H.operator.is_linear)
        xa = minimum.point.run.states[lag:]
        for found, analysis in zip(estimates, xa, strict=True):
            found["analysis"] = analysis
        if probes:
            errors = posterior(cost, minimum.point, probes, prior)
            errors.describe(estimates, screened, xa)
            if self.gives_likelihood(model):
                errors.add_likelihood(estimates, screened, minimum.point.cost)
        estimates[-1].update(minimum.estimates())
        return self._following(state, control, minimum.point, screened, problem.layout), estimates

    def _minimise(self, cost: Cost, first: Point, is_linear: bool) -> Minimum:
        tolerance = self.tolerance or (1e-12 if is_linear else 1e-3)
        if self.outer_loops is None:
            return quasi_newton(cost, first, tolerance, self.max_iterations)
        return gauss_newton(cost, first, tolerance, self.max_iterations, self.outer_loops, is_linear)

    def _following(
        self, state: State, control: Control, minimum: Point, screened: list[Screened], layout: StateLayout
    ) -> State:
        """The next window ends `stride` later, and reaches back as far as `span` allows.

        A strong constraint reaches back no further than a clipped analysis, through which its model would not pass.
        """
        xa, count = clipped(minimum.run.states, layout) if layout.is_bounded else (minimum.run.states, 0)
        advance = max(0, len(xa) + self.stride - self.span)
        if count and not self.refits and (xa != minimum.run.states)[max(0, advance - 1) :].any():
            advance = len(xa)
        lag = np.array(float(len(xa) - advance))
        if not self.refits:
            return {"mean": xa[advance - 1] if advance else state["mean"] + control.root(minimum.v)[0], "lag": lag}
        ends = np.vstack([state["mean"], state["later_ends"], xa[-1]])[advance // self.stride :]
        past = np.array([*state["past_reports"], *map(packed, screened)])[advance:]
        return {"mean": ends[0], "lag": lag, "later_ends": ends[1:], "past_reports": past}


def _prior_variances(
    control: Control, run: Linearisation, H: Observer, draws: int, rng: np.random.Generator
) -> Variances:
    """The diagonals of M B Mᵀ, with Q carried along too, at each cycle."""
    if control.dimension <= max(LARGEST_EXACT_CONTROL, draws):
        return Variances.of(H, run.tangent(control.factor))
    batch = max(1, _NUMBERS_IN_CACHE // run.states.size)
    uniform = (rng.random((min(batch, draws - done), *control.shape)) for done in range(0, draws, batch))
    changes = (run.tangent(control.root(np.copysign(1 / np.sqrt(draws), part - 0.5))) for part in uniform)
    return functools.reduce(Variances.__add__, (Variances.of(H, part) for part in changes))
