"""A window's observations as arrays [cycle, station], in which a silent or rejected station has no weight."""

from collections.abc import Callable, Sequence

import numpy as np

from l96run.observations import CycleObservations, Observer
from l96run.runtime.arrays import Array
from l96run.stages.screen import Screened


class Window:
    """Values are [..., cycle, station]."""

    def __init__(self, H: Observer, cycles: int, screened: Sequence[Screened], first: int = 0) -> None:
        """H is that of `over_window`. The observations are those of consecutive cycles, from the row `first`."""
        self.H, self._screened = H, list(enumerate(screened, first))
        self.is_compensated, self.count = False, 0
        shape = cycles, H.count
        self.y, variance = np.zeros(shape), np.full(shape, np.inf)
        for k, used in self._screened:
            at = (k, used.observations.H.index) if used.observations.y.size < shape[1] else k
            self.y[at], variance[at] = used.observations.y, used.observations.variance
            self.is_compensated |= used.is_compensated
            self.count += used.observations.y.size
        self.precision = 1 / variance

    def weigh(self, values: Array) -> Array:
        """R⁻¹ values."""
        if self.H.correlation is None:
            return self.precision * values
        return self._by_cycle(values, lambda used, part: used.observations.weigh(part))

    def whiten(self, values: Array) -> Array:
        """R^-½ values."""
        if self.H.correlation is None:
            return np.sqrt(self.precision) * values
        return self._by_cycle(values, lambda used, part: used.observations.whiten(part))

    def errors(self, white: Array) -> Array:
        """R^½ white, for R without bias compensation."""
        return self._by_cycle(white, lambda used, part: _coloured(used.for_spread, part))

    def _by_cycle(self, values: Array, change: Callable[[Screened, Array], Array]) -> Array:
        changed = np.zeros_like(values)
        for k, used in self._screened:
            changed[..., k, used.observations.H.index] = change(used, values[..., k, used.observations.H.index])
        return changed


def _coloured(observations: CycleObservations, white: Array) -> Array:
    H = observations.H
    return np.sqrt(observations.variance) * (white if H.correlation is None else white @ H.decorrelator @ H.correlation)


def packed(used: Screened) -> Array:
    """Screened observations as a state can hold them.

    The rows are y, R as used and R for the spread, with NaN for no observation, and any moving stations' coordinates.
    """
    H = used.observations.H.network
    rows = np.full((3, H.count), np.nan)
    rows[:, used.observations.H.index] = used.observations.y, used.observations.variance, used.for_spread.variance
    return np.vstack([rows, *H.grid.split(H.positions)]) if H.moves else rows


def unpacked(rows: Array, H: Observer) -> Screened:
    if H.moves:
        H = H.at(H.grid.join(list(rows[3:])))
    kept = ~np.isnan(rows[0])
    y, variance, own_variance = rows[:3, kept]
    H = H if kept.all() else H.part(kept)
    return Screened(
        CycleObservations(H, y, own_variance),
        CycleObservations(H, y, variance),
        None,
        bool((variance != own_variance).any()),
    )
