"""Inflation and R, estimated from the innovations while cycling."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from l96run.covariances.localization import Localization
from l96run.extension.options import Positive, option, usual_spelling
from l96run.extension.registry import register
from l96run.observations import Observer
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError
from l96run.runtime.lazy import LazyModule
from l96run.stages.inflate import Inflation, Scaling

kernels = LazyModule("l96run.kernels.anderson")


@dataclass(frozen=True)
class CycleInnovations:
    """One cycle's innovations as they were assimilated, so after any clipping or rejection."""

    H: Observer
    omb: Array
    amb: Array
    hbh: Array
    r: Array


Estimator = Annotated[Literal["gaussian", "omb_omb", "amb_omb", "anderson"], BeforeValidator(usual_spelling)]
_DEFAULTS = {"initial": 1.1, "maximum": 3.0, "prior_sd": 0.04}
_ANDERSON_DEFAULTS = {"initial": 1.0, "maximum": 1e6, "prior_sd": 0.6}


@register
class Adaptive(Inflation):
    """A factor learnt from the innovations."""

    name = "adaptive"

    estimator: Estimator = option("gaussian", "gaussian (per site, if localized), omb_omb, amb_omb or anderson")
    initial: Positive | None = option(
        None, "the first factor; unset: 1.1 (anderson: 1), or the nearer limit", role="first_factor"
    )
    minimum: Positive = option(
        1.0, "lower limit", spread="more", scale="factor", role="floor", typical=(1.04, 1.16, 1.45)
    )
    maximum: Positive | None = option(None, "upper limit; unset: 3 (anderson: 1e6)", role="ceiling")
    prior_sd: Positive | None = option(None, "larger adapts faster, with more noise; unset: 0.04 (anderson: 0.6)")
    fade: bool | None = option(None, "let the factor fall to 1 away from the stations that observe; unset: true")
    damping: float | None = option(None, "anderson: the part of factor - 1 kept each cycle; unset: 0.9", ge=0, le=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.estimator == "anderson":
            if self.fade:
                raise SettingError("fade", "Anderson's factor does not fade; `damping` returns it to 1 instead")
            self.fill("damping", 0.9)
        elif self.damping is not None:
            raise SettingError("damping", f"would be ignored by {self.estimator}; remove it, or use estimator anderson")
        defaults = _ANDERSON_DEFAULTS if self.estimator == "anderson" else _DEFAULTS
        self.fill("prior_sd", defaults["prior_sd"])
        maximum = self.maximum or defaults["maximum"]
        self.fill("maximum", maximum)
        if self.minimum > maximum:
            raise SettingError("minimum", f"must not exceed 'maximum', which is {maximum:g}")
        self.fill("initial", min(max(defaults["initial"], self.minimum), maximum))
        if not self.minimum <= (self.initial or 0) <= maximum:
            raise SettingError("initial", f"must lie between minimum {self.minimum:g} and maximum {maximum:g}")
        return self

    def check(self, method: Any) -> None:
        if self.estimator == "anderson" and not method.is_serial:
            advice = "use ensrf or rhf, or the estimator gaussian"
            raise SettingError("estimator", f"anderson needs a serial filter, and '{method.name}' is not one; {advice}")

    def first_factor(self, size: int, taper: Localization) -> Array:
        is_local = self.estimator == "anderson" or (self.estimator == "gaussian" and math.isfinite(taper.cutoff))
        return np.full(size if is_local else (), self.initial)

    def damped(self, factor: Array) -> Array:
        return factor if self.damping is None else 1 + self.damping * (factor - 1)

    def before_analysis(
        self, scaling: Scaling, state: Mapping[str, Array], observers: Sequence[Observer], taper: Localization
    ) -> Scaling:
        if self.fade is False or self.estimator == "anderson":
            return scaling.times(self.damped(state["inflation"]))
        # Spread that no observation takes back would grow for ever, so the factor fades with the taper.
        # Squared, it gives a lower error beside a gap in the network, and fewer overflows.
        reach = _reach(observers[0], taper)
        for H in observers[1:]:
            reach = np.maximum(reach, _reach(H, taper))
        return scaling.times(1 + (state["inflation"] - 1) * reach**2)

    def updated(self, factor: Array, applied: Array, evidence: CycleInnovations, taper: Localization) -> Array:
        """The factor for the next cycle; `evidence.hbh` was inflated by the `applied` one."""
        assert self.prior_sd is not None and self.maximum is not None
        H, omb, r = evidence.H, evidence.omb, evidence.r
        uninflated = evidence.hbh / (H.average(applied) if applied.ndim else applied)
        if self.estimator == "gaussian":
            terms = np.array([omb * omb / r, uninflated / r, np.ones(r.size)])
            a, b, q = _local_sums(terms, H, taper) if factor.ndim else terms.sum(axis=1)
            excess, noise, count = a - q, q, q
        else:
            weight = r.max() / r  # Each observation counts in units of its own error, whatever its units.
            b, noise, count = (weight * uninflated).sum(), (weight * r).sum(), r.size
            excess = omb @ (weight * omb) - noise if self.estimator == "omb_omb" else evidence.amb @ (weight * omb)
        # The observed factor is excess / b, with the variance 2/count ((factor b + noise) / b)².
        # Multiplied through by b², the update stays finite where no observation reaches.
        prior = self.prior_sd**2 * count * b
        total = prior * b + 2 * (factor * b + noise) ** 2
        misfit = excess - factor * b
        if self.estimator == "amb_omb":
            # Of an error in the applied factor, this estimate shows only the gain's share. Without allowing for
            # that, the factor would hardly move where B is much smaller than R.
            misfit = (excess - applied * b) * (applied * b + noise) / max(applied * b, 1e-12 * noise)
            misfit += (applied - factor) * b
        change = prior * misfit / np.maximum(total, np.finfo(float).tiny)
        return np.asarray(np.minimum(np.maximum(factor + change, self.minimum), self.maximum))

    def updated_serially(
        self, factor: Array, coupling: Array, blocks: Array, omb: Array, hbh: Array, r: Array
    ) -> Array:
        """Anderson's factor for the next cycle. The observations' errors must be independent."""
        applied = self.damped(factor)
        learnt, limits = applied.copy(), (self.prior_sd, self.minimum, self.maximum)
        kernels.update_factors(learnt, applied, coupling, blocks, omb, hbh, r, *limits)
        return learnt


def _local_sums(terms: Array, H: Observer, taper: Localization) -> Array:
    """Σ w term at each site, for each row of terms."""
    stations, weights = taper.near_sites(H)
    padded = np.zeros((len(terms), H.network.count))
    padded[:, H.index] = terms
    return np.vecdot(padded.take(stations, axis=1), weights)


def _reach(H: Observer, taper: Localization) -> Array | float:
    """The taper's weight for the nearest station with an observation, at each site."""
    if not math.isfinite(taper.cutoff):
        return float(H.count > 0)

    def nearest() -> Array:
        stations, weights = taper.near_sites(H)
        return (weights * (H.row_of[stations] >= 0)).max(axis=1)

    return H.memo(("reach", taper), nearest)


def updated_r_scale(
    scale: Array, applied: Array, cycles_seen: Array, evidence: CycleInnovations, memories: Sequence[int | None]
) -> tuple[Array, Array]:
    """Each type's factor on its configured R, and the cycles that it has seen. With one type they have no axis.

    The factor is a running mean of OMA OMB / R that forgets after the type's memory.
    """
    scale, cycles_seen = np.array(scale), np.array(cycles_seen)
    terms = (evidence.omb - evidence.amb) * evidence.omb / evidence.r
    for k, (part, memory) in enumerate(zip(evidence.H.types.parts, memories, strict=True)):
        if memory and part.stop > part.start:
            observed = applied.flat[k] * terms[part].mean()
            # The configured R counts as one cycle, so that the mean stays positive and leaves a bad start quickly.
            scale.flat[k] += 1 / min(cycles_seen.flat[k] + 2, memory) * (max(observed, 0) - scale.flat[k])
            cycles_seen.flat[k] += 1
    return scale, cycles_seen
