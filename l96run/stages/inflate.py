"""Fixed inflation of the background."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from l96run.arrays import Array
from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization
from l96run.observations import Observer
from l96run.options import NonNegative, Positive, option
from l96run.registry import Component, register


@dataclass(slots=True)
class Scaling:
    """B becomes factor B + added I."""

    factor: float | Array = 1.0
    added: float | Array = 0.0

    def times(self, factor: float | Array) -> "Scaling":
        return Scaling(self.factor * factor, self.added * factor if self.adds else 0.0)

    @property
    def adds(self) -> bool:
        return isinstance(self.added, np.ndarray) or self.added > 0


class Inflation(Component):
    family = "inflation"
    default_name = "multiplicative"
    relaxes: ClassVar[bool] = False
    """Whether it acts on the members after the analysis, which the EKF does not have."""

    def before_analysis(
        self, scaling: Scaling, state: Mapping[str, Array], observers: Sequence[Observer], taper: Localization
    ) -> Scaling:
        return scaling

    def after_analysis(self, background: Ensemble, analysis: Ensemble) -> Ensemble:
        return analysis


def background_scaling(
    inflations: Sequence[Inflation],
    state: Mapping[str, Array],
    observers: Sequence[Observer],
    taper: Localization,
) -> Scaling:
    """The combined effect of the inflations, taken in order, on one window's background."""
    scaling = Scaling()
    for inflation in inflations:
        scaling = inflation.before_analysis(scaling, state, observers, taper)
    return scaling


def inflate(ensembles: Sequence[Ensemble], scaling: Scaling, rng: np.random.Generator) -> list[Ensemble]:
    """Inflate a window's backgrounds alike. No mean changes."""
    stretch = np.sqrt(scaling.factor) if isinstance(scaling.factor, np.ndarray) else math.sqrt(scaling.factor)
    if not scaling.adds:
        return [Ensemble(ensemble.mean, stretch * ensemble.anomalies) for ensemble in ensembles]
    noise = np.sqrt(scaling.added) * centred_noise(ensembles[0].anomalies.shape, rng)
    return [Ensemble(ensemble.mean, stretch * ensemble.anomalies + noise) for ensemble in ensembles]


def centred_noise(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draws with mean 0 over the members. Their sample variance is still 1 on average."""
    return Ensemble.of(rng.standard_normal(shape)).anomalies


@register
class Multiplicative(Inflation):
    """Multiply the background variance by a factor."""

    name = "multiplicative"

    factor: Positive = option(1.05, "multiplies the variance, so the spread grows by its root")

    def before_analysis(
        self, scaling: Scaling, state: Mapping[str, Array], observers: Sequence[Observer], taper: Localization
    ) -> Scaling:
        return scaling.times(self.factor)


@register
class Additive(Inflation):
    """Add independent noise to the background."""

    name = "additive"

    variance: NonNegative = option(0.005, "added at every site")

    def before_analysis(
        self, scaling: Scaling, state: Mapping[str, Array], observers: Sequence[Observer], taper: Localization
    ) -> Scaling:
        return Scaling(scaling.factor, scaling.added + self.variance)


@register
class NoInflation(Inflation):
    """The same as leaving `inflation` unset."""

    name = "none"
