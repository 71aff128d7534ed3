import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.extension.registry import register
from l96run.methods.ensemble.base import LocalizedFilter, SquareRootFilter
from l96run.methods.ensemble.enkf import tapered_gain
from l96run.methods.kalman.gain import solve
from l96run.models import Model
from l96run.observations import CycleObservations
from l96run.runtime.arrays import Array
from l96run.stages.centreless import centred_part, has_centreless
from l96run.stages.prior import Prior


@register
class DEnKF(SquareRootFilter, LocalizedFilter):
    """Deterministic EnKF: the mean gets the Kalman gain, and the anomalies half of it."""

    name = "denkf"
    tuned = {"inflation": 1.02}

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return super().numbers_held(model, stations, steps) + 4.0 * (model.state_size + stations) * stations

    def analyse(
        self, background: Ensemble, observed: Ensemble, observations: CycleObservations, rng: np.random.Generator
    ) -> Ensemble:
        X, Y, d = background.anomalies, observed.anomalies, observations.y - observed.mean
        gain_transposed = tapered_gain(X, Y, observations, self.taper)
        return Ensemble(background.mean + d @ gain_transposed, X - 0.5 * Y @ gain_transposed)

    def influence(self, prior: Prior, analysis: Ensemble) -> Array:
        """From the gain itself: the members keep a quarter of B even if R is tiny, so H A Hᵀ R⁻¹ is far too large."""
        if has_centreless([prior], self.taper):  # Those had a square-root update.
            influence = super().influence(prior, analysis)
            influence[prior.observations.H.has_centre] = self.influence(centred_part(prior), analysis)
            return influence
        Y, observations = prior.observed.anomalies, prior.observations
        H = observations.H
        to_stations = H.memo(("stations", self.taper), lambda: self.taper.between(H.centres, H.centres, H.grid))
        HBH = to_stations * (Y.T @ Y) / (len(Y) - 1)
        return solve(HBH + observations.R, HBH).diagonal()
