"""One analysis of a stored run, done again with other observations or other options of its method."""

from typing import Any, NamedTuple

import numpy as np

from l96run.covariances.localization import NoLocalization
from l96run.experiment.positions import at_cycle
from l96run.review.repetition import is_as_stored, plan_of, repeat
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError, Overflow, named
from l96run.runtime.threads import computing
from l96run.storage.reader import StoredFile

_LARGEST_UNTAPERED = 50_000_000
"""The largest problem, in sites times stations, whose analysis is repeated without a taper."""
_MOST_STOPS = 40


class Increments(NamedTuple):
    """The change of the analysis at each variable, for an innovation of 1."""

    station: int
    position: Array
    """NaN on an axis along which a row of `observations.matrix` has no centre."""
    own: Array
    untapered: Array | None
    """None if the method has no taper, or if the analysis without it would not fit in memory."""
    taper: Array | None


class OneAnalysis:
    """The experiment runs again as far as the window that holds `cycle`, which counts from 1."""

    def __init__(self, stored: StoredFile, cycle: int, purpose: str) -> None:
        self._stored, self._cycle = stored, cycle
        self._plan = plan = plan_of(stored, purpose)
        self._row = (cycle - 1) % plan.method.stride
        try:
            with computing():
                (self._past,) = filter(None, (past for _, _, past in repeat(plan, np.array([cycle - 1]), cycle - 1)))
        except Overflow:
            raise self._overflow() from None
        self._actual = self._past.block
        self.is_as_stored = is_as_stored(stored, cycle, self._actual["analysis"][self._row])
        """Rounding differs between machines and releases, and a chaotic run magnifies that."""

    def increments(self, near: Array, among: slice = slice(None)) -> Increments:
        """The increment of one observation, were it alone in its window: the used one of `among` nearest to `near`."""
        H, row, actual = at_cycle(self._plan.observing.H, self._actual, self._row), self._row, self._actual
        used = np.zeros(H.count, bool)
        used[among] = self._past.used[row, among]
        if not used.any():
            raise InputError(
                f"{self._stored.path}: cycle {self._cycle} used no observation; choose another with {named('cycle')}"
            )
        distances = np.nan_to_num(H.grid.distance(H.centres, near), nan=H.grid.size)
        station = int(np.where(used, distances, np.inf).argmin())
        # The difference of two analyses, since a stochastic filter moves its mean even for an innovation of 0.
        size = float(self._past.deviations[row, station])
        agreeing = np.full(actual["omb"].shape, np.nan)
        agreeing[row, station] = (actual["observation"] - actual["omb"])[row, station]

        def per_unit(**options: Any) -> Array:
            moved, base = (self._redone(agreeing + change, **options)["analysis"][row] for change in (size, 0))
            return (moved - base) / size

        taper, position = self._plan.method.taper, H.centres[station]
        if np.isinf(taper.cutoff):
            return Increments(station, position, per_unit(), None, None)
        fits = H.count * H.state_size <= _LARGEST_UNTAPERED
        weights = taper.on_state(H.part(np.arange(H.count) == station))[0]
        return Increments(
            station, position, per_unit(), per_unit(localization=NoLocalization()) if fits else None, weights
        )

    def descent(self) -> Block:
        """The terms of a variational cost against `iterations`, from minimisations that were stopped early."""
        last = int(self._actual["iterations"][-1])
        stops = np.unique(np.geomspace(1, last + 1, _MOST_STOPS).round() - 1) if last > _MOST_STOPS else range(last + 1)
        blocks = [self._redone(max_iterations=int(stop)) for stop in stops[:-1]] + [self._actual]
        names = [name for name in self._actual if name.startswith("cost_") or name == "iterations"]
        return {name: np.array([block[name][-1] for block in blocks]) for name in names}

    def _redone(self, observation: Array | None = None, **options: Any) -> Block:
        try:
            with computing():
                return self._past.with_options(options).again(observation)
        except Overflow:
            raise self._overflow() from None

    def _overflow(self) -> InputError:
        return InputError(f"{self._stored.path}: overflows near cycle {self._cycle}; lower {named('cycle')}")
