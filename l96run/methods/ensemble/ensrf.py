import numpy as np

from l96run.arrays import Array
from l96run.covariances.ensemble import Ensemble
from l96run.lazy import LazyModule
from l96run.methods.ensemble.base import LocalizedFilter, SquareRootFilter
from l96run.observations import Observer, Report
from l96run.options import option
from l96run.registry import register

kernels = LazyModule("l96run.kernels.serial_update")


@register
class EnSRF(SquareRootFilter, LocalizedFilter):
    """Serial ensemble square-root filter: one observation at a time, with no perturbations.

    For each station in turn, with y its observed anomalies and ρ the taper:

        K = ρ Xᵀ y / (m - 1) / (HPHᵀ + R)
        mean += K (observation - its forecast)
        X -= y Kᵀ / (1 + √(R / (HPHᵀ + R)))

    The forecasts of the later stations are updated in the same way, so H is applied only once.
    """

    name = "ensrf"
    aliases = ("serial_ensrf", "eakf")
    tuned = {"method": {"members": 10, "localization": "gaspari_cohn"}, "inflation": 1.05}

    members: int = option(28, "ensemble size", ge=2, le=10**15)

    def analyse(self, background: Ensemble, observed: Ensemble, report: Report, rng: np.random.Generator) -> Ensemble:
        network = report.H.network
        tapers = network.memo(("serial", self.taper), lambda: self._tapers(network))
        departure, Y = report.decorrelate(observed.mean - report.y), report.decorrelate(observed.anomalies)
        observations = departure, Y, report.variance, report.H.index
        return Ensemble(*kernels.serial_update(background.mean, background.anomalies, *observations, *tapers))

    def _tapers(self, H: Observer) -> tuple[Array, Array]:
        sites, to_sites = self.taper.neighbours(H.positions, H.state_positions, H.size)
        stations, to_stations = self.taper.neighbours(H.positions, H.positions, H.size)
        to_later = to_stations * (stations > H.index[:, None])
        return kernels.in_blocks(np.hstack([sites, H.state_positions.size + stations]), np.hstack([to_sites, to_later]))
