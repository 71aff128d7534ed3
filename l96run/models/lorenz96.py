"""Lorenz-96 with one scale or two. The equations are in kernels/lorenz96.py."""

import math
from functools import cached_property

import numpy as np

from l96run.arrays import Array
from l96run.lazy import LazyModule
from l96run.models.base import Linearisation, Model
from l96run.options import Count, Positive, Real, option
from l96run.registry import register
from l96run.threads import share

runge_kutta = LazyModule("l96run.kernels.runge_kutta")


@register
class Lorenz96(Model):
    """dx_j/dt = (x_{j+1} - x_{j-2}) x_{j-1} - x_j + F on a ring."""

    name = "lorenz96"
    aliases = ("l96", "lorenz95")
    is_flow = True
    is_homogeneous = True
    days_per_time_unit = 5.0

    size: int = option(40, "sites on the ring", ge=4, le=10**15)
    dt: Positive = option(0.05, "RK4 step; 0.05 is 6 hours")
    forcing: Real = option(8.0, "F; chaotic from about 5")

    @cached_property
    def constants(self) -> Array:
        return np.array([self.forcing])

    def kernel_settings(self, steps: int) -> tuple[int, float, int, Array]:
        substeps = self.substeps
        return steps * substeps, self.dt / substeps, self.size, self.constants

    def initial_state(self, rng: np.random.Generator) -> Array:
        hidden = 0.1 * rng.standard_normal(self.state_size - self.size)
        return np.concatenate([self.forcing / 4 + rng.standard_normal(self.size), hidden])

    def step(self, x: Array) -> Array:
        return self.advance(x, 1)

    def tangent(self, x: Array, dx: Array) -> Array:
        return self.linearise(x[None], 1, 1).tangent(dx[..., None, :])[..., 0, :]

    def adjoint(self, x: Array, dy: Array) -> Array:
        run = self.linearise(x[None], 1, 1)
        return np.array([run.adjoint(row) for row in dy.reshape(-1, 1, x.size)]).reshape(dy.shape)

    def advance(self, x: Array, steps: int) -> Array:
        return self._integrate(x.reshape(-1, 1, x.shape[-1]), 1, steps).reshape(x.shape)

    def trajectory(self, inputs: Array, cycles: int, steps: int) -> Array:
        return self._integrate(inputs[None], cycles, steps)[0]

    def linearise(self, inputs: Array, cycles: int, steps: int) -> Linearisation:
        return _Sweeps(self.kernel_settings(steps), inputs, cycles)

    def _integrate(self, inputs: Array, cycles: int, steps: int) -> Array:
        inputs = np.ascontiguousarray(inputs, float)
        cases, _, n = inputs.shape
        out, settings = np.empty((cases, cycles, n)), self.kernel_settings(steps)

        def run(first: int, last: int) -> None:
            stages, scratch = np.empty((1, 4, n)), np.empty((runge_kutta.SCRATCH_ROWS, n))
            runge_kutta.integrate(inputs[first:last], *settings, stages, scratch, out[first:last])

        share(run, cases, work=10 * out.size * settings[0])
        return out


@register
class TwoScaleLorenz96(Lorenz96):
    """Lorenz-96 with a ring of small, fast variables coupled to each site."""

    name = "lorenz96_two_scale"
    aliases = ("two_scale", "lorenz96_2scale")
    is_homogeneous = False

    dt: Positive = option(0.05, "time units per step; 0.05 is 6 hours")
    fast_per_site: Count = option(10, "J, fast variables for each slow one")
    coupling: Real = option(1.0, "h")
    time_ratio: Positive = option(10.0, "c, how much faster they are")
    amplitude_ratio: Positive = option(10.0, "b, how much smaller they are")
    max_step: float = option(0.005, "dt is divided into equal RK4 steps no longer than this", ge=1e-9)

    @property
    def state_size(self) -> int:
        return self.size * (1 + self.fast_per_site)

    @property
    def substeps(self) -> int:
        return max(1, math.ceil(self.dt / self.max_step - 1e-9))

    @cached_property
    def constants(self) -> Array:
        return np.array([self.forcing, self.coupling, self.time_ratio, self.amplitude_ratio])

    def positions(self) -> Array:
        slow = super().positions()
        return np.concatenate([slow, slow.repeat(self.fast_per_site)])

    def scales(self) -> Array:
        return np.repeat([1, 1 / self.amplitude_ratio], [self.size, self.state_size - self.size])


class _Sweeps:
    """Keeps the Runge-Kutta stages of a run, so that each sweep over it is one compiled call."""

    def __init__(self, settings: tuple[int, float, int, Array], inputs: Array, cycles: int) -> None:
        self._input_shape, n = inputs.shape, inputs.shape[1]
        stages, scratch = np.empty((cycles * settings[0], 4, n)), np.empty((runge_kutta.SCRATCH_ROWS, n))
        self._arguments = (*settings, stages, scratch)
        out = np.empty((1, cycles, n))
        runge_kutta.integrate(np.ascontiguousarray(inputs, float)[None], *self._arguments, out)
        self.states = out[0]

    def tangent(self, changes: Array) -> Array:
        cases = np.ascontiguousarray(changes, float).reshape(-1, *self._input_shape)
        out = np.empty((len(cases), *self.states.shape))
        runge_kutta.tangent_sweep(cases, *self._arguments, out)
        return out.reshape(changes.shape[:-2] + self.states.shape)

    def adjoint(self, forcing: Array) -> Array:
        out = np.empty(self._input_shape)
        runge_kutta.adjoint_sweep(np.ascontiguousarray(forcing, float), *self._arguments, out)
        return out
