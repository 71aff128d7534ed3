"""The cycle of an ensemble filter, stage by stage."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization
from l96run.extension.options import option
from l96run.extension.registry import Choice
from l96run.methods.base import Estimates, Method, Problem, Start, State
from l96run.models import Model
from l96run.observations import CycleObservations
from l96run.runtime.arrays import Array
from l96run.stages.bound import clipped_members
from l96run.stages.centreless import has_centreless, in_two_passes
from l96run.stages.inflate import centred_noise
from l96run.stages.influence import at_most_one, from_spread
from l96run.stages.likelihood import record_likelihood
from l96run.stages.prior import Prior, inflate_and_screen
from l96run.stages.rotate import rotated


class EnsembleFilter(Method):
    """A subclass supplies `analyse`, and may override any other stage. Lists hold an item a cycle of the window."""

    screens_reports = True
    carries_covariance = True
    finds_likelihood: ClassVar[bool] = False
    """Whether its analysis yields the joint likelihood for nothing. If not, that is worked out only on request."""

    members: int = option(40, "ensemble size", ge=2, le=10**15, role="members")

    @property
    def ensemble_size(self) -> int:
        return self.members

    @property
    def carries_observation_errors(self) -> bool:
        return not self.is_windowed

    def gives_likelihood(self, model: Model) -> bool:
        return True

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return 8.0 * self.stride * self.members * (model.state_size + stations)

    def start(self, problem: Problem, start: Start) -> State:
        return {"ensemble": start.ensemble(self.members)}

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        priors = self.prepare(problem, state, self.forecast(problem, state["ensemble"], len(window), rng), window, rng)
        analyses, influences = self.update(problem, priors, rng)
        analyses = self.relax(problem, priors, analyses, rng)
        analyses, counts = within_bounds(problem, analyses) if problem.layout.is_bounded else (analyses, None)
        estimates = []
        for k, analysis in enumerate(analyses):
            found = self.describe(problem, priors[k], analysis, influences[k])
            estimates.append(found | counts[k] if counts else found)
        changes = self.learn(problem, state, priors)
        del priors  # One ensemble fewer at the peak of memory.
        changes["ensemble"] = analyses[-1].members
        return changes, estimates

    def forecast(self, problem: Problem, members: Array, cycles: int, rng: np.random.Generator) -> list[Ensemble]:
        forecasts = []
        for k in range(cycles):
            members = forecast_members(problem.later(k) if k else problem, members, rng)
            forecasts.append(Ensemble.of(members))
        return forecasts

    def prepare(
        self,
        problem: Problem,
        state: State,
        forecasts: list[Ensemble],
        window: Sequence[CycleObservations],
        rng: np.random.Generator,
    ) -> list[Prior]:
        """Inflate and screen."""
        priors = inflate_and_screen(forecasts, window, problem.inflation, problem.robust, state, self.taper, rng)
        if problem.wants_likelihood and not self.finds_likelihood:
            record_likelihood(priors, self.taper)
        return priors

    def update(
        self, problem: Problem, priors: list[Prior], rng: np.random.Generator
    ) -> tuple[list[Ensemble], list[Array]]:
        """The analyses, and the influence of each observation that was used."""
        is_observed = has_observations(priors)
        analyses = self._analyses(problem, priors, rng) if is_observed else [prior.background for prior in priors]
        if self.finds_likelihood:
            priors[-1].log_likelihood = found = getattr(analyses[-1], "log_likelihood", None)
            if found is None:
                record_likelihood(priors, self.taper)
        if not is_observed:
            return analyses, [np.zeros(0) for _ in priors]
        influences = list(map(self.influence, priors, analyses))
        if priors[0].used.is_compensated:  # The reduced R would collapse the ensemble.
            spreads = self._analyses(problem, [prior.for_spread() for prior in priors], rng)
            analyses = [Ensemble(one.mean, other.anomalies) for one, other in zip(analyses, spreads, strict=True)]
        return analyses, influences

    def _analyses(self, problem: Problem, priors: list[Prior], rng: np.random.Generator) -> list[Ensemble]:
        if not has_centreless(priors, self.taper):
            return self.analyse_window(problem, priors, rng)
        backgrounds = [prior.background for prior in priors]
        return in_two_passes(lambda parts: self.analyse_window(problem, parts, rng), backgrounds, priors, self.taper)

    def analyse_window(self, problem: Problem, priors: list[Prior], rng: np.random.Generator) -> list[Ensemble]:
        """To be overridden in place of `analyse` by a method that has a window, or that needs the problem."""
        (prior,) = priors
        return [self.analyse(prior.background, prior.observed, prior.observations, rng)]

    def analyse(
        self, background: Ensemble, observed: Ensemble, observations: CycleObservations, rng: np.random.Generator
    ) -> Ensemble:
        """The analysis, from the inflated background, H of its members, and at least one observation."""
        raise NotImplementedError

    def influence(self, prior: Prior, analysis: Ensemble) -> Array:
        """The diagonal of H K: as the update found it, or else H A Hᵀ R⁻¹, as for the Kalman gain."""
        found = getattr(analysis, "influence", None)
        if found is not None:
            return found
        influence = from_spread(analysis, prior.observations)
        return at_most_one(influence, prior.observations) if self.assumes_any_law else influence

    def relax(
        self, problem: Problem, priors: list[Prior], analyses: list[Ensemble], rng: np.random.Generator
    ) -> list[Ensemble]:
        """What is done to the anomalies after the analysis."""
        for inflation in problem.later_inflation:
            if has_observations(priors):
                analyses = list(map(inflation.after_analysis, [prior.background for prior in priors], analyses))
        return analyses

    def describe(self, problem: Problem, prior: Prior, analysis: Ensemble, influence: Array) -> Estimates:
        return describe(problem, prior, analysis, influence)

    def learn(self, problem: Problem, state: State, priors: list[Prior]) -> State:
        """Changes of the state that only this method can work out. The assimilator learns what all methods share."""
        return {}


class SquareRootFilter(EnsembleFilter):
    """An ensemble filter with the option `rotate`."""

    rotate: bool | None = option(None, "mix the analysis members by a random rotation; unset: false")

    def relax(
        self, problem: Problem, priors: list[Prior], analyses: list[Ensemble], rng: np.random.Generator
    ) -> list[Ensemble]:
        # Relaxation pairs each member with its own background, so it must come first.
        analyses = super().relax(problem, priors, analyses, rng)
        if not (self.rotate and has_observations(priors)):
            return analyses
        stack = rotated(np.array([analysis.anomalies for analysis in analyses]), rng)
        return [Ensemble(analysis.mean, anomalies) for analysis, anomalies in zip(analyses, stack, strict=True)]


class LocalizedFilter(EnsembleFilter):
    """An ensemble filter with the option `localization`."""

    localization: Choice[Localization] = option("none", "the taper", validate_default=True)

    @property
    def taper(self) -> Localization:
        return self.localization

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        tables = 12.0 * (model.state_size + stations) * self.taper.stations_in_reach(model.grid, stations)
        return super().numbers_held(model, stations, steps) + tables


def forecast_members(problem: Problem, members: Array, rng: np.random.Generator) -> Array:
    """The members one cycle later, with the model's noise. Any variables beyond the model's stay as they are."""
    if members.shape[1] > (n := problem.state_size):
        return np.hstack([forecast_members(problem, np.ascontiguousarray(members[:, :n]), rng), members[:, n:]])
    members = problem.forecast(members)
    if problem.has_noise:
        members = members + problem.model.noise(centred_noise(members.shape, rng))
    return members


def within_bounds(problem: Problem, analyses: list[Ensemble]) -> tuple[list[Ensemble], list[Estimates]]:
    """The analyses with every member within the fields' bounds, and for each the count of the values clipped."""
    if not problem.layout.is_bounded:
        return analyses, [{}] * len(analyses)
    pairs = [clipped_members(analysis, problem.layout) for analysis in analyses]
    return [analysis for analysis, _ in pairs], [{"values_clipped": count} for _, count in pairs]


def ensemble_estimates(problem: Problem, background: Ensemble, analysis: Ensemble) -> Estimates:
    found: Estimates = {
        "background": background.mean,
        "analysis": analysis.mean,
        "background_variance": background.variance,
        "analysis_variance": analysis.variance,
    }
    if problem.keep_members:
        found |= {"background_ensemble": background.members, "analysis_ensemble": analysis.members}
    return found


def describe(problem: Problem, prior: Prior, analysis: Ensemble, influence: Array) -> Estimates:
    """All that a cycle stores."""
    found, used = ensemble_estimates(problem, prior.background, analysis), prior.used
    found["hbh"], found["hah"] = prior.hbh, analysis.seen_by(used.original.H).variance
    found["influence"], found["inflation"], found["qc_flag"] = used.restored(influence), prior.factor, used.flags
    if prior.log_likelihood is not None:
        found["joint_log_likelihood"] = prior.log_likelihood
    return found


def has_observations(priors: list[Prior]) -> bool:
    return priors[0].observations.y.size > 0 or any(prior.observations.y.size for prior in priors)
