import math
from collections.abc import Sequence

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.extension.options import Whole, option
from l96run.extension.registry import register
from l96run.methods.base import Estimates, Problem, Start, State
from l96run.methods.ensemble.base import EnsembleFilter, LocalizedFilter, SquareRootFilter
from l96run.methods.ensemble.etkf import transform
from l96run.methods.ensemble.letkf import local_transform
from l96run.methods.smoothers.base import Smoother
from l96run.models import Model
from l96run.observations import CycleObservations
from l96run.runtime.arrays import Array
from l96run.stages.prior import Prior
from l96run.stages.rotate import rotated


@register
class EnKS(SquareRootFilter, LocalizedFilter, Smoother):
    """Ensemble Kalman smoother: the ETKF's or LETKF's transform also corrects the last `lag` analyses."""

    name = "enks"
    tuned = {"inflation": 1.04}

    members: int = option(24, "ensemble size", ge=2, le=10**15)
    lag: Whole = option(4, "later cycles whose observations `smoothed` has seen")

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
        # The past ensembles, which are not inflated again, and then the present one.
        means = np.concatenate([state["smoothed"], prior.background.mean[None]])
        X = np.concatenate([state["smoothed_anomalies"], prior.background.anomalies[None]])
        influence = np.zeros(0)
        if prior.observations.y.size:
            increments, transformed = self._transform(X, prior)
            means += increments
            influence = self.influence(prior, Ensemble(means[-1], transformed[-1]))
            X = self._transform(X, prior.for_spread())[1] if prior.used.is_compensated else transformed
            X[-1] = EnsembleFilter.relax(self, problem, [prior], [Ensemble(means[-1], X[-1])], rng)[0].anomalies
            if self.rotate:  # All alike, or a member would lose its own past.
                X = rotated(X, rng)
        analysis = Ensemble(means[-1], X[-1])
        found = self.describe(problem, prior, analysis, influence)
        found["smoothed"] = means[0]
        return {"ensemble": analysis.members, "smoothed": means[1:], "smoothed_anomalies": X[1:]}, [found]

    def _transform(self, X: Array, prior: Prior) -> tuple[Array, Array]:
        if math.isfinite(self.taper.cutoff):
            return local_transform(X, [prior], self.taper)
        observations, observed = prior.observations, prior.observed
        return transform(
            X, observations.whiten(observed.anomalies), observations.whiten(observations.y - observed.mean)
        )
