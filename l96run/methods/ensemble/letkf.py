import itertools
from typing import Any

import numpy as np

from l96run.covariances.ensemble import Ensemble, UpdatedEnsemble
from l96run.covariances.localization import Localization, Sources, parts
from l96run.extension.options import Count, option
from l96run.extension.registry import Choice, register
from l96run.geometry import Grid
from l96run.methods.base import Problem
from l96run.methods.ensemble.base import LocalizedFilter, SquareRootFilter, has_observations
from l96run.methods.ensemble.etkf import transform
from l96run.models import Model
from l96run.observations import Observer
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule
from l96run.stages.centreless import has_centreless, in_two_passes
from l96run.stages.influence import from_local_gains, needs_the_gain
from l96run.stages.prior import Prior

kernels = LazyModule("l96run.kernels.local_transform")
_NOT_WANTED = np.empty((0, 0, 0))


@register
class LETKF(SquareRootFilter, LocalizedFilter):
    """Local ETKF: each site has its own transform, with R⁻¹ multiplied by the taper.

    Over a window, one transform takes in all the observations and is applied at every cycle.
    """

    name = "letkf"
    localizes_by_type = True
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
        return local_analyses([prior.background for prior in priors], priors, self.localization)


def local_analyses(backgrounds: list[Ensemble], priors: list[Prior], taper: Localization) -> list[Ensemble]:
    """The analyses of the `backgrounds`, of which the last are the priors', from the priors' observations."""
    if has_centreless(priors, taper):
        return in_two_passes(lambda parts: local_analyses(backgrounds, parts, taper), backgrounds, priors, taper)
    X = backgrounds[0].anomalies[None] if len(backgrounds) == 1 else np.array([one.anomalies for one in backgrounds])
    needs_gain = needs_the_gain(priors[0].observations.H, taper)
    solved = np.empty(X.shape) if needs_gain else _NOT_WANTED
    increments, anomalies = _local_transform(X, priors, taper, solved)
    analyses = [Ensemble(one.mean + increments[k], anomalies[k]) for k, one in enumerate(backgrounds)]
    for k, prior in enumerate(priors, -len(priors)) if needs_gain else ():
        influence = from_local_gains(solved[k] / (X.shape[1] - 1), prior, taper)
        analyses[k] = UpdatedEnsemble(analyses[k].mean, analyses[k].anomalies, influence)
    return analyses


def local_influences(priors: list[Prior], taper: Localization) -> list[Array | None]:
    """The LETKF's influences where the spread would not give them, for a local method whose gain has no closed form."""
    if not (needs_the_gain(priors[0].observations.H, taper) and has_observations(priors)):
        return [None] * len(priors)
    analyses = local_analyses([prior.background for prior in priors], priors, taper)
    return [getattr(analysis, "influence", None) for analysis in analyses]


def _local_transform(X: Array, priors: list[Prior], taper: Localization, solved: Array) -> tuple[Array, Array]:
    """The increments[k, site] and the anomalies of a stack X[k, member, site]. `solved` is as for the kernel."""
    Y, d, r, rows = _observations(priors[0]) if len(priors) == 1 else _observations_of_window(priors)
    H = priors[0].observations.H.network
    if H.moves:  # The stations of all the cycles make one network.
        sources = Sources.of(*(prior.observations.H for prior in priors))
        tiles, rows = _tiles(H, sources, taper), np.arange(sources.types.size)[None]
    else:
        tiles = H.memo(("tiles", taper), lambda: _tiles(H, Sources.of(H), taper))

    increments, anomalies, too_wide = kernels.local_transform(X, Y, d, r, rows, tiles, solved)

    for tile in too_wide:  # A tiny R or a huge spread.
        local, weights = rows[:, tiles.stations[tile]], tiles.weights[tiles.pattern[tile]]
        for lane, site in enumerate(range(*tiles.starts[tile : tile + 2])):
            weight = np.where(local >= 0, weights[:, lane], 0)
            near, here = local[weight > 0], slice(site, site + 1)
            root = np.sqrt(weight[weight > 0] / r[near])
            increments[:, here], anomalies[..., here] = transform(X[..., here], root * Y[:, near], root * d[near])
            if solved.size:
                solved[..., here] = transform(anomalies[..., here], root * Y[:, near], root * d[near])[1]
    return increments, anomalies


def _observations(prior: Prior) -> tuple[Array, Array, Array, Array]:
    """Y, the innovation and R's diagonal, with independent errors; and rows[cycle, station], its place there or -1."""
    observations, observed = prior.observations, prior.observed
    Y, d = observations.decorrelate(observed.anomalies), observations.decorrelate(observations.y - observed.mean)
    return Y, d, observations.variance, observations.H.row_of[None]


def _observations_of_window(priors: list[Prior]) -> tuple[Array, Array, Array, Array]:
    Y, d, r, own_rows = zip(*map(_observations, priors), strict=True)
    rows, offsets = np.concatenate(own_rows), np.array([0, *itertools.accumulate(map(len, d[:-1]))])
    return np.concatenate(Y, 1), np.concatenate(d), np.concatenate(r), np.where(rows >= 0, rows + offsets[:, None], -1)


def _tiles(H: Observer, sources: Sources, taper: Localization) -> Any:
    """The kernel's tiles. Neighbours that see their stations alike, as on a regular network, share their weights."""
    starts, sites, middles, radius = H.lasting_memo("tiling", lambda: _tiling(H.state_positions, H.grid))
    stations = H.grid.within_reach(middles, sources.positions, taper.longest_cutoff + radius)
    is_new, weights = np.ones(len(sites), bool), []
    for part in parts(len(sites), stations.shape[1] * kernels.LANES):
        distances = H.grid.distance(sources.positions[stations[part]][:, :, None], sites[part, None])
        if taper.types:
            fields = H.layout.field_numbers[_lanes(starts)[part]]
            weights.append(taper.by_type(distances, H, sources.types[stations[part]][..., None], fields[:, None]))
        else:
            is_new[part][1:] = (distances[1:] != distances[:-1]).any(axis=(1, 2))
            weights.append(taper.at(distances[is_new[part]]))
    return kernels.Tiles(starts, stations, is_new.cumsum() - 1, np.concatenate(weights))


def _lanes(starts: Array) -> Array:
    """The variables[tile, lane]. A short tile repeats its last one."""
    return np.minimum(starts[:-1, None] + np.arange(kernels.LANES), starts[1:, None] - 1)


def _tiling(positions: Array, grid: Grid) -> tuple[Array, Array, Array, float]:
    """Where each tile starts in the state, its positions[tile, lane], its middle, and the largest tile's radius.

    A tile ends early where the state jumps to another part of the grid, as it does at the end of a row.
    """
    jumps = 1 + np.flatnonzero(grid.distance(positions[:-1], positions[1:]) > kernels.LANES)
    runs = itertools.pairwise([0, *jumps, len(positions)])
    starts = np.concatenate([*(np.arange(first, end, kernels.LANES) for first, end in runs), [len(positions)]])
    sites = positions[_lanes(starts)]
    offsets = grid.offset(sites[:, :1], sites)
    middles = grid.wrap(sites[:, 0] + (offsets.min(axis=1) + offsets.max(axis=1)) / 2)
    return starts, sites, middles, grid.distance(middles[:, None], sites).max()
