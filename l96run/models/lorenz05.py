"""Lorenz's (2005) models II and III. The equations are in kernels/lorenz05.py."""

from typing import Self

import numpy as np
from pydantic import model_validator

from l96run.extension.options import Count, Positive, Real, option
from l96run.extension.registry import register
from l96run.models.compiled import RUNGE_KUTTA_ROWS
from l96run.models.lorenz96 import ForcedRing
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError
from l96run.runtime.lazy import LazyModule

_RINGS = 9


@register
class Lorenz05(ForcedRing):
    """Lorenz's model III: smooth long waves with short ones on top. With filter_width 1, model II."""

    name = "lorenz05"
    aliases = ("l05", "lorenz2005", "lorenz04")
    is_homogeneous = True
    kernels = LazyModule("l96run.kernels.lorenz05")
    constant_options = ("forcing", "amplitude_ratio", "coupling")

    size: int = option(960, "sites on the ring", ge=4, le=10**15)
    dt: Positive = option(0.05 / 12, "RK4 step; 0.05 is 6 hours, which only model II can take at once")
    forcing: Real = option(15.0, "F")
    smoothing: Count = option(32, "K, sites over which advection is averaged; 1 is none")
    filter_width: Count = option(12, "I, half-width of the filter that parts long waves from short; 1 is model II")
    amplitude_ratio: Positive | None = option(None, "b, how much smaller and faster the short waves are; unset: 10")
    coupling: Real | None = option(None, "c, how strongly the long waves carry the short; unset: 2.5")

    @model_validator(mode="after")
    def _fits_the_ring(self) -> Self:
        for key, per_site in ("smoothing", 4), ("filter_width", 2):
            if per_site * getattr(self, key) > self.size:
                most = self.size // per_site
                raise SettingError(key, f"{getattr(self, key)} is too wide for {self.size} sites; use at most {most}")
        for key, usual in ("amplitude_ratio", 10.0), ("coupling", 2.5):
            if self.filter_width > 1:
                self.fill(key, usual)
            elif getattr(self, key) is not None:
                raise SettingError(key, "would be ignored, since filter_width 1 leaves no short waves; remove it")
        return self

    def constants(self) -> Array:
        short_waves = self.amplitude_ratio or 0.0, self.coupling or 0.0
        return np.array([self.forcing, *short_waves, self.smoothing, self.filter_width], float)

    def scratch_shape(self, cases: int) -> tuple[int, int]:
        margin = max(2 * self.smoothing, self.filter_width)
        return RUNGE_KUTTA_ROWS + _RINGS, self.size + 2 * margin

    def initial_state(self, rng: np.random.Generator) -> Array:
        # Smooth, since model III takes noise from site to site for huge short waves, and overflows.
        knots = np.linspace(0, self.size, self.size // self.smoothing, endpoint=False)
        return np.interp(self.positions(), knots, self.forcing / 4 + rng.standard_normal(knots.size), period=self.size)
