"""Lorenz-96 with one scale or two. The equations are in kernels/lorenz96*.py."""

import math

import numpy as np

from l96run.extension.options import Count, Positive, Real, option
from l96run.extension.registry import register
from l96run.models.compiled import CompiledFlow
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule

_GROUP_VELOCITY = 6.0
"""At F = 8 (Bocquet 2016)."""
_PLAIN, _WITH_CLOSURE = LazyModule("l96run.kernels.lorenz96"), LazyModule("l96run.kernels.lorenz96_closure")


class ForcedRing(CompiledFlow):
    days_per_time_unit = 5.0

    size: int = option(40, "sites on the ring", ge=4, le=10**15)
    dt: Positive = option(0.05, "RK4 step; 0.05 is 6 hours")
    forcing: Real = option(8.0, "F; chaotic from about 5")

    def initial_state(self, rng: np.random.Generator) -> Array:
        hidden = 0.1 * rng.standard_normal(self.state_size - self.size)
        return np.concatenate([self.forcing / 4 + rng.standard_normal(self.size), hidden])


@register
class Lorenz96(ForcedRing):
    """dx_j/dt = (x_{j+1} - x_{j-2}) x_{j-1} - x_j + F on a ring."""

    name = "lorenz96"
    aliases = ("l96", "lorenz95")
    is_homogeneous = True
    constant_options = ("forcing", "closure")

    closure: tuple[Real, ...] | None = option(None, "[c0, c1, ...]: subtract c0 + c1 x + ... from dx/dt", max_length=20)

    @property
    def kernels(self) -> LazyModule:
        return _WITH_CLOSURE if self.closure else _PLAIN

    @property
    def group_velocity(self) -> float:
        return _GROUP_VELOCITY


@register
class TwoScaleLorenz96(ForcedRing):
    """Lorenz-96 with a ring of small, fast variables coupled to each site."""

    name = "lorenz96_two_scale"
    aliases = ("two_scale", "lorenz96_2scale")
    kernels = LazyModule("l96run.kernels.lorenz96_two_scale")
    constant_options = ("forcing", "coupling", "time_ratio", "amplitude_ratio")
    unseen_options = (*ForcedRing.unseen_options, "max_step")
    implied_fields = ("slow", "fast")

    dt: Positive = option(0.05, "time units per step; 0.05 is 6 hours")
    fast_per_site: Count = option(10, "J, fast variables for each slow one")
    coupling: Real = option(1.0, "h")
    time_ratio: Positive = option(10.0, "c, how much faster they are")
    amplitude_ratio: Positive = option(10.0, "b, how much smaller they are")
    max_step: float = option(0.005, "dt is divided into equal RK4 steps no longer than this", ge=1e-9)

    @property
    def group_velocity(self) -> float:
        return _GROUP_VELOCITY

    @property
    def state_size(self) -> int:
        return self.size * (1 + self.fast_per_site)

    @property
    def substeps(self) -> int:
        return max(1, math.ceil(self.dt / self.max_step - 1e-9))

    def positions(self) -> Array:
        slow = super().positions()
        return np.concatenate([slow, slow.repeat(self.fast_per_site)])

    def scales(self) -> Array:
        return np.repeat([1, 1 / self.amplitude_ratio], [self.size, self.state_size - self.size])
