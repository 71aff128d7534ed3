"""The further per-cycle sums that a verdict needs: tails, and correlation between neighbouring stations."""

import numpy as np

from l96run.arrays import Array, Block
from l96run.diagnostics.tally import Tally, row_sums


def neighbouring(stations: Array) -> Array:
    """For each station, the next one round the ring."""
    order = np.argsort(stations)
    following = np.empty_like(order)
    following[order] = np.roll(order, -1)
    return following


class DetailedTally(Tally):
    def __init__(self, cycles: int, burn_in: int, size: int, stations: Array) -> None:
        super().__init__(cycles, burn_in, size)
        self._next = neighbouring(stations)

    def series(self, block: Block, at_stations: Block) -> dict[str, Array]:
        present = at_stations["present"]
        deviation = np.sqrt(np.where(present, at_stations["r"], 1))
        omb, oma = at_stations["omb"] / deviation, at_stations["oma"] / deviation
        # The change from one cycle to the next keeps the observations' errors but little of the background's,
        # so it describes the instruments even when the filter is lost.
        paired = present * self.lagged("any present", present)
        change = paired * (omb - self.lagged("scaled omb", omb))
        square = change * change
        return super().series(block, at_stations) | {
            "changes": row_sums(paired),
            "change_square": row_sums(square),
            "change_fourth": np.vecdot(square, square),
            "change_pairs": np.vecdot(paired, paired[:, self._next]),
            "change_neighbour": np.vecdot(change, change[:, self._next]),
            "scaled_omb": row_sums(omb),
            "scaled_r": np.vecdot(oma, omb),
            "pairs": np.vecdot(present, present[:, self._next]),
            "scaled_r_neighbour": (np.vecdot(oma, omb[:, self._next]) + np.vecdot(omb, oma[:, self._next])) / 2,
        }
