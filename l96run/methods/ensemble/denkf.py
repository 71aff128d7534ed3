import numpy as np

from l96run.covariances.ensemble import Ensemble, UpdatedEnsemble
from l96run.extension.registry import register
from l96run.methods.ensemble.base import LocalizedFilter, SquareRootFilter
from l96run.methods.ensemble.enkf import tapered_gain
from l96run.models import Model
from l96run.observations import CycleObservations
from l96run.stages.influence import from_gain


@register
class DEnKF(SquareRootFilter, LocalizedFilter):
    """Deterministic EnKF: the mean gets the Kalman gain, and the anomalies half of it."""

    name = "denkf"
    finds_likelihood = True
    tuned = {"inflation": 1.02}

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return super().numbers_held(model, stations, steps) + 4.0 * (model.state_size + stations) * stations

    def analyse(
        self, background: Ensemble, observed: Ensemble, observations: CycleObservations, rng: np.random.Generator
    ) -> Ensemble:
        X, Y, d = background.anomalies, observed.anomalies, observations.y - observed.mean
        S = tapered_gain(X, Y, observations, self.taper)
        found = from_gain(S.Kt, background, observed, observations.H), S.log_likelihood(d)
        return UpdatedEnsemble(background.mean + d @ S.Kt, X - 0.5 * Y @ S.Kt, *found)
