import numpy as np

from l96run.arrays import Array
from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization
from l96run.lazy import LazyModule
from l96run.methods.base import Problem
from l96run.methods.ensemble.base import LocalizedFilter, SquareRootFilter
from l96run.methods.ensemble.etkf import transform
from l96run.models import Model
from l96run.observations import Observer, Report
from l96run.observations.ring import distance, within_reach
from l96run.options import Count, option
from l96run.registry import Choice, register
from l96run.stages.prior import Prior

kernels = LazyModule("l96run.kernels.local_transform")


@register
class LETKF(SquareRootFilter, LocalizedFilter):
    """Local ETKF: each site has its own transform, with R⁻¹ multiplied by the taper.

    Over a window, one transform takes in all the observations and is applied at every cycle.
    """

    name = "letkf"
    tuned = {"inflation": 1.05}

    members: int = option(10, "ensemble size", ge=2, le=10**15)
    localization: Choice[Localization] = option("gaspari_cohn", "the taper", validate_default=True)
    window: Count = option(1, "cycles per analysis; above 1 is the 4D-LETKF")

    @property
    def stride(self) -> int:
        return self.window

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return super().numbers_held(model, stations, steps) + 20.0 * self.members**2

    def analyse_window(self, problem: Problem, priors: list[Prior], rng: np.random.Generator) -> list[Ensemble]:
        X = _joined([prior.background.anomalies[None] for prior in priors], axis=0)
        increments, anomalies = local_transform(X, priors, self.taper)
        return [Ensemble(prior.background.mean + increments[k], anomalies[k]) for k, prior in enumerate(priors)]


def local_transform(X: Array, priors: list[Prior], taper: Localization) -> tuple[Array, Array]:
    """The increments[k, site] and the anomalies of any stack X[k, member, site], from the priors' observations."""
    window = [prior.report for prior in priors]
    Y = _joined([prior.report.decorrelate(prior.observed.anomalies) for prior in priors], axis=1)
    d = _joined([prior.report.decorrelate(prior.report.y - prior.observed.mean) for prior in priors], axis=0)
    r = _joined([report.variance for report in window], axis=0)
    network, rows = window[0].H.network, _rows(window)
    stations, weights = network.memo(("tiles", taper), lambda: _tiles(network, taper))

    increments, anomalies, too_wide = kernels.local_transform(X, Y, d, r, rows, stations, weights)

    for tile in too_wide.nonzero()[0]:  # A tiny R or a huge spread.
        local = rows[:, stations[tile]]
        first = tile * kernels.LANES
        for site in range(first, min(first + kernels.LANES, X.shape[2])):
            weight = np.where(local >= 0, weights[tile, :, site - first], 0)
            near, here = local[weight > 0], slice(site, site + 1)
            root = np.sqrt(weight[weight > 0] / r[near])
            increments[:, here], anomalies[..., here] = transform(X[..., here], root * Y[:, near], root * d[near])
    return increments, anomalies


def _tiles(H: Observer, taper: Localization) -> tuple[Array, Array]:
    """For each tile of sites: the stations that any of them sees, and weights[tile, station, site]."""
    spare = -H.state_positions.size % kernels.LANES
    sites = np.pad(H.state_positions, (0, spare), mode="edge").reshape(-1, kernels.LANES)
    offsets = (sites - sites[:, :1] + H.size / 2) % H.size - H.size / 2
    low, high = offsets.min(axis=1), offsets.max(axis=1)
    centres = (sites[:, 0] + (low + high) / 2) % H.size
    stations = within_reach(centres, H.positions, taper.cutoff + (high - low).max() / 2, H.size)
    return stations, taper.weight(distance(H.positions[stations][:, :, None], sites[:, None], H.size))


def _joined(arrays: list[Array], axis: int) -> Array:
    return np.ascontiguousarray(arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis))


def _rows(window: list[Report]) -> Array:
    """[cycle, station]: where each report stands among those of the window, or -1."""
    rows, offset = [window[0].H.row_of[None]], window[0].y.size
    for report in window[1:]:
        rows.append(np.where(report.H.row_of >= 0, report.H.row_of + offset, -1)[None])
        offset += report.y.size
    return _joined(rows, axis=0)
