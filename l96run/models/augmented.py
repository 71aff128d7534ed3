"""A model whose state goes on with some of its own options, so that a filter estimates them like any variable."""

import numpy as np

from l96run.geometry import Grid
from l96run.models.base import Model
from l96run.runtime.arrays import Array


class Parameters:
    """Where the options sit in a state.

    Each has a copy at every one of `positions`, so that a localized filter corrects it everywhere; its value is the
    mean of the copies. A copy counts from the first guess, in units of the first spread.
    """

    def __init__(self, model: Model, spreads: dict[str, float], limits: Array, positions: Array) -> None:
        self.names, self.positions, self.first = list(spreads), positions, model.state_size
        self.guess = np.array([getattr(model, name) for name in spreads], float)
        self.unit = np.array(list(spreads.values()))
        self.low, self.high = limits.T

    def of(self, states: Array) -> Array:
        """[..., option], in the options' own units and within their limits."""
        copies = states[..., self.first :].reshape(*states.shape[:-1], len(self.names), -1)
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
    def group_velocity(self) -> float:
        return self.inner.group_velocity

    @property
    def state_size(self) -> int:
        return self.parameters.first + len(self.parameters.names) * len(self.parameters.positions)

    def positions(self) -> Array:
        return np.concatenate([self.inner.positions(), *[self.parameters.positions] * len(self.parameters.names)])

    @property
    def has_noise(self) -> bool:
        return self.inner.has_noise

    def noise(self, white: Array) -> Array:
        noise, n = np.zeros(white.shape), self.parameters.first
        noise[..., :n] = self.inner.noise(white[..., :n])
        return noise

    def step(self, x: Array) -> Array:
        return self.advance(x, 1)

    def advance(self, x: Array, steps: int) -> Array:
        if not steps:
            return x
        members, parameters = x.reshape(-1, x.shape[-1]), self.parameters
        values = parameters.of(members)
        if not np.isfinite(values).all():
            return np.full(x.shape, np.nan)
        options = dict(zip(parameters.names, values.T, strict=True))
        ends = self.inner.advance_each(members[:, : parameters.first], steps, options)
        return parameters.appended(ends, values).reshape(x.shape)
