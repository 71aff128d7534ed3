import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.extension.options import NonNegative, option
from l96run.extension.registry import register
from l96run.methods.base import Estimates, Method, Problem, Start, State
from l96run.methods.particle.weights import effective_size, log_likelihoods, log_normaliser, systematic_sample
from l96run.models import Model
from l96run.observations import CycleObservations
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError
from l96run.runtime.roots import scaled_root
from l96run.stages.bound import clipped
from l96run.stages.screen import screen

# Below this 1 - Σ w², one member has all the weight, and the weighted covariance is lost in rounding.
COLLAPSED = 1e-10


@register
class ParticleFilter(Method):
    """Particle filter: Bayes' rule on weighted members, with nothing assumed Gaussian. For small states."""

    name = "particle"
    weighs_members = resamples_states = True
    aliases = ("pf", "sir")
    screens_reports = True
    assumes_any_law = True
    tuned = {"initial": {"variance": 0.02}}  # From a wide start in 40 variables, one particle gets all the weight.

    members: int = option(1000, "number of particles", ge=2, le=10**15, role="members")
    resample_below: float = option(0.2, "resample when the effective size falls below this share", ge=0, le=1)
    jitter: NonNegative = option(
        1.3, "size of the noise that parts the copies; 1 is Scott's rule", spread="more", typical=(0.7, 1.4, 2.8)
    )

    @property
    def ensemble_size(self) -> int:
        return self.members

    def check(self, config: Any) -> None:
        if config.inflation:
            raise SettingError("inflation", "'particle' keeps its spread by method.jitter; raise that, and remove this")
        for robust in config.robust:
            if robust.reduces_r:
                reason = f"{robust.name} needs one R for the mean and another for the spread, and particles have one"
                raise SettingError("robust", f"{reason} set of weights; remove it, or use lnetf")

    def gives_likelihood(self, model: Model) -> bool:
        return True

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return 8.0 * self.members * (model.state_size + stations + 1)

    def start(self, problem: Problem, start: Start) -> State:
        return _equal(start.ensemble(self.members))

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        (observations,), members, before = window, problem.forecast(state["ensemble"]), state["weights"]
        if problem.has_noise:
            members = members + problem.model.noise(rng.standard_normal(members.shape))
        counts: Estimates = {}
        if problem.layout.is_bounded:  # The weights move no member, so those that left the bounds are clipped first.
            members, counts["values_clipped"] = clipped(members, problem.layout)
        predicted = observations.H(members)
        background = _weighted(members, before)
        seen_before = background if observations.H.is_identity else _weighted(predicted, before)
        used = screen(problem.robust, observations, seen_before.mean, seen_before.variance)

        likelihoods = log_likelihoods(problem.error_laws, used.observations, used.kept(predicted))
        # The logarithms are carried, since a weight that has underflowed to 0 could never return.
        log_weights = state["log_weights"] if "log_weights" in state else np.log(before)
        log_weights = log_weights + likelihoods @ np.ones(used.observations.y.size)
        highest = log_weights.max()
        after = np.exp(log_weights - highest)
        total = after.sum()
        after, log_total = after / total, highest + math.log(total)

        analysis, size = _weighted(members, after), float(effective_size(after))
        seen_after = analysis if observations.H.is_identity else _weighted(predicted, after)
        Y = used.kept(seen_after.anomalies)
        found: Estimates = {
            "background": background.mean,
            "analysis": analysis.mean,
            "background_variance": background.variance,
            "analysis_variance": analysis.variance,
            "hbh": seen_before.variance,
            "hah": seen_after.variance,
            "influence": used.restored(np.einsum("ij,ij->j", Y, used.observations.weigh(Y)) / (self.members - 1)),
            "qc_flag": used.flags,
            "effective_size": size,
            "joint_log_likelihood": log_total + log_normaliser(problem.error_laws, used.observations),
            **counts,
        }
        if problem.keep_members:
            found["background_ensemble"] = _equally_weighted(members, before)
            found["analysis_ensemble"] = _equally_weighted(members, after)
        if size < self.resample_below * self.members and used.observations.y.size:
            cloud = analysis if 1 - 1 / size > COLLAPSED else Ensemble.of(members)
            members = self._resampled(members, after, cloud, rng)
            if counts:
                members, count = clipped(members, problem.layout)
                found["values_clipped"] += count
            return _equal(members), [found]
        return {"ensemble": members, "weights": after, "log_weights": log_weights - log_total}, [found]

    def _resampled(self, members: Array, weights: Array, cloud: Ensemble, rng: np.random.Generator) -> Array:
        """A member that is drawn more than once gets noise in each copy, with the covariance of `cloud`, scaled."""
        (m, n), X = members.shape, cloud.anomalies
        drawn = systematic_sample(weights, rng.random())
        copies = np.flatnonzero(np.bincount(drawn)[drawn] > 1)
        root = self.jitter * m ** (-1 / (n + 4)) / np.sqrt(m - 1) * (X if m <= n else scaled_root(X.T @ X))
        members = members[drawn]
        members[copies] += rng.standard_normal((copies.size, len(root))) @ root
        return members


def _equal(members: Array) -> State:
    """The state of members that have equal weights."""
    count = len(members)
    return {"ensemble": members, "weights": np.full(count, 1 / count), "log_weights": np.full(count, -math.log(count))}


def _weighted(values: Array, weights: Array) -> Ensemble:
    """The weighted mean, and anomalies scaled so that their plain covariance is the unbiased weighted one."""
    mean = weights @ values
    scales = np.sqrt(weights * ((weights.size - 1) / max(1 - weights @ weights, COLLAPSED)))
    return Ensemble(mean, scales[:, None] * (values - mean))


def _equally_weighted(members: Array, weights: Array) -> Array:
    """The members resampled to equal weights, for the file. It draws nothing, so storing them changes no result."""
    return weights @ members + Ensemble.of(members[systematic_sample(weights, 0.5)]).anomalies
