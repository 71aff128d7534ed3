import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from l96run.covariances.ensemble import Ensemble, UpdatedEnsemble
from l96run.covariances.localization import Localization
from l96run.extension.options import Count, PerStation, option
from l96run.extension.registry import Choice, register
from l96run.methods.base import Estimates, Problem, Start, State
from l96run.methods.ensemble.base import SquareRootFilter, has_observations
from l96run.methods.ensemble.enkf_n import inflated, refuse_adaptive_inflation
from l96run.methods.ensemble.letkf import local_influences
from l96run.methods.smoothers import local_iterations
from l96run.methods.smoothers.base import Smoother, smoothed_estimates
from l96run.methods.smoothers.iterations import WindowFit, gauss_newton, in_equal_parts
from l96run.models import Model
from l96run.observations import CycleObservations
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError
from l96run.stages.bound import clipped
from l96run.stages.inflate import Scaling, background_scaling, centred_noise, inflate
from l96run.stages.influence import at_most_one
from l96run.stages.likelihood import record_likelihood
from l96run.stages.prior import Prior, screened
from l96run.stages.rotate import rotated


@register
class IEnKS(SquareRootFilter, Smoother):
    """Iterative ensemble Kalman smoother: 4D-Var with an ensemble for its B and in place of the adjoint.

    The ensemble sits at the start of the window. Only the newest `shift` cycles are fitted, so that no
    observation counts twice. With a `localization`, each site has its own weights.
    """

    name = "ienks"
    localizes_by_type = True
    tuned = {"inflation": 1.03, "method": {"shift": 1, "rotate": True}}

    members: int = option(25, "ensemble size", ge=2, le=10**15)
    window: Count = option(4, "cycles that the trajectories span", role="window")
    shift: Count | None = option(None, "cycles from one window to the next; unset: window", role="shift")
    tolerance: float | None = option(
        None, "stop when the gradient has shrunk by this; unset: 1e-3", gt=0, lt=1, role="solver"
    )
    max_iterations: Count | None = option(
        None, "runs of the ensemble per window; unset: 20, or 4 with mda", role="solver"
    )
    mda: bool = option(False, "in place of minimising, assimilate in `max_iterations` equal parts")
    certainty: float | None = option(
        None,
        "find the inflation as enkf_n does; unset: do not",
        ge=1e-3,
        le=1e100,
        spread="less",
        typical=(0.5, 1.0, 2.0),
    )
    localization: Choice[Localization] | None = option(None, "the taper; unset: none")
    drift: PerStation | None = option(
        None, "sites per unit of time by which the taper follows the flow, on each axis; unset: 6 for Lorenz-96, else 0"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.fill("shift", self.window)
        if self.stride > self.window:
            raise SettingError("shift", f"must be at most the window, {self.window}, or cycles would be skipped")
        for key in ("tolerance", "certainty"):
            if self.mda and getattr(self, key) is not None:
                raise SettingError(key, "belongs to the minimisation, which mda replaces; remove one of the two")
        if self.drift is not None and not self.is_local:
            raise SettingError("drift", "moves the taper, and there is none; add method.localization, or remove this")
        self.fill("max_iterations", 4 if self.mda else 20)
        return self

    def check(self, config: Any) -> None:
        super().check(config)
        if config.model.has_noise:
            raise SettingError(
                f"model.{config.model.noise_key}",
                "'ienks' takes the model to be perfect within a window. Use enks or 4dvar, or move the noise to "
                "nature.model and cover it with additive inflation",
            )
        if self.drift is not None and np.size(self.drift) != (axes := config.model.grid.ndim):
            raise SettingError("method.drift", f"needs one number for each axis of the model's grid, which has {axes}")
        if self.certainty is not None:
            refuse_adaptive_inflation(config, "with method.certainty, 'ienks'")

    @property
    def taper(self) -> Localization:
        return self.localization or super().taper

    @property
    def is_local(self) -> bool:
        return math.isfinite(self.taper.cutoff)

    @property
    def needs_centres(self) -> bool:
        return self.is_local

    @property
    def needs_a_fixed_model(self) -> bool:
        return True

    @property
    def stride(self) -> int:
        return self.shift or self.window

    @property
    def is_windowed(self) -> bool:
        return True

    @property
    def delay(self) -> int:
        return self.window - self.stride + 1

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        runs = 7.0 * (self.window + 1) * self.members * model.state_size
        reach = self.window * self.taper.stations_in_reach(model.grid, stations)
        transforms = model.state_size * (7.0 * self.members**2 + 6 * reach) if self.is_local else 12.0 * self.members**2
        return super().numbers_held(model, stations, steps) + runs + transforms

    def start(self, problem: Problem, start: Start) -> State:
        members = start.ensemble(self.members)
        past = np.zeros((self.delay, *members.shape))  # Cycles before the first, which are never stored.
        return {"ensemble": members, "lag": np.zeros(()), "smoothed": past[:, 0], "smoothed_anomalies": past}

    def update_start(
        self, problem: Problem, state: State, observations: CycleObservations, rng: np.random.Generator
    ) -> State:
        return {"ensemble": self.step(problem, state, [observations], rng)[0]["ensemble"]}

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        problem = problem.later(-int(state["lag"]))  # The ensemble sits at the start of the window.
        first, priors = self._background(problem, state, window, rng)
        new = slice(len(first) - len(window), None)
        x, X = _split(first)
        fit = self._fit(problem, first, priors)
        means, anomalies = _split(fit.members(X))
        analyses = map(UpdatedEnsemble, means[new], anomalies[new], local_influences(priors, self.taper))
        influences = list(map(self.influence, priors, analyses))
        if self.is_local:  # The model mixes the sites, so the spread is not that of each site's own gain.
            influences = list(map(at_most_one, influences, [prior.observations for prior in priors]))
        if problem.wants_likelihood:
            record_likelihood(priors, self.taper)
        if priors[0].used.is_compensated:  # The reduced R would collapse the ensemble.
            plain = self._fit(problem, first, [prior.for_spread() for prior in priors])
            anomalies = _split(plain.members(X))[1]
        if has_observations(priors):
            for inflation in problem.inflation:
                for k in range(len(first)) if inflation.follows_analysis else ():
                    background = Ensemble(x[k], np.sqrt(fit.factor) * X[k])
                    anomalies[k] = inflation.after_analysis(background, Ensemble(means[k], anomalies[k])).anomalies
            if self.rotate:
                anomalies = rotated(anomalies, rng)

        advance = max(0, len(first) - 1 + self.stride - self.window)
        run, counts = means[:, None] + anomalies, np.zeros(len(first), int)
        if is_clipped := problem.layout.is_bounded and clipped(run, problem.layout)[1] > 0:
            run, counts = _run_within_bounds(problem, run[0], len(first) - 1)
            advance = max(advance, int(np.flatnonzero(counts).max(initial=0)))
            means, anomalies = _split(run)

        held = state.get("smoothed_anomalies")  # A checkpoint of an earlier release has none.
        held = np.full((self.delay, *anomalies.shape[1:]), np.nan) if held is None else held
        smoothed, spreads = np.concatenate([state["smoothed"], means[new]]), np.concatenate([held, anomalies[new]])
        smoothed[-len(means) :], spreads[-len(means) :] = means[-len(smoothed) :], anomalies[-len(smoothed) :]
        estimates = []
        for k, (prior, analysis) in enumerate(zip(priors, map(Ensemble, means[new], anomalies[new]), strict=True)):
            used = prior if self.certainty is None else inflated(prior, fit.factor)
            finished = smoothed_estimates(problem, Ensemble(smoothed[k], spreads[k]))
            estimates.append(self.describe(problem, used, analysis, influences[k]) | finished)
        if problem.layout.is_bounded:
            counts[new.start] += counts[: new.start].sum()
            for found, count in zip(estimates, counts[new], strict=True):
                found["values_clipped"] = count
        estimates[-1] |= {"iterations": fit.iterations, "converged": float(fit.converged)}

        # The next window ends `stride` later, and reaches back as far as `window` allows, or to the last clipping.
        members = run[advance] if is_clipped else _run(problem, run[0], advance)[-1]
        lag = np.array(len(first) - 1.0 - advance)
        unfinished = {"smoothed": smoothed[len(window) :], "smoothed_anomalies": spreads[len(window) :]}
        return {"ensemble": members, "lag": lag} | unfinished, estimates

    def _background(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[Array, list[Prior]]:
        """Inflate at the window's start, run through it, and screen the new observations."""
        start, cycles = Ensemble.of(state["ensemble"]), int(state["lag"]) + len(window)
        scaling = background_scaling(problem.inflation, state, [observations.H for observations in window], self.taper)
        white = None if scaling.added is None else centred_noise(start.anomalies.shape, rng)

        def attempt(scaling: Scaling, flags: Sequence[Array | None]) -> tuple[Array, list[Prior]]:
            run = _run(problem, inflate(start, scaling, white).members, cycles)
            new = zip(map(Ensemble.of, run[-len(window) :]), window, flags, strict=True)
            return run, [
                screened(one, observations, problem.robust, scaling.factor, given) for one, observations, given in new
            ]

        run, priors = attempt(scaling, [None] * len(window))
        if has_observations(priors):
            return run, priors
        unobserved = background_scaling(problem.inflation, state, [one.observations.H for one in priors], self.taper)
        return attempt(unobserved, [prior.used.flags for prior in priors])

    def _fit(self, problem: Problem, first: Array, priors: list[Prior]) -> WindowFit:
        if not has_observations(priors):
            return WindowFit(first, None, iterations=0)
        start, newest = Ensemble.of(first[0]), [prior.observations for prior in priors]

        def forecast(weights: Array) -> Array:
            return _run(problem, start.mean + weights @ start.anomalies, len(first) - 1)

        def misfit(run: Array) -> tuple[Array, Array]:
            new = zip(run[-len(newest) :], newest, strict=True)
            seen = Ensemble.of(np.concatenate([one.whiten(one.H(members) - one.y) for members, one in new], axis=1))
            return seen.anomalies, -seen.mean

        assert self.max_iterations is not None
        limits = self.max_iterations, self.tolerance or 1e-3, self.certainty
        if self.is_local:
            run = functools.partial(_run, problem, cycles=len(first) - 1)
            shifts = np.outer(problem.elapsed(np.arange(len(first))[-len(newest) :]), self._velocity(problem.model))
            neighbours = local_iterations.downstream([one.H for one in newest], self.taper, shifts)
            local = local_iterations.LocalWindow(start, run, misfit, *neighbours)
            if self.mda:
                return local_iterations.in_equal_parts(first, local, self.max_iterations)
            return local_iterations.gauss_newton(first, local, *limits)
        if self.mda:
            return in_equal_parts(first, forecast, misfit, self.max_iterations)
        return gauss_newton(first, forecast, misfit, *limits)

    def _velocity(self, model: Model) -> Array:
        """The speed at which the taper moves along each axis."""
        return model.group_velocity * np.eye(model.grid.ndim)[0] if self.drift is None else np.ravel(self.drift)


def _run(problem: Problem, members: Array, cycles: int) -> Array:
    """The members' trajectories [cycle, member, site], with the start as cycle 0."""
    run = np.empty((cycles + 1, *members.shape))
    run[0] = members
    for k in range(cycles):
        run[k + 1] = problem.later(k).forecast(run[k])
    return run


def _run_within_bounds(problem: Problem, members: Array, cycles: int) -> tuple[Array, Array]:
    """`_run`, clipped at the start and after every cycle, and the count of the values clipped each time."""
    run, counts = np.empty((cycles + 1, *members.shape)), np.empty(cycles + 1, int)
    for k in range(cycles + 1):
        run[k], counts[k] = clipped(problem.later(k - 1).forecast(run[k - 1]) if k else members, problem.layout)
    return run, counts


def _split(run: Array) -> tuple[Array, Array]:
    """The means and the anomalies."""
    means = np.full(run.shape[1], 1 / run.shape[1]) @ run
    return means, run - means[:, None]
