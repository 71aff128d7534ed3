import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.extension.options import option
from l96run.extension.registry import register
from l96run.methods.base import Problem, State
from l96run.methods.ensemble.etkf import ETKF, decomposition
from l96run.observations import CycleObservations
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError
from l96run.stages.learn import Adaptive
from l96run.stages.prior import Prior


@register
class EnKFN(ETKF):
    """Finite-size EnKF: an ETKF that finds its own inflation in each cycle, from the innovations."""

    name = "enkf_n"
    finds_likelihood = False  # Its factor has seen the innovation, so the likelihood must be taken before it.
    tuned = {"method": {"certainty": 2, "rotate": True}}

    certainty: float = option(
        1.0,
        "trust in the ensemble's own spread; larger inflates less",
        ge=1e-3,
        le=1e100,
        spread="less",
        typical=(0.5, 1.0, 2.0),
    )

    def check(self, config: Any) -> None:
        super().check(config)
        refuse_adaptive_inflation(config, "'enkf_n'")

    def prepare(
        self,
        problem: Problem,
        state: State,
        forecasts: list[Ensemble],
        window: Sequence[CycleObservations],
        rng: np.random.Generator,
    ) -> list[Prior]:
        (prior,) = super().prepare(problem, state, forecasts, window, rng)
        observations, observed, scale = prior.observations, prior.observed, math.sqrt(self.members - 1)
        if observations.y.size == 0:
            return [prior]
        S, d = (
            observations.whiten(observed.anomalies) / scale,
            observations.whiten(observations.y - observed.mean) / scale,
        )
        gamma, _, projected = decomposition(S, d)
        return [inflated(prior, best_factor(gamma, projected, *hyperprior(gamma, self.members, self.certainty)))]


def hyperprior(gamma: Array, members: int, certainty: float) -> tuple[float, float]:
    """e and c of the factor's prior cost, e/λ + c ln λ. Its mode moves to 1 as the observations get weaker."""
    e, c = (members + 1) / members, members / (members - 1)
    kappa = 1 - float(gamma @ (1 / (1 + gamma))) / members
    mu = (e / c) ** (kappa / 2)
    return certainty * e / mu, certainty * c * mu


def best_factor(gamma: Array, projected: Array, e: float, c: float) -> float:
    """The first minimum of dᵀ (I + λ SᵀS)⁻¹ d + e/λ + c ln λ, given the `decomposition` of S.

    There λ = (e + w·w) / c, where w are the weights of the members in the analysis that λ gives.
    """
    factor = least = e / c
    for _ in range(200):
        gain = 1 / (1 + factor * gamma)
        w = factor * gain * projected
        excess, slope = (e + float(w @ w)) / c - factor, 2 * float((w * gain) @ w) / (c * factor)
        factor = max(least, factor + excess / (1 - min(slope, 0.75)))  # Newton's step, kept short.
        if abs(excess) < 1e-7 * factor:
            break
    return factor


def inflated(prior: Prior, factor: float) -> Prior:
    background, observed = (
        Ensemble(one.mean, math.sqrt(factor) * one.anomalies) for one in (prior.background, prior.observed)
    )
    return replace(
        prior, background=background, observed=observed, hbh=factor * prior.hbh, factor=factor * prior.factor
    )


def refuse_adaptive_inflation(config: Any, finder: str) -> None:
    if any(isinstance(inflation, Adaptive) for inflation in config.inflation):
        raise SettingError("inflation", f"{finder} finds its own factor, and two would fight each other; remove this")
