"""Poterjoy's (2022) local particle filter.

Each member's H(x) is appended to its state, and every element e of that long vector u is treated alike. With p_j the
normalised likelihood of observation j and G the taper, one pass from the members u⁰ is:

    t_je = ln(1 - G_je + G_je m p_j)
    β_e  = the most of the element's budget, 1 at first, at which exp(β_e Σ_j t_je) keeps the effective size

and then for each observation j in turn, at each element in its reach:

    ω ∝ exp(β_e Σ t_ie) over the observations i ≤ j, which gives u⁰ a weighted mean μ and variance V
    s = u⁰ - μ, resampled by ω at the station's own element;  c = u - μ;  g = G_je
    r1 = γ g √((m - 1) V / Σ (g s + (1 - g) c)²)
    u ← μ + r1 s + r2 c, with s and c centred, and the r2 that gives the variance V
"""

import numpy as np

from l96run.covariances.ensemble import Ensemble, UpdatedEnsemble
from l96run.covariances.localization import Localization, Targets
from l96run.extension.options import Count, option
from l96run.extension.registry import Choice, register
from l96run.methods.base import Estimates, Problem
from l96run.methods.ensemble.base import LocalizedFilter
from l96run.methods.ensemble.letkf import local_influences
from l96run.methods.particle.weights import effective_size, log_likelihoods, normalised
from l96run.models import Model
from l96run.observations import Observer
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule
from l96run.stages.prior import Prior

NEARLY_EQUAL = 0.98
"""Weights with an effective size above this share of the members are not worth a resampling."""
_TINY = np.finfo(float).tiny
kernels = LazyModule("l96run.kernels.particle_merge")


@register
class LocalParticleFilter(LocalizedFilter):
    """Local particle filter: resample for each observation, and blend the copies in near its station."""

    name = "lpf"
    localizes_by_type = True
    weighs_members = True
    aliases = ("local_particle_filter",)
    assumes_any_law = True

    localization: Choice[Localization] = option({"length": 4}, "the taper", validate_default=True)
    effective_share: float = option(
        0.6,
        "temper the weights to keep this share of the members effective",
        gt=0,
        lt=1,
        spread="more",
        typical=(0.3, 0.5, 0.8),
    )
    mixing: float = option(0.3, "γ: 1 takes the copies in full, and less keeps more of each member", gt=0, le=1)
    passes: Count = option(3, "the most passes over the observations, each with what tempering has left of them")

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        reach = self.taper.stations_in_reach(model.grid, stations)
        return super().numbers_held(model, stations, steps) + 3.0 * (model.state_size + stations) * reach * self.members

    def analyse_window(self, problem: Problem, priors: list[Prior], rng: np.random.Generator) -> list[Ensemble]:
        (prior,) = priors
        H, m = prior.observations.H, self.members
        own, near, G = H.memo(("lpf", self.taper), lambda: _elements(H, self.taper))
        u = np.empty((len(near), m))
        u[own], u[: H.state_size] = prior.observed.members.T, prior.background.members.T
        budget, scratch, sizes = np.ones(len(u)), np.empty((2, m)), np.empty(len(u))
        for done in range(self.passes):
            p = normalised(log_likelihoods(problem.error_laws, prior.observations, u[own].T).T)
            t = (m * p + _TINY)[near]  # [element, observation in reach, member], in place since it is large.
            t *= G[..., None]
            t += 1 - G[..., None]
            np.log(t, out=t)
            beta = budget.copy()
            kernels.temper(t.sum(axis=1), self.effective_share * m, beta, scratch[0], sizes)
            if not done:
                prior.effective_size = float(sizes[: H.state_size].mean())

            is_informative = effective_size(p) <= NEARLY_EQUAL * m
            t[~is_informative[near]] = 0
            so_far = near[own] <= np.arange(H.count)[:, None]
            omega = normalised(beta[own, None] * (so_far[:, None] @ t[own])[:, 0])
            g = G * (is_informative & (effective_size(omega) <= NEARLY_EQUAL * m))[near]
            kernels.merge(u.copy(), t, beta, near, g, _resampled(u[own], omega), self.mixing, u, scratch)

            budget -= beta
            if not budget[: H.state_size].any():
                break
        analysis = Ensemble.of(np.ascontiguousarray(u[: H.state_size].T))
        return [UpdatedEnsemble(analysis.mean, analysis.anomalies, local_influences(priors, self.taper)[0])]

    def describe(self, problem: Problem, prior: Prior, analysis: Ensemble, influence: Array) -> Estimates:
        size = prior.effective_size or float(self.members)
        return super().describe(problem, prior, analysis, influence) | {"effective_size": size}


def _resampled(values: Array, weights: Array) -> Array:
    """parents[observation, member], drawn at the quantiles (k - ½)/m of the sorted values.

    A member that is drawn keeps its place, so that neighbouring sites stay alike. Its copies replace those not drawn.
    """
    m, order = values.shape[1], values.argsort(axis=1, kind="stable")
    drawn_up_to = np.floor(m * np.take_along_axis(weights, order, 1).cumsum(axis=1) + 0.5).astype(int)
    draws = np.diff(drawn_up_to, axis=1, prepend=0)
    parents, dies = np.tile(np.arange(m), (len(values), 1)), np.empty(values.shape, bool)
    np.put_along_axis(dies, order, draws == 0, 1)
    parents[dies] = order.ravel().repeat(np.maximum(draws - 1, 0).ravel())
    return parents


def _elements(H: Observer, taper: Localization) -> tuple[Array, Array, Array]:
    """Each observation's own element; and for each element the observations in reach, in order, and their taper."""
    if H.measures_variables:
        own, elements = H.left, Targets.of_state(H)
    else:
        own = H.state_size + np.arange(H.count)
        elements = Targets(*map(np.concatenate, zip(Targets.of_state(H), Targets.of_stations(H), strict=True)))
    near, weights = taper.reaching(H, elements)
    order = near.argsort(axis=1)
    return own, np.take_along_axis(near, order, 1), np.take_along_axis(weights, order, 1)
