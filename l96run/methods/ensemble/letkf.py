import itertools
from typing import Any

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization, parts
from l96run.extension.options import Count, option
from l96run.extension.registry import Choice, register
from l96run.geometry.ring import distance, within_reach
from l96run.methods.base import Problem
from l96run.methods.ensemble.base import LocalizedFilter, SquareRootFilter
from l96run.methods.ensemble.etkf import transform
from l96run.models import Model
from l96run.observations import Observer
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule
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
        n, reach = model.state_size, self.taper.stations_in_reach(model.size, stations)
        return self.stride * self.members * (3.0 * n + stations) + n * reach + 20.0 * self.members**2

    def analyse_window(self, problem: Problem, priors: list[Prior], rng: np.random.Generator) -> list[Ensemble]:
        if len(priors) == 1:  # No copy is needed.
            background = priors[0].background
            increments, anomalies = local_transform(background.anomalies[None], priors, self.localization)
            return [Ensemble(background.mean + increments[0], anomalies[0])]
        X = np.array([prior.background.anomalies for prior in priors])
        increments, anomalies = local_transform(X, priors, self.localization)
        return [Ensemble(prior.background.mean + increments[k], anomalies[k]) for k, prior in enumerate(priors)]


def local_transform(X: Array, priors: list[Prior], taper: Localization) -> tuple[Array, Array]:
    """The increments[k, site] and the anomalies of any stack X[k, member, site], from the priors' observations."""
    Y, d, r, rows = _observations(priors[0]) if len(priors) == 1 else _observations_of_window(priors)
    network = priors[0].observations.H.network
    tiles = network.memo(("tiles", taper), lambda: _tiles(network, taper))

    increments, anomalies, too_wide = kernels.local_transform(X, Y, d, r, rows, tiles)

    for tile in too_wide:  # A tiny R or a huge spread.
        local, weights = rows[:, tiles.stations[tile]], tiles.weights[tiles.pattern[tile]]
        first = tile * kernels.LANES
        for site in range(first, min(first + kernels.LANES, X.shape[2])):
            weight = np.where(local >= 0, weights[:, site - first], 0)
            near, here = local[weight > 0], slice(site, site + 1)
            root = np.sqrt(weight[weight > 0] / r[near])
            increments[:, here], anomalies[..., here] = transform(X[..., here], root * Y[:, near], root * d[near])
    return increments, anomalies


def _observations(prior: Prior) -> tuple[Array, Array, Array, Array]:
    """Y, the innovation and R's diagonal, with independent errors; and rows[cycle, station], a report's place or -1."""
    observations, observed = prior.observations, prior.observed
    Y, d = observations.decorrelate(observed.anomalies), observations.decorrelate(observations.y - observed.mean)
    return Y, d, observations.variance, observations.H.row_of[None]


def _observations_of_window(priors: list[Prior]) -> tuple[Array, Array, Array, Array]:
    Y, d, r, own_rows = zip(*map(_observations, priors), strict=True)
    rows, offsets = np.concatenate(own_rows), np.array([0, *itertools.accumulate(map(len, d[:-1]))])
    return np.concatenate(Y, 1), np.concatenate(d), np.concatenate(r), np.where(rows >= 0, rows + offsets[:, None], -1)


def _tiles(H: Observer, taper: Localization) -> Any:
    """The kernel's tiles. Neighbours that see their stations alike, as on a regular network, share their weights."""
    spare = -H.state_positions.size % kernels.LANES
    sites = np.pad(H.state_positions, (0, spare), mode="edge").reshape(-1, kernels.LANES)
    offsets = (sites - sites[:, :1] + H.size / 2) % H.size - H.size / 2
    low, high = offsets.min(axis=1), offsets.max(axis=1)
    centres = (sites[:, 0] + (low + high) / 2) % H.size
    stations = within_reach(centres, H.positions, taper.cutoff + (high - low).max() / 2, H.size)
    is_new, weights = np.ones(len(sites), bool), []
    for part in parts(len(sites), stations.shape[1] * kernels.LANES):
        distances = distance(H.positions[stations[part]][:, :, None], sites[part, None], H.size)
        is_new[part][1:] = (distances[1:] != distances[:-1]).any(axis=(1, 2))
        weights.append(taper.weight(distances[is_new[part]]))
    return kernels.Tiles(stations, is_new.cumsum() - 1, np.concatenate(weights))
