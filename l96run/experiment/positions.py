"""H over a block of cycles, for stations that are somewhere else in each."""

import numpy as np

from l96run.observations.observer import Observer
from l96run.runtime.arrays import Array, Block


class MovingObserver:
    """Like an Observer, for states[cycle, site]. It gives NaN where a position is NaN."""

    def __init__(self, H: Observer, positions: Array) -> None:
        self.operator, self.positions, self.matrix, self.types = H.operator, positions, None, H.types
        self._absent = np.isnan(H.grid.split(positions)[0])
        self._corners, self._weights = H.grid.interpolation(np.nan_to_num(np.concatenate(positions)))
        self._corners += np.tile(H.field_starts, len(positions)) if H.types.is_declared else 0

    def __call__(self, states: Array) -> Array:
        return self.operator.value_by_state(self.sample(states))

    def sample(self, states: Array) -> Array:
        cycles, count = self._absent.shape
        values = (self._weights * states[np.arange(cycles).repeat(count), self._corners]).sum(axis=0)
        return np.where(self._absent, np.nan, values.reshape(cycles, count))

    def slope(self, states: Array) -> Array:
        return self.operator.slope_by_state(self.sample(states))


def over_cycles(H: Observer, block: Block) -> Observer | MovingObserver:
    """The H of each cycle of a block, whether or not the stations move."""
    return MovingObserver(H, block["position"]) if "position" in block else H


def at_cycle(H: Observer, block: Block, row: int) -> Observer:
    return H.at(block["position"][row]) if "position" in block else H
