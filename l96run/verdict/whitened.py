"""A piece of the record as the tests see it. Every array is [cycle, column], and none has a unit."""

from functools import cached_property

import numpy as np

from l96run.innovations.record import Earlier, Piece
from l96run.innovations.terms import assumed_variance
from l96run.runtime.arrays import Array


class Whitened:
    """d = OMB / √s and a = OMA / √s, where s = HBHᵀ + R as assumed. A name in `_c` is less its station's mean."""

    def __init__(self, piece: Piece, centres: dict[str, Array], carried: dict[str, Array] | None) -> None:
        """`carried` links a station's reports from piece to piece. Stations that move have none."""
        self.piece, self.centres, self.s = piece, centres, assumed_variance(piece)
        self.root = np.sqrt(self.s)
        self._earlier = None if carried is None else Earlier(piece.is_counted, carried)
        self._before: dict[str, Array] = {}
        self.observation, self.omb, self.oma = piece["observation"], piece["omb"], piece["omb"] - piece["amb"]
        self.d, self.a = self.omb / self.root, self.oma / self.root
        self.d_c, self.increment_c = self.d - centres["d"], self.d - self.a - centres["increment"]
        self.background_c = (self.observation - self.omb - centres["background"]) / self.root
        self.r = np.where(piece["r"] > 0, piece["r"] / self.s, np.where(piece.is_counted, 1.0, np.nan))
        """R's share of s."""

    def before(self, name: str) -> Array:
        """The attribute with this name, at each station's previous report."""
        if name not in self._before:
            values = getattr(self, name)
            self._before[name] = np.nan * values if self._earlier is None else self._earlier(name, values)
        return self._before[name]

    def beside(self, values: Array, side: int = 1) -> Array:
        """The values at the neighbouring observation of the same cycle, on one side (1) or the other (-1)."""
        turned = Earlier(self.piece.is_counted[:, ::side].T, {})("", values[:, ::side].T).T
        return turned[:, ::side]

    @cached_property
    def ends_window(self) -> Array:
        return 1.0 * (self.piece["window_end"] != 0)

    @cached_property
    def follows_analysis(self) -> Array:
        """Whether this background is a forecast from the analysis of the station's previous report."""
        return self.before("ends_window") != 0

    @cached_property
    def step(self) -> Array:
        return self.d - self.before("d")

    @cached_property
    def jump(self) -> Array:
        return np.fmin(np.abs(self.d), np.abs(self.step))

    @cached_property
    def change(self) -> Array:
        """The observation's change less the forecast's. It holds their errors, and only the growth of the filter's."""
        start = np.where(self.follows_analysis, self.before("oma"), self.before("omb"))
        return (self.omb - start) / np.sqrt((self.s + self.before("s")) / 2)

    @cached_property
    def change_before(self) -> Array:
        return self.before("change")

    def error_products(self, of_neighbours: bool = False) -> tuple[Array, Array]:
        """Two terms whose means estimate the covariance of a station's errors with its own, or with its neighbour's.

        The first is Desroziers's OMA OMB, less the part that persists to the next cycle and so is the background's.
        The second is c (c - c₋) / 3 of the `change` c. It needs no right gain, and errs on the large side.
        """

        def product(a: Array, b: Array) -> Array:
            return (a * self.beside(b) + b * self.beside(a)) / 2 if of_neighbours else a * b

        lasting = product(np.where(self.follows_analysis, self.d, self.a), self.before("d"))
        return product(self.a, self.d) - lasting, product(self.change, self.change - self.change_before) / 3
