"""Fixed inflation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization
from l96run.extension.options import NonNegative, Positive, option, usual_spelling
from l96run.extension.registry import Component, register
from l96run.observations import Observer
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError


@dataclass(slots=True)
class Scaling:
    """B becomes factor B + diag(added)."""

    factor: float | Array = 1.0
    added: float | Array | None = None
    then: tuple[Callable[[Ensemble], Ensemble], ...] = ()
    """What plug-ins do to the members afterwards."""

    def times(self, factor: float | Array) -> "Scaling":
        return Scaling(self.factor * factor, None if self.added is None else self.added * factor, self.then)

    def equals(self, other: "Scaling") -> bool:
        return bool(np.all(self.factor == other.factor) and np.all(self.added == other.added))


_UNSCALED = Scaling()


class Inflation(Component):
    """A new inflation needs `after_forecast` or `after_analysis`, or both. Neither acts without an observation."""

    family = "inflation"
    default_name = "multiplicative"

    @property
    def follows_forecast(self) -> bool:
        """Whether `after_forecast` does anything."""
        return type(self).after_forecast is not Inflation.after_forecast

    @property
    def follows_analysis(self) -> bool:
        """Whether `after_analysis` does anything."""
        return type(self).after_analysis is not Inflation.after_analysis

    @property
    def needs_members(self) -> bool:
        return self.follows_forecast or self.follows_analysis

    def check(self, method: Any) -> None:
        """Raise SettingError if the method cannot honour it."""

    def before_analysis(
        self, scaling: Scaling, state: Mapping[str, Array], observers: Sequence[Observer], taper: Localization
    ) -> Scaling:
        """The earlier inflations' scaling of B, with this one's. It serves the EKF too, which has no members."""
        return replace(scaling, then=(*scaling.then, self.after_forecast)) if self.follows_forecast else scaling

    def after_forecast(self, forecast: Ensemble) -> Ensemble:
        """The background from which the analysis starts."""
        return forecast

    def after_analysis(self, background: Ensemble, analysis: Ensemble) -> Ensemble:
        """The members that are stored and forecast."""
        return analysis


def background_scaling(
    inflations: Sequence[Inflation],
    state: Mapping[str, Array],
    observers: Sequence[Observer],
    taper: Localization,
) -> Scaling:
    """The combined effect of the inflations, taken in order, on a window with these `observers`."""
    scaling = _UNSCALED
    for inflation in inflations:
        scaling = inflation.before_analysis(scaling, state, observers, taper)
    for H in observers:
        if H.count:
            return scaling
    # No analysis would take the spread back, so it would compound through a gap in the record.
    return Scaling(scaling.factor**0, None if scaling.added is None else 0.0)


def inflate(forecast: Ensemble, scaling: Scaling, white: Array | None) -> Ensemble:
    """`white` is centred noise, if the scaling adds any. The mean does not change."""
    background = forecast.inflated(scaling.factor)
    if scaling.added is not None:
        background = Ensemble(background.mean, background.anomalies + np.sqrt(scaling.added) * white)
    for change in scaling.then:
        background = change(background)
    return background


def centred_noise(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draws with mean 0 over the members. Their sample variance is still 1 on average."""
    return Ensemble.of(rng.standard_normal(shape)).anomalies


@register
class Multiplicative(Inflation):
    """Multiply the variance of the background, or of the analysis, by a factor."""

    name = "multiplicative"

    factor: Positive = option(
        1.05,
        "multiplies the variance, so the spread grows by its root",
        spread="more",
        scale="factor",
        role="factor",
        typical=(1.04, 1.16, 1.45),
    )
    when: Annotated[Literal["prior", "posterior"], BeforeValidator(usual_spelling)] | None = option(
        None, "prior: before the analysis; posterior: after it; unset: prior"
    )

    @property
    def follows_analysis(self) -> bool:
        return self.when == "posterior"

    def check(self, method: Any) -> None:
        if self.follows_analysis and method.ensemble_size is None:
            reason = "carries its covariance linearly, so a factor before the analysis gives the same cycle"
            raise SettingError("when", f"posterior needs an ensemble. '{method.name}' {reason}; remove this key")

    def before_analysis(
        self, scaling: Scaling, state: Mapping[str, Array], observers: Sequence[Observer], taper: Localization
    ) -> Scaling:
        return scaling if self.when == "posterior" else scaling.times(self.factor)

    def after_analysis(self, background: Ensemble, analysis: Ensemble) -> Ensemble:
        return analysis.inflated(self.factor) if self.follows_analysis else analysis


@register
class Additive(Inflation):
    """Add independent noise to the background."""

    name = "additive"

    variance: NonNegative = option(
        0.005,
        "added at every site, times its field's scale²",
        spread="more",
        scale="variance",
        role="added_variance",
        typical=(0.001, 0.01, 0.1),
    )

    def before_analysis(
        self, scaling: Scaling, state: Mapping[str, Array], observers: Sequence[Observer], taper: Localization
    ) -> Scaling:
        if not self.variance:
            return scaling
        added = self.variance * observers[0].layout.scales ** 2
        return replace(scaling, added=added if scaling.added is None else added + scaling.added)


@register
class NoInflation(Inflation):
    """The same as leaving `inflation` unset."""

    name = "none"
