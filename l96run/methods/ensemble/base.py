"""The forecast, inflation and robust handling around an ensemble filter's analysis."""

from collections.abc import Sequence

import numpy as np

from l96run.arrays import Array
from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization
from l96run.methods.base import Estimates, Method, Problem, Start, State
from l96run.models import Model
from l96run.observations import Report
from l96run.options import option
from l96run.registry import Choice
from l96run.stages.inflate import background_scaling, centred_noise, inflate
from l96run.stages.screen import Screened, screen


class EnsembleFilter(Method):
    """A subclass supplies only `analyse`."""

    screens_reports = True
    carries_covariance = True

    members: int = option(40, "ensemble size", ge=2, le=10**15)

    def analyse(self, background: Ensemble, observed: Ensemble, report: Report, rng: np.random.Generator) -> Ensemble:
        """The analysis, from the inflated background, H of its members, and at least one observation."""
        raise NotImplementedError

    def analyse_window(
        self,
        backgrounds: list[Ensemble],
        observed: list[Ensemble],
        window: list[Report],
        rng: np.random.Generator,
    ) -> list[Ensemble]:
        return [self.analyse(backgrounds[0], observed[0], window[0], rng)]

    @property
    def ensemble_size(self) -> int:
        return self.members

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return 8.0 * self.stride * self.members * (model.state_size + stations)

    def start(self, problem: Problem, start: Start) -> State:
        return {"ensemble": start.ensemble(self.members)}

    def step(
        self, problem: Problem, state: State, window: Sequence[Report], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        forecasts, members = [], state["ensemble"]
        for _ in window:
            members = forecast_members(problem, members, rng)
            forecasts.append(Ensemble.of(members))
        scaling = background_scaling(problem.inflation, state, [report.H for report in window], self.taper)
        backgrounds = inflate(forecasts, scaling, rng)

        estimates, screened, observed = [], [], []
        for background, report in zip(backgrounds, window, strict=True):
            seen = background.seen_by(report.H)
            used = screen(problem.robust, report, seen.mean, seen.variance)
            screened.append(used)
            observed.append(seen if used.report.H is report.H else background.seen_by(used.report.H))
            estimates.append({"hbh": seen.variance, "inflation": scaling.factor, "qc_flag": used.flags})

        analyses = spreads = backgrounds
        if any(used.report.y.size for used in screened):
            analyses = spreads = self.analyse_window(backgrounds, observed, [used.report for used in screened], rng)
            if screened[0].for_spread is not screened[0].report:  # A reduced R would collapse the ensemble.
                spreads = self.analyse_window(backgrounds, observed, [used.for_spread for used in screened], rng)

        for k, (background, analysis) in enumerate(zip(backgrounds, analyses, strict=True)):
            found = estimates[k]
            found["influence"] = _influence(analysis, screened[k])
            if spreads is not analyses:
                analysis = Ensemble(analysis.mean, spreads[k].anomalies)
            for inflation in problem.inflation:
                analysis = inflation.after_analysis(background, analysis)
            found["hah"] = analysis.seen_by(window[k].H).variance
            found.update(ensemble_estimates(problem, background, analysis))
        return {"ensemble": analysis.members}, estimates


class LocalizedFilter(EnsembleFilter):
    """An ensemble filter with the option `localization`."""

    localization: Choice[Localization] = option("none", "the taper", validate_default=True)

    @property
    def taper(self) -> Localization:
        return self.localization

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        tables = 12.0 * (model.state_size + stations) * self.taper.stations_in_reach(model.size, stations)
        return super().numbers_held(model, stations, steps) + tables


def forecast_members(problem: Problem, members: Array, rng: np.random.Generator) -> Array:
    members = problem.forecast(members)
    if problem.model.noise_variance:
        members = members + np.sqrt(problem.model.noise_variance) * centred_noise(members.shape, rng)
    return members


def ensemble_estimates(problem: Problem, background: Ensemble, analysis: Ensemble) -> Estimates:
    found = {
        "background": background.mean,
        "analysis": analysis.mean,
        "background_variance": background.variance,
        "analysis_variance": analysis.variance,
    }
    if problem.keep_members:
        found |= {"background_ensemble": background.members, "analysis_ensemble": analysis.members}
    return found


def _influence(analysis: Ensemble, used: Screened) -> Array:
    """The diagonal of H K = H A Hᵀ R⁻¹."""
    report = used.report
    seen = analysis.seen_by(report.H)
    if report.H.correlation is None:
        return used.restored(seen.variance / report.variance)
    Y = seen.anomalies
    return used.restored((Y * report.weigh(Y)).sum(axis=0) / (len(Y) - 1))
