"""A model whose state goes on with some of its own options, so that a filter estimates them like any variable."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from l96run.geometry import Grid
from l96run.geometry.fields import StateLayout
from l96run.models.base import Model
from l96run.models.fields import layout_of
from l96run.runtime.arrays import Array


class Parameters:
    """Where the options sit in a state. An option that is a list counts as one parameter for each of its items.

    Each has a copy at every one of `positions`, so that a localized filter corrects it everywhere; its value is the
    mean of the copies. A copy counts from the first guess, in units of the first spread.
    """

    def __init__(self, model: Model, keys: list[str], spreads: Array, limits: Array, positions: Array) -> None:
        self.positions, self.first, self.count = positions, model.state_size, len(spreads)
        self.guess = np.concatenate([np.ravel(getattr(model, key)) for key in keys], dtype=float)
        self.unit = spreads
        self.low, self.high = limits.T
        places = iter(range(self.count))
        self._places = {
            key: np.fromiter(places, int, np.size(getattr(model, key))).reshape(np.shape(getattr(model, key)))
            for key in keys
        }

    def as_options(self, values: Array) -> dict[str, Array]:
        """From [member, parameter] to each option's values [member, ...]."""
        return {key: values[:, places] for key, places in self._places.items()}

    def of(self, states: Array) -> Array:
        """[..., parameter], in the options' own units and within their limits."""
        copies = states[..., self.first :].reshape(*states.shape[:-1], self.count, -1)
        values = self.guess + self.unit / len(self.positions) * copies.sum(axis=-1)
        return np.minimum(np.maximum(values, self.low), self.high)

    def appended(self, states: Array, values: Array) -> Array:
        copies = ((values - self.guess) / self.unit).repeat(len(self.positions), axis=-1)
        return np.concatenate([states[..., : self.first], copies], axis=-1)


class Augmented(Model):
    """Each member is advanced with its own values of the options, which the forecast leaves as they are."""

    model_config = Model.model_config | {"arbitrary_types_allowed": True}
    name = "augmented"

    inner: Model
    parameters: Parameters

    @property
    def grid(self) -> Grid:
        return self.inner.grid

    @property
    def is_flow(self) -> bool:  # type: ignore[override]
        return self.inner.is_flow

    def with_physics(self, change: Callable[[Model], Any]) -> "Augmented":
        inner = self.inner.with_physics(change)
        return Augmented.model_construct(size=self.size, dt=self.dt, inner=inner, parameters=self.parameters)

    @property
    def group_velocity(self) -> float:
        return self.inner.group_velocity

    @property
    def state_size(self) -> int:
        return self.parameters.first + self.parameters.count * len(self.parameters.positions)

    @cached_property
    def _layout(self) -> StateLayout:
        return layout_of(self.inner).with_extras(self.state_size)

    def positions(self) -> Array:
        return np.concatenate([self.inner.positions(), *[self.parameters.positions] * self.parameters.count])

    @property
    def has_noise(self) -> bool:
        return self.inner.has_noise

    def noise(self, white: Array) -> Array:
        noise, n = np.zeros(white.shape), self.parameters.first
        noise[..., :n] = self.inner.noise(white[..., :n])
        return noise

    def step(self, x: Array) -> Array:
        return self.advance(x, 1)

    def advance(self, x: Array, steps: int, t: float | None = None) -> Array:
        if not steps:
            return x
        members, parameters = x.reshape(-1, x.shape[-1]), self.parameters
        values = parameters.of(members)
        if not np.isfinite(values).all():
            return np.full(x.shape, np.nan)
        ends = self.inner.advance_each(members[:, : parameters.first], steps, parameters.as_options(values))
        return parameters.appended(ends, values).reshape(x.shape)
