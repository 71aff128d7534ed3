"""Robust updates. Each edits a report before the analysis, so each works with every method."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from l96run.arrays import Array
from l96run.errors import SettingError
from l96run.observations import Report
from l96run.options import Positive, Real, option
from l96run.registry import Component, register

USED, CLIPPED, REJECTED = 0.0, 1.0, 2.0


@dataclass(slots=True)
class Screened:
    """What is left of a report to assimilate, and a flag for each observation of the original."""

    report: Report
    for_spread: Report
    """The same, but with its own R where that was reduced for a larger gain: the observations got no better."""
    flags: Array | None = None

    def kept(self, values: Array) -> Array:
        """Values per station of the original report, without those rejected."""
        return values if self.flags is None else values[..., self.flags != REJECTED]

    def restored(self, values: Array) -> Array:
        """The reverse of `kept`, with 0 for those rejected."""
        if self.flags is None:
            return values
        full = np.zeros(self.flags.size)
        full[self.flags != REJECTED] = values
        return full


class Robust(Component):
    family = "robust"

    def edit(self, report: Report, predicted: Array, hbh: Array, flags: Array) -> Report:
        """The report to assimilate, given H(background) and its variance. Raises `flags` in place."""
        return report


def screen(updates: Sequence[Robust], report: Report, predicted: Array, hbh: Array) -> Screened:
    if not updates:
        return Screened(report, report)
    flags, variance = np.full(report.y.size, USED), report.variance
    for update in updates:
        report = update.edit(report, predicted, hbh, flags)
    keep = flags != REJECTED
    used = report if keep.all() else report.part(keep)
    return Screened(used, used if report.variance is variance else Report(used.H, used.y, variance[keep]), flags)


class _Threshold(Robust):
    usual_clip: ClassVar[float]

    clip: Positive | None = option(None, "c, in standard deviations of the innovation")
    clip_absolute: Positive | None = option(None, "c, in the units of the observations")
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

    def threshold(self, hbh: Array, r: Array) -> Array | float:
        if self.clip_absolute is not None:
            return self.clip_absolute
        if self.efficiency is None:
            return self.clip * np.sqrt(hbh + r)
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

    def edit(self, report: Report, predicted: Array, hbh: Array, flags: Array) -> Report:
        omb, c = report.y - predicted, self.threshold(hbh, report.variance)
        beyond = np.abs(omb) > c
        flags[beyond & (flags == USED)] = CLIPPED
        return Report(report.H, np.where(beyond, predicted + c * np.sign(omb), report.y), report.variance)


@register
class Reject(_Threshold):
    """Drop each observation whose innovation exceeds c; unset: clip 4."""

    name = "reject"
    usual_clip = 4.0

    @staticmethod
    def loss(z: Array, density: Array, tail: Array) -> Array:
        return 2 * (tail + z * density)

    def edit(self, report: Report, predicted: Array, hbh: Array, flags: Array) -> Report:
        flags[np.abs(report.y - predicted) > self.threshold(hbh, report.variance)] = REJECTED
        return report


@register
class BiasCompensation(Robust):
    """Trust the observations more, as is best for a background with this bias."""

    name = "bias_compensation"

    bias: Real = option(..., "b, in the units of the observations; the gain uses R / (1 + b²/HBHᵀ)")

    def edit(self, report: Report, predicted: Array, hbh: Array, flags: Array) -> Report:
        # The floor keeps R invertible where the background has no spread.
        shrink = 1 + self.bias**2 / np.maximum(hbh, 1e-12 * report.variance)
        return Report(report.H, report.y, report.variance / shrink)


@register
class NoRobustUpdate(Robust):
    """The same as leaving `robust` unset."""

    name = "none"
