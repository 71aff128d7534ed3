import numpy as np

from l96run.arrays import Array
from l96run.covariances.ensemble import Ensemble
from l96run.methods.ensemble.base import LocalizedFilter
from l96run.methods.kalman.gain import solve
from l96run.models import Model
from l96run.observations import Observer, Report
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
        to_sites, to_stations = H.memo(("dense", self.taper), lambda: self._tapers(H))
        HB = to_sites * (Y.T @ X)
        HBH = to_stations * (Y.T @ Y)
        gain_transposed = solve(HBH + report.R, HB)

        noise = centred_noise(Y.shape, rng)
        if (correlation := H.correlation) is not None:
            noise = noise @ H.memo("root", lambda: symmetric_root(correlation))
        perturbations = np.sqrt(report.variance) * noise
        mean = background.mean + (report.y - observed.mean) @ gain_transposed
        return Ensemble(mean, X + (perturbations - Y) @ gain_transposed)

    def _tapers(self, H: Observer) -> tuple[Array, Array]:
        """They include the covariance's divisor."""
        to_sites = self.taper.between(H.positions, H.state_positions, H.size)
        to_stations = self.taper.between(H.positions, H.positions, H.size)
        return to_sites / (self.members - 1), to_stations / (self.members - 1)
