import itertools
from typing import Any

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization, parts
from l96run.extension.options import Count, option
from l96run.extension.registry import Choice, register
from l96run.geometry import Grid
from l96run.methods.base import Problem
from l96run.methods.ensemble.base import LocalizedFilter, SquareRootFilter
from l96run.methods.ensemble.etkf import transform
from l96run.models import Model
from l96run.observations import Observer
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule
from l96run.stages.centreless import has_centreless, in_two_passes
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
    window: Count = option(1, "cycles per analysis; above 1 is the 4D-LETKF", role="window")

    @property
    def stride(self) -> int:
        return self.window

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        n, reach = model.state_size, self.taper.stations_in_reach(model.grid, stations)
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
    if has_centreless(priors, taper):
        return _with_centreless(X, priors, taper)
    Y, d, r, rows = _observations(priors[0]) if len(priors) == 1 else _observations_of_window(priors)
    H = priors[0].observations.H.network
    if H.moves:  # The stations of all the cycles make one network.
        centres = np.concatenate([prior.observations.H.centres for prior in priors])
        tiles, rows = _tiles(H, centres, taper), np.arange(len(centres))[None]
    else:
        tiles = H.memo(("tiles", taper), lambda: _tiles(H, H.centres, taper))

    increments, anomalies, too_wide = kernels.local_transform(X, Y, d, r, rows, tiles)

    for tile in too_wide:  # A tiny R or a huge spread.
        local, weights = rows[:, tiles.stations[tile]], tiles.weights[tiles.pattern[tile]]
        for lane, site in enumerate(range(*tiles.starts[tile : tile + 2])):
            weight = np.where(local >= 0, weights[:, lane], 0)
            near, here = local[weight > 0], slice(site, site + 1)
            root = np.sqrt(weight[weight > 0] / r[near])
            increments[:, here], anomalies[..., here] = transform(X[..., here], root * Y[:, near], root * d[near])
    return increments, anomalies


def _with_centreless(X: Array, priors: list[Prior], taper: Localization) -> tuple[Array, Array]:
    means = np.zeros(X[:, 0].shape)  # Only those of the priors, which come last, are observed.
    means[-len(priors) :] = [prior.background.mean for prior in priors]

    def analyse(parts: list[Prior]) -> list[Ensemble]:
        increments, anomalies = local_transform(X, parts, taper)
        return list(map(Ensemble, means + increments, anomalies))

    analyses = in_two_passes(analyse, list(map(Ensemble, means, X)), priors, taper)
    return np.array([one.mean for one in analyses]) - means, np.array([one.anomalies for one in analyses])


def _observations(prior: Prior) -> tuple[Array, Array, Array, Array]:
    """Y, the innovation and R's diagonal, with independent errors; and rows[cycle, station], its place there or -1."""
    observations, observed = prior.observations, prior.observed
    Y, d = observations.decorrelate(observed.anomalies), observations.decorrelate(observations.y - observed.mean)
    return Y, d, observations.variance, observations.H.row_of[None]


def _observations_of_window(priors: list[Prior]) -> tuple[Array, Array, Array, Array]:
    Y, d, r, own_rows = zip(*map(_observations, priors), strict=True)
    rows, offsets = np.concatenate(own_rows), np.array([0, *itertools.accumulate(map(len, d[:-1]))])
    return np.concatenate(Y, 1), np.concatenate(d), np.concatenate(r), np.where(rows >= 0, rows + offsets[:, None], -1)


def _tiles(H: Observer, centres: Array, taper: Localization) -> Any:
    """The kernel's tiles. Neighbours that see their stations alike, as on a regular network, share their weights."""
    starts, sites, middles, radius = H.lasting_memo("tiling", lambda: _tiling(H.state_positions, H.grid))
    stations = H.grid.within_reach(middles, centres, taper.cutoff + radius)
    is_new, weights = np.ones(len(sites), bool), []
    for part in parts(len(sites), stations.shape[1] * kernels.LANES):
        distances = H.grid.distance(centres[stations[part]][:, :, None], sites[part, None])
        is_new[part][1:] = (distances[1:] != distances[:-1]).any(axis=(1, 2))
        weights.append(taper.weight(distances[is_new[part]]))
    return kernels.Tiles(starts, stations, is_new.cumsum() - 1, np.concatenate(weights))


def _tiling(positions: Array, grid: Grid) -> tuple[Array, Array, Array, float]:
    """Where each tile starts in the state, its positions[tile, lane], its middle, and the largest tile's radius.

    A tile ends early where the state jumps to another part of the grid, as it does at the end of a row.
    """
    jumps = 1 + np.flatnonzero(grid.distance(positions[:-1], positions[1:]) > kernels.LANES)
    runs = itertools.pairwise([0, *jumps, len(positions)])
    starts = np.concatenate([*(np.arange(first, end, kernels.LANES) for first, end in runs), [len(positions)]])
    sites = positions[np.minimum(starts[:-1, None] + np.arange(kernels.LANES), starts[1:, None] - 1)]
    offsets = grid.offset(sites[:, :1], sites)
    middles = grid.wrap(sites[:, 0] + (offsets.min(axis=1) + offsets.max(axis=1)) / 2)
    return starts, sites, middles, grid.distance(middles[:, None], sites).max()
