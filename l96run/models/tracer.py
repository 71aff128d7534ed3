"""Lorenz-96 as a wind that carries a tracer, after Anderson et al. (2024)."""

import math
from functools import cached_property

import numpy as np

from l96run.extension.options import NonNegative, Positive, Real, option
from l96run.extension.registry import register
from l96run.geometry.fields import Field
from l96run.models.base import Model
from l96run.models.lorenz96 import Lorenz96
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule

kernels = LazyModule("l96run.kernels.tracer")


@register
class Lorenz96Tracer(Model):
    """A Lorenz-96 wind carries a tracer from its source. The tracer is exactly 0 about half the time.

    With the wind u, the tracer c and the source s, a step is

        a = c, interpolated at the site i - V (U + u) dt
        a += D dt² (a_{i-1} - 2 a_i + a_{i+1})
        c = max(0, exp(-decay dt) (a + s dt) - sink dt)

    and then one step of Lorenz-96 for u. The source does not change. The square on dt is as in DART.
    """

    name = "lorenz96_tracer"
    aliases = ("tracer", "lorenz96_tracer_advection")
    days_per_time_unit = 5.0
    unseen_options = (*Model.unseen_options, "source", "source_scale")

    size: int = option(40, "sites on the ring", ge=4, le=10**15)
    dt: Positive = option(0.05, "time units per step; 0.05 is 6 hours")
    forcing: Real = option(8.0, "F of the wind")
    mean_wind: Real = option(0.0, "U, added to the wind that carries the tracer")
    speed: Real = option(5.0, "V, sites per unit of time in a wind of 1")
    diffusion: NonNegative = option(0.0, "D")
    decay: NonNegative = option(0.25, "the rate at which the tracer decays")
    sink: NonNegative = option(0.1, "tracer removed per unit of time, wherever there is any")
    source: NonNegative = option(5.0, "tracer emitted at site 0 per unit of time")
    source_scale: NonNegative = option(0.0, "the scale of the field `source`; with 0 the method knows it")

    @property
    def fields(self) -> dict[str, Field]:
        return {"wind": Field(), "tracer": Field(scale=0.1, lower=0), "source": Field(scale=self.source_scale, lower=0)}

    @property
    def group_velocity(self) -> float:
        return self._wind.group_velocity

    def initial_state(self, rng: np.random.Generator) -> Array:
        state = np.zeros(3 * self.size)
        state[: self.size], state[2 * self.size] = self.forcing + rng.standard_normal(self.size), self.source
        return state

    def step(self, x: Array) -> Array:
        n, dt = self.size, self.dt
        states = np.ascontiguousarray(x).reshape(-1, 3 * n)
        later, tracer = states.copy(), np.empty((len(states), n))
        drift = self._reach * self.mean_wind
        kernels.transport(states, drift, self._reach, self._mixing, dt, self._kept, self.sink * dt, np.empty(n), tracer)
        later[:, :n], later[:, n : 2 * n] = self._wind.advance(states[:, :n], 1), tracer
        return later.reshape(x.shape)

    def tangent(self, x: Array, dx: Array) -> Array:
        (du, dc, ds), (left, right, share, slope, kept) = np.split(dx, 3, axis=-1), self._transport_at(x)
        carried = (1 - share) * dc[..., left] + share * dc[..., right] + slope * du
        wind = self._wind.tangent(x[: self.size], du)
        return np.concatenate([wind, kept * (self._mixed(carried) + ds * self.dt), ds], axis=-1)

    def adjoint(self, x: Array, dy: Array) -> Array:
        (du, dc, ds), (left, right, share, slope, kept) = np.split(dy, 3, axis=-1), self._transport_at(x)
        carried, tracer = self._mixed(kept * dc), np.zeros(dc.shape)
        np.add.at(tracer.T, left, ((1 - share) * carried).T)
        np.add.at(tracer.T, right, (share * carried).T)
        wind = self._wind.adjoint(x[: self.size], du) + slope * carried
        return np.concatenate([wind, tracer, ds + kept * dc * self.dt], axis=-1)

    def _transport_at(self, x: Array) -> tuple[Array, Array, Array, Array, Array]:
        """The two sites that each site's tracer comes from, the second one's share, ∂a/∂u, and ∂c/∂a."""
        u, c, _ = np.split(x, 3)
        origin, share = np.divmod(np.arange(self.size) - self._reach * (self.mean_wind + u), 1)
        left = np.nan_to_num(origin % self.size).astype(int)
        right = (left + 1) % self.size
        remains = np.split(self.step(x), 3)[1] > 0
        return left, right, share, -self._reach * (c[right] - c[left]), self._kept * remains

    def _mixed(self, a: Array) -> Array:
        return a + self._mixing * (np.roll(a, 1, axis=-1) - 2 * a + np.roll(a, -1, axis=-1))

    @property
    def _reach(self) -> float:
        return self.speed * self.dt

    @property
    def _mixing(self) -> float:
        return self.diffusion * self.dt**2

    @property
    def _kept(self) -> float:
        return math.exp(-self.decay * self.dt)

    @cached_property
    def _wind(self) -> Lorenz96:
        return Lorenz96(size=self.size, dt=self.dt, forcing=self.forcing)
