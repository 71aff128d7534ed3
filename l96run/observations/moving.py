"""H over a window of cycles, in which the stations may move."""

from collections.abc import Sequence

import numpy as np

from l96run.observations.observer import Observer
from l96run.runtime.arrays import Array


def over_window(observers: Sequence[Observer]) -> Observer:
    """For arrays [..., cycle, site]: the observer of all stations, given those of the cycles' observations."""
    first = observers[0].network
    for H in observers:
        if H.network is not first:
            return _CycleByCycle([H.network for H in observers])
    return first


class _CycleByCycle(Observer):
    """An array of fewer cycles holds the last ones."""

    def __init__(self, networks: list[Observer]) -> None:
        H = networks[0]
        super().__init__(H.positions, H.grid, H.state_positions, H.operator, H.correlation, None, (), H.layout, H.types)
        self._networks = networks
        self.is_identity = False

    def sample(self, x: Array) -> Array:
        return np.stack([H.sample(x[..., k, :]) for k, H in enumerate(self._networks[-x.shape[-2] :])], axis=-2)

    def scatter(self, values: Array) -> Array:
        return np.stack([H.scatter(values[..., k, :]) for k, H in enumerate(self._networks)], axis=-2)
