import numpy as np

from l96run.covariances.ensemble import Ensemble, UpdatedEnsemble
from l96run.covariances.localization import Localization
from l96run.extension.registry import register
from l96run.methods.ensemble.base import LocalizedFilter
from l96run.methods.kalman.innovation_covariance import InnovationCovariance, factorised
from l96run.models import Model
from l96run.observations import CycleObservations, Observer
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule
from l96run.runtime.roots import symmetric_root
from l96run.stages.influence import from_gain

kernels = LazyModule("l96run.kernels.perturbations")


@register
class EnKF(LocalizedFilter):
    """Stochastic ensemble Kalman filter: each member assimilates its own perturbed observations."""

    name = "enkf"
    perturbs_observations = finds_likelihood = True
    aliases = ("po", "perturbed_observations")
    tuned = {"inflation": 1.124}

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return super().numbers_held(model, stations, steps) + 4.0 * (model.state_size + stations) * stations

    def analyse(
        self, background: Ensemble, observed: Ensemble, observations: CycleObservations, rng: np.random.Generator
    ) -> Ensemble:
        X, Y, H = background.anomalies, observed.anomalies, observations.H
        S = tapered_gain(X, Y, observations, self.localization)

        noise = rng.standard_normal(Y.shape)
        if (correlation := H.correlation) is not None:
            noise = noise @ H.memo("root", lambda: symmetric_root(correlation))
        departures = kernels.departures(observations.y, observations.variance, noise, observed.mean, Y)
        increments = departures.dot(S.Kt)
        found = from_gain(S.Kt, background, observed, H), S.log_likelihood(departures[-1])
        return UpdatedEnsemble(background.mean + increments[-1], X + increments[:-1], *found)


def tapered_gain(X: Array, Y: Array, observations: CycleObservations, taper: Localization) -> InnovationCovariance:
    """S = ρ ∘ H B Hᵀ + R and Kᵀ = S⁻¹ (ρ ∘ H B), from the anomalies X of the state and Y of H(state)."""
    H, divisor = observations.H, len(X) - 1
    to_sites, to_stations = H.memo(("dense", taper, divisor), lambda: _weights(H, taper, divisor))
    HB = to_sites * Y.T.dot(X)
    return factorised(HB if H.is_identity else to_stations * Y.T.dot(Y), HB, observations)


def _weights(H: Observer, taper: Localization, divisor: int) -> list[Array]:
    return [taper.between(H.centres, points, H.grid) / divisor for points in (H.state_positions, H.centres)]
