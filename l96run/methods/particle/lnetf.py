import math

import numpy as np

from l96run.covariances.ensemble import Ensemble, UpdatedEnsemble
from l96run.covariances.localization import Localization
from l96run.extension.options import option
from l96run.extension.registry import Choice, register
from l96run.methods.base import Estimates, Problem
from l96run.methods.ensemble.base import LocalizedFilter, SquareRootFilter
from l96run.methods.particle.root import NODE_COUNT, root_times
from l96run.methods.particle.weights import effective_size, log_likelihoods, normalised
from l96run.models import Model
from l96run.runtime.arrays import Array
from l96run.stages.influence import from_local_gains, needs_the_gain
from l96run.stages.prior import Prior

_NUMBERS_IN_CACHE = 2**16


@register
class LNETF(SquareRootFilter, LocalizedFilter):
    """Local nonlinear ensemble transform filter: at each site, a particle filter's mean and variance."""

    name = "lnetf"
    localizes_by_type = True
    weighs_members = True
    aliases = ("netf",)
    assumes_any_law = True
    tuned = {"inflation": 1.1}

    localization: Choice[Localization] = option({"length": 3}, "the taper", validate_default=True)
    rotate: bool | None = option(True, "mix the analysis members by a random rotation, which this filter needs")

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return super().numbers_held(model, stations, steps) + 2.0 * NODE_COUNT * self.members

    def analyse_window(self, problem: Problem, priors: list[Prior], rng: np.random.Generator) -> list[Ensemble]:
        (prior,) = priors
        w, x = self._weights(problem, prior), prior.background.anomalies.T
        X = np.concatenate([root_times(w[part], x[part]) for part in _parts(len(x), NODE_COUNT * self.members)])
        increment, influence = np.vecdot(w, x), None
        if needs_the_gain(prior.observations.H, self.taper):  # A site's gain is its weighted covariance over R.
            influence = from_local_gains((w * (x - increment[:, None])).T, prior, self.taper)
        anomalies = np.ascontiguousarray(math.sqrt(self.members) * X.T)
        return [UpdatedEnsemble(prior.background.mean + increment, anomalies, influence)]

    def describe(self, problem: Problem, prior: Prior, analysis: Ensemble, influence: Array) -> Estimates:
        size = float(effective_size(self._weights(problem, prior)).mean())
        return super().describe(problem, prior, analysis, influence) | {"effective_size": size}

    def _weights(self, problem: Problem, prior: Prior) -> Array:
        """The weights [site, member], from the sum of the stations' log-likelihoods, each times its taper."""
        H = prior.observations.H
        likelihoods = np.zeros((H.network.count, self.members))
        likelihoods[H.index] = log_likelihoods(problem.error_laws, prior.observations, prior.observed.members).T
        stations, taper = self.taper.near_sites(H)
        parts = _parts(len(stations), stations.shape[1] * self.members)
        return normalised(np.concatenate([taper[part, None] @ likelihoods[stations[part]] for part in parts])[:, 0])


def _parts(sites: int, numbers_per_site: int) -> list[slice]:
    length = max(1, _NUMBERS_IN_CACHE // max(1, numbers_per_site))
    return [slice(first, first + length) for first in range(0, sites, length)]
