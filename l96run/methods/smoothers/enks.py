import math
from collections.abc import Sequence

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.extension.options import Whole, option
from l96run.extension.registry import register
from l96run.methods.base import Estimates, Problem, Start, State
from l96run.methods.ensemble.base import EnsembleFilter, LocalizedFilter, SquareRootFilter, within_bounds
from l96run.methods.ensemble.etkf import update
from l96run.methods.ensemble.letkf import local_analyses
from l96run.methods.smoothers.base import Smoother, smoothed_estimates
from l96run.models import Model
from l96run.observations import CycleObservations
from l96run.stages.prior import Prior
from l96run.stages.rotate import rotated


@register
class EnKS(SquareRootFilter, LocalizedFilter, Smoother):
    """Ensemble Kalman smoother: the ETKF's or LETKF's transform also corrects the last `lag` analyses."""

    name = "enks"
    localizes_by_type = True
    tuned = {"inflation": 1.04}

    members: int = option(24, "ensemble size", ge=2, le=10**15)
    lag: Whole = option(4, "later cycles whose observations `smoothed` has seen")

    @property
    def is_local(self) -> bool:
        return math.isfinite(self.taper.cutoff)

    @property
    def delay(self) -> int:
        return self.lag

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        past = 5.0 * self.lag * (self.members + 4) * model.state_size
        return super().numbers_held(model, stations, steps) + past + 20.0 * self.members**2

    def start(self, problem: Problem, start: Start) -> State:
        members = start.ensemble(self.members)
        past = np.zeros((self.lag, *members.shape))  # Cycles before the first, which are never stored.
        return {"ensemble": members, "smoothed": past[:, 0], "smoothed_anomalies": past}

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        (prior,) = self.prepare(problem, state, self.forecast(problem, state["ensemble"], 1, rng), window, rng)
        past = list(map(Ensemble, state["smoothed"], state["smoothed_anomalies"]))  # They are not inflated again.
        ensembles, influence = [*past, prior.background], np.zeros(0)
        if not self.is_local:
            prior.log_likelihood = 0.0
        if prior.observations.y.size:
            ensembles = self._updated(ensembles, prior)
            influence = self.influence(prior, ensembles[-1])
            if prior.used.is_compensated:  # The reduced R would collapse the ensemble.
                spreads = self._updated([*past, prior.background], prior.for_spread())
                ensembles = [Ensemble(one.mean, other.anomalies) for one, other in zip(ensembles, spreads, strict=True)]
            ensembles[-1:] = EnsembleFilter.relax(self, problem, [prior], ensembles[-1:], rng)
        means, X = np.array([one.mean for one in ensembles]), np.array([one.anomalies for one in ensembles])
        if self.rotate and prior.observations.y.size:  # All alike, or a member would lose its own past.
            X = rotated(X, rng)
        ensembles, counts = within_bounds(problem, list(map(Ensemble, means, X)))
        for k, one in enumerate(ensembles) if problem.layout.is_bounded else ():
            means[k], X[k] = problem.layout.clip(one.mean), one.anomalies
        analysis = ensembles[-1]
        found = self.describe(problem, prior, analysis, influence) | counts[-1]
        found |= smoothed_estimates(problem, ensembles[0])
        return {"ensemble": analysis.members, "smoothed": means[1:], "smoothed_anomalies": X[1:]}, [found]

    def _updated(self, ensembles: list[Ensemble], prior: Prior) -> list[Ensemble]:
        if self.is_local:
            return local_analyses(ensembles, [prior], self.taper)
        X = np.array([one.anomalies for one in ensembles])
        increments, X, prior.log_likelihood = update(X, prior.observed, prior.observations)
        return [Ensemble(one.mean + increments[k], X[k]) for k, one in enumerate(ensembles)]
