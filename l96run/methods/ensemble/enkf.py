import numpy as np

from l96run.arrays import Array
from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization
from l96run.methods.ensemble.base import LocalizedFilter
from l96run.methods.kalman.gain import solve
from l96run.models import Model
from l96run.observations import Report
from l96run.observations.covariance import symmetric_root
from l96run.registry import register
from l96run.stages.inflate import centred_noise


@register
class EnKF(LocalizedFilter):
    """Stochastic ensemble Kalman filter: each member assimilates its own perturbed observations."""

    name = "enkf"
    aliases = ("po", "perturbed_observations")
    tuned = {"inflation": 1.124}

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return super().numbers_held(model, stations, steps) + 4.0 * (model.state_size + stations) * stations

    def analyse(self, background: Ensemble, observed: Ensemble, report: Report, rng: np.random.Generator) -> Ensemble:
        X, Y, H = background.anomalies, observed.anomalies, report.H
        gain_transposed = tapered_gain(X, Y, report, self.localization)

        noise = centred_noise(Y.shape, rng)
        if (correlation := H.correlation) is not None:
            noise = noise @ H.memo("root", lambda: symmetric_root(correlation))
        noise *= np.sqrt(report.variance)
        noise -= Y
        mean = background.mean + (report.y - observed.mean).dot(gain_transposed)
        return Ensemble(mean, X + noise.dot(gain_transposed))


def tapered_gain(X: Array, Y: Array, report: Report, taper: Localization) -> Array:
    """Kᵀ = (ρ ∘ H B Hᵀ + R)⁻¹ (ρ ∘ H B), from the anomalies X of the state and Y of H(state)."""
    H, divisor = report.H, len(X) - 1

    def weights(points: Array) -> Array:
        return taper.between(H.positions, points, H.size) / divisor

    HB = H.memo(("to sites", taper, divisor), lambda: weights(H.state_positions)) * Y.T.dot(X)
    HBH = HB if H.is_identity else H.memo(("to stations", taper, divisor), lambda: weights(H.positions)) * Y.T.dot(Y)
    return solve(report.plus_R(HBH), HB)
