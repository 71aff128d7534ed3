"""A model stepped in another way than its own."""

import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from l96run.geometry import Grid
from l96run.models import Linearisation, Model, layout_of
from l96run.runtime.arrays import Array

Tableau = tuple[tuple[tuple[float, ...], ...], tuple[float, ...]]
"""Butcher's a and b of an explicit Runge-Kutta scheme."""
_STAGES = ((), (0.5,), (0, 0.5), (0, 0, 1))
_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
EULER: Tableau = (((),), (1,))
RK4: Tableau = (_STAGES, _WEIGHTS)
SCHEMES: dict[str, tuple[Tableau, str]] = {
    "euler_step": (EULER, "Euler's step in place of the model's own"),
    "heun_step": ((((), (1,)), (0.5, 0.5)), "Heun's second-order Runge-Kutta step in place of the model's own"),
    "midpoint_step": ((((), (0.5,)), (0, 1)), "the second-order midpoint step in place of the model's own"),
    "rk4_equal_weights": ((_STAGES, (0.25,) * 4), "the four slopes of RK4 weighed equally, and not 1, 2, 2, 1"),
    "rk4_weights_of_1": ((_STAGES, (1 / 6,) * 4), "the weights 1, 1, 1, 1 over 6 in RK4, and not 1, 2, 2, 1"),
    "rk4_half_last_stage": (((*_STAGES[:3], (0, 0, 0.5)), _WEIGHTS), "RK4's k4 taken half a step on, and not a whole"),
    "rk4_whole_stages": ((((), (1,), (0, 1), (0, 0, 1)), _WEIGHTS), "RK4's k2 and k3 taken a whole step on, not half"),
    "rk4_k3_from_k1": ((((), (0.5,), (0.5, 0), (0, 0, 1)), _WEIGHTS), "RK4's k3 taken from k1, and not from k2"),
    "rk4_k4_from_k2": (((*_STAGES[:3], (0, 1, 0)), _WEIGHTS), "RK4's k4 taken from k2, and not from k3"),
}
_SHORT = 2e-3
"""The difference's length, as a share of a step. It balances fourth-order truncation against rounding."""


class Tendency:
    """dx/dt of a flow, as the derivative of its step by the step's length. That needs no access to its equations."""

    def __init__(self, model: Model) -> None:
        self._h = _SHORT * model.dt / model.substeps
        self._models = [model.model_copy(update={"dt": k * self._h}) for k in (1, -1, 2, -2)]

    def __call__(self, x: Array) -> Array:
        return self._rate(lambda short: short.step(x))

    def matrix(self, x: Array) -> Array:
        """The Jacobian J."""
        return self._rate(lambda short: short.tangent(x, np.eye(x.size))).T

    def _rate(self, of_step: Callable[[Model], Array]) -> Array:
        forward, back, far_forward, far_back = map(of_step, self._models)
        return (8 * (forward - back) - (far_forward - far_back)) / (12 * self._h)


class Restepped(Model):
    """Another model's tendency, under a Runge-Kutta scheme; or that model's own step, between two linear maps."""

    name = "restepped"

    inner: Any
    tableau: Any = None
    parts: int = 1
    """Steps of the scheme in one of the model."""
    order: Any = slice(None)
    """The model gets and returns the variables in this order, which must be its own inverse."""
    factor: float = 1.0

    @classmethod
    def of(cls, model: Model, **options: Any) -> Self:
        shared = {key: getattr(model, key) for key in Model.model_fields}
        other = cls.model_construct(inner=model, **shared, **options)
        other.__dict__["_layout"] = layout_of(model)
        if model.noise_covariance is not None:
            other.take_noise_covariance(model.Q)
        return other

    @property
    def grid(self) -> Grid:
        return self.inner.grid

    @property
    def state_size(self) -> int:
        return self.inner.state_size

    def positions(self) -> Array:
        return self.inner.positions()

    def scales(self) -> Array:
        return self.inner.scales()

    def step(self, x: Array) -> Array:
        if self.tableau is None:
            return self.factor * self.inner.step(np.ascontiguousarray(x[..., self.order]))[..., self.order]
        return self._integrated(x, self._tendency)

    def tangent(self, x: Array, dx: Array) -> Array:
        return dx @ self._transposed_tangent(x.tobytes())

    def adjoint(self, x: Array, dy: Array) -> Array:
        return dy @ self._transposed_tangent(x.tobytes()).T

    @functools.cached_property
    def _tendency(self) -> Tendency:
        return Tendency(self.inner)

    @functools.cached_property
    def _transposed_tangent(self) -> Callable[[bytes], Array]:
        """Mᵀ at a state. The latest are kept, since 4D-Var sweeps over one run many times."""

        def slopes(rows: Array) -> Array:
            return np.vstack([self._tendency(rows[0]), rows[1:] @ self._tendency.matrix(rows[0]).T])

        def at(state: bytes) -> Array:
            x = np.frombuffer(state)
            if self.tableau is not None:
                return self._integrated(np.vstack([x, np.eye(x.size)]), slopes)[1:]
            changes = np.eye(x.size)[:, self.order].copy()
            return self.factor * self.inner.tangent(x[self.order].copy(), changes)[:, self.order]

        return functools.lru_cache(256)(at)

    def _integrated(self, x: Array, slope: Callable[[Array], Array]) -> Array:
        (stages, weights), dt = self.tableau, self.dt / self.parts
        for _ in range(self.parts):
            slopes: list[Array] = []
            for row in stages:
                slopes.append(slope(x + dt * sum(a * k for a, k in zip(row, slopes, strict=True))))
            x = x + dt * sum(b * k for b, k in zip(weights, slopes, strict=True))
        return x


class Waiting(Restepped):
    """A model whose linearised runs stand still for their first cycle."""

    def linearise(self, inputs: Array, cycles: int, steps: int) -> Linearisation:
        return _AfterWaiting(inputs[0], self.inner.linearise(inputs, max(1, cycles - 1), steps), cycles)


class _AfterWaiting:
    def __init__(self, start: Array, run: Linearisation, cycles: int) -> None:
        self._run, self._cycles, self.states = run, cycles, np.vstack([start, run.states])[:cycles]

    def tangent(self, changes: Array) -> Array:
        return np.concatenate([changes, self._run.tangent(changes)], axis=-2)[..., : self._cycles, :]

    def adjoint(self, forcing: Array) -> Array:
        return forcing[:1] + (self._run.adjoint(forcing[1:]) if self._cycles > 1 else 0)
