"""Robust updates. Each edits a report before the analysis, so each works with every method."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import model_validator

from l96run.extension.options import PerStation, PositivePerStation, option
from l96run.extension.registry import Component, register
from l96run.observations import CycleObservations
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError

USED, CLIPPED, REJECTED, WITHHELD = 0.0, 1.0, 2.0, 3.0
T = TypeVar("T")


@dataclass(slots=True)
class Screened:
    """What is left of a report to assimilate, and a flag for each observation of the original."""

    original: CycleObservations
    observations: CycleObservations
    flags: Array | None = None
    is_compensated: bool = False
    """Whether the report's R was reduced for a larger gain."""

    @property
    def for_spread(self) -> CycleObservations:
        """The report with its own R, which the analysis spread needs: the observations got no better."""
        if not self.is_compensated:
            return self.observations
        return CycleObservations(self.observations.H, self.observations.y, self.kept(self.original.variance))

    @property
    def any_rejected(self) -> bool:
        return self.flags is not None and self.observations.y.size < self.original.y.size

    def kept(self, values: Array) -> Array:
        """Values per station of the original report, without those rejected."""
        return values if self.flags is None or not self.any_rejected else values[..., self.flags != REJECTED]

    def restored(self, values: Array) -> Array:
        """The reverse of `kept`, with 0 for those rejected."""
        if self.flags is None or not self.any_rejected:
            return values
        full = np.zeros(self.original.y.size)
        full[self.flags != REJECTED] = values
        return full

    def reusing(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute what depends on `key`, H's Jacobian, who reported, who was rejected, and either R.

        The last result is returned instead if all of these are as they were.
        """
        H = self.original.H
        if not H.operator.is_linear:
            return compute()
        inputs = [self.original.variance.tobytes()]
        if self.flags is not None:
            inputs += [self.observations.H.index.tobytes(), self.observations.variance.tobytes()]
        last: dict[str, Any] = H.memo(("last", key), dict)
        if last.get("inputs") != inputs:
            last.update(result=compute(), inputs=inputs)
        return last["result"]


class Robust(Component):
    family = "robust"
    reduces_r: ClassVar[bool] = False
    screens_outliers: ClassVar[bool] = False

    def check_stations(self, count: int) -> None:
        """Raise SettingError for a list that has not one value for each station."""
        for key, value in self:
            if isinstance(value, tuple) and len(value) != count:
                raise SettingError(key, f"has {len(value)} values for {count} stations; give one, or one for each")

    def edit(self, observations: CycleObservations, predicted: Array, hbh: Array, flags: Array) -> CycleObservations:
        """The report to assimilate, given H(background) and its variance. Raises `flags` in place."""
        return observations


def screen(
    updates: Sequence[Robust],
    observations: CycleObservations,
    predicted: Array,
    hbh: Array,
    earlier: Array | None = None,
) -> Screened:
    """Apply the updates in order. What the flags of an `earlier` screening rejected stays rejected."""
    if not updates:
        return Screened(observations, observations)
    flags = np.full(observations.y.size, USED) if earlier is None else np.where(earlier == REJECTED, REJECTED, USED)
    edited = observations
    for update in updates:
        edited = update.edit(edited, predicted, hbh, flags)
    keep = flags != REJECTED
    is_compensated = any(update.reduces_r for update in updates)
    return Screened(observations, edited if keep.all() else edited.part(keep), flags, is_compensated)


def _at(setting: Any, stations: Array) -> Array | float:
    """A setting that is one number, or one for each station of the network."""
    return np.array(setting)[stations] if isinstance(setting, tuple) else setting


class _Threshold(Robust):
    screens_outliers = True
    usual_clip: ClassVar[float]

    clip: PositivePerStation | None = option(
        None, "c, one or one a station, in the innovation's standard deviations", role="clip"
    )
    clip_absolute: PositivePerStation | None = option(None, "c, one or one a station, in the observations' units")
    efficiency: float | None = option(None, "choose c to keep this efficiency in one clean analysis", gt=0, lt=1)

    @model_validator(mode="after")
    def _one_threshold(self) -> Self:
        given = [key for key in ("clip", "clip_absolute", "efficiency") if getattr(self, key) is not None]
        if len(given) > 1:
            raise SettingError(given[1], f"give only one of {' and '.join(given)}")
        if not given:
            self.fill("clip", self.usual_clip)
        return self

    @staticmethod
    def loss(z: Array, density: Array, tail: Array) -> Array:
        """E[(d - G(d))²] for a standard normal d and c = z, from the normal density and upper tail at z."""
        raise NotImplementedError

    def threshold(self, hbh: Array, r: Array, stations: Array) -> Array | float:
        if self.clip_absolute is not None:
            return _at(self.clip_absolute, stations)
        if self.efficiency is None:
            return _at(self.clip, stations) * np.sqrt(hbh + r)
        # efficiency = Pᵃ / (Pᵃ + K² (Pᵇ + R) loss), and K² (Pᵇ + R) / Pᵃ = Pᵇ / R.
        allowed = (1 / self.efficiency - 1) * r / np.maximum(hbh, 1e-12 * r)
        z, density, tail = _normal_table()
        return np.interp(-np.log(allowed), -np.log(self.loss(z, density, tail)), z) * np.sqrt(hbh + r)


@functools.cache
def _normal_table() -> tuple[Array, Array, Array]:
    z = np.linspace(0, 10, 501)
    return z, np.exp(-z * z / 2) / math.sqrt(2 * math.pi), np.array([math.erfc(v / 2**0.5) / 2 for v in z])


@register
class Huber(_Threshold):
    """Clip each innovation at ±c; unset: clip 2.5."""

    name = "huber"
    usual_clip = 2.5

    @staticmethod
    def loss(z: Array, density: Array, tail: Array) -> Array:
        return 2 * ((1 + z * z) * tail - z * density)

    def edit(self, observations: CycleObservations, predicted: Array, hbh: Array, flags: Array) -> CycleObservations:
        omb, c = observations.y - predicted, self.threshold(hbh, observations.variance, observations.H.index)
        beyond = np.abs(omb) > c
        flags[beyond & (flags == USED)] = CLIPPED
        return CycleObservations(
            observations.H, np.where(beyond, predicted + c * np.sign(omb), observations.y), observations.variance
        )


@register
class Reject(_Threshold):
    """Drop each observation whose innovation exceeds c; unset: clip 4."""

    name = "reject"
    usual_clip = 4.0

    @staticmethod
    def loss(z: Array, density: Array, tail: Array) -> Array:
        return 2 * (tail + z * density)

    def edit(self, observations: CycleObservations, predicted: Array, hbh: Array, flags: Array) -> CycleObservations:
        flags[np.abs(observations.y - predicted) > self.threshold(hbh, observations.variance, observations.H.index)] = (
            REJECTED
        )
        return observations


@register
class BiasCompensation(Robust):
    """Trust the observations more, as is best for a background with this bias."""

    name = "bias_compensation"
    reduces_r = True

    bias: PerStation = option(
        ..., "b, one or one a station, in the observations' units; the gain uses R / (1 + b²/HBHᵀ)"
    )

    def edit(self, observations: CycleObservations, predicted: Array, hbh: Array, flags: Array) -> CycleObservations:
        # The floor keeps R invertible where the background has no spread.
        shrink = 1 + _at(self.bias, observations.H.index) ** 2 / np.maximum(hbh, 1e-12 * observations.variance)
        return CycleObservations(observations.H, observations.y, observations.variance / shrink)


@register
class NoRobustUpdate(Robust):
    """The same as leaving `robust` unset."""

    name = "none"
