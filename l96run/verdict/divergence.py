"""Whether a filter diverged: its error stayed large for the climate, and far above what it assumed.

Every output takes the cycle from here. The functions read a run's sums by cycle, of the innovations or of the truth.
"""

import math
from collections.abc import Iterator

import numpy as np

from l96run.innovations.statistics import SHORTEST_SERIES
from l96run.innovations.sums import Sums
from l96run.runtime.arrays import Array, ratio
from l96run.verdict import sizes

USUAL_CLIMATE = 13.0
"""In assumed variances of an innovation, for a file that holds no observations. That of the standard set-up."""
FAR_OFF, FAR_OFF_SHARE = 3, 0.05
"""At so many times the error that is off track, it takes only this share of the cycles, or the last one."""
RUNAWAY, RUNAWAY_CYCLES = 100, 3
"""A record whose last few OMB are so many times the usual size ends in an overflow."""


def diverged_from(sums: Sums, overflowed: bool = False) -> int | None:
    """The cycle at which it began, judged by the truth where there is one."""
    onset = _earliest(map(Truth.onset, Truth.of_fields(sums))) if "truth" in sums else innovations_diverged_from(sums)
    return sums.cycles + 1 if overflowed and onset is None else onset


def innovations_diverged_from(sums: Sums) -> int | None:
    """The earliest cycle from which the innovations of any type show it."""
    endings = (name.removeprefix("whitened_size") for name in sums if name.startswith("whitened_size"))
    return _earliest(Tracking(sums, ending).onset() for ending in endings if not ending.endswith("_count"))


def _earliest(onsets: Iterator[int | None]) -> int | None:
    return min((onset for onset in onsets if onset is not None), default=None)


class Tracking:
    """Without a truth, the error variance is that of the whitened OMB beyond 1, as far as it is the background's.

    A wrong R makes OMB large too. But only a background's error persists, mean(d d₋), or opposes the background's own
    anomaly b, -2 mean(d b); for a filter that has lost the truth, each equals the error variance.
    """

    def __init__(self, sums: Sums, ending: str = "") -> None:
        """`ending` tells one type's sums from another's."""
        self._sums, self._ending = sums, ending

    def _names(self, name: str) -> tuple[str, str]:
        return f"whitened_{name}{self._ending}", f"whitened_{name}{self._ending}_count"

    def _running(self, name: str) -> Array:
        return self._sums.running_apart(*self._names(name), sizes.WINDOW_CYCLES)

    @property
    def sizes(self) -> Array:
        """By stretch: the variance of d, from its mean size, on which a few outliers have little hold."""
        return math.pi / 2 * ratio(*(self._sums[name] for name in self._names("size"))) ** 2

    @property
    def climate(self) -> float:
        climate = float(ratio(*(self._sums[name].sum() for name in self._names("climate"))))
        return climate if math.isfinite(climate) else USUAL_CLIMATE

    def error(self) -> Array:
        """By stretch: the error variance as a share of the climate's, where OMB has twice the assumed variance."""
        variance = math.pi / 2 * self._running("size") ** 2
        of_background = np.fmax(self._running("lagged"), -2 * self._running("cross"))
        is_off = (variance > sizes.ERROR_EXCESS / 2) & (of_background > sizes.CLIMATE_SHARE * variance)
        return np.where(is_off, np.fmin(variance - 1, of_background) / self.climate, 0)

    def runs_away_from(self) -> int | None:
        observed = np.isfinite(self.sizes) | np.isinf(self.sizes)
        variance, last_cycles = self.sizes[observed], self._sums.last_cycles()[observed]
        if variance.size < SHORTEST_SERIES:
            return None
        last_sound = np.flatnonzero(variance <= RUNAWAY**2 * np.median(variance))[-1]
        return int(last_cycles[last_sound]) + 1 if variance.size - 1 - last_sound >= RUNAWAY_CYCLES else None

    def onset(self) -> int | None:
        if np.count_nonzero(self._sums[self._names("size")[1]]) < SHORTEST_SERIES:
            return None
        error = self.error()
        # Innovations understate a divergence, so a run that ends in a long one counts as far off.
        if (error[self._sums.last_cycles() > self._sums.cycles - sizes.WINDOW_CYCLES] > sizes.CLIMATE_SHARE).all():
            error[-1] = 1
        return self.runs_away_from() or _onset(self._sums, error)

    def recovered_by(self) -> int | None:
        """The cycle after which the innovations are in order again, if they stay so for long enough to tell."""
        off = self._sums.last_cycles()[self.error() > 0]
        return int(off[-1]) if off.size and off[-1] <= self._sums.cycles - sizes.WINDOW_CYCLES else None


class Truth:
    """The sums of one field against the truth."""

    def __init__(self, sums: Sums, ending: str = "") -> None:
        """`ending` tells one field's sums from another's, as in 'rmse_analysis@salt'."""
        self.sums, self.ending = sums, ending

    @classmethod
    def of_fields(cls, sums: Sums) -> list["Truth"]:
        return [cls(sums, name.removeprefix("truth_square")) for name in sums if name.startswith("truth_square")]

    def mean(self, name: str) -> float:
        return self.sums.mean(name + self.ending)

    def _running(self, name: str) -> Array:
        return self.sums.running_apart(name + self.ending, "cycles", sizes.WINDOW_CYCLES)

    def onset(self) -> int | None:
        sums = self.sums
        # Only a field that is observed can be lost. The first one's R is the run's own unless there are several types.
        r = sums.mean(f"r_seen{self.ending}")
        r = r if self.ending or "r_seen" in sums else sums.mean("r_assumed", "present")
        if sums.cycles < SHORTEST_SERIES or (self.ending and math.isnan(r)):
            return None
        mean, square = (sums[name + self.ending].sum() / sums.cycles for name in ("truth", "truth_square"))
        error, climate = self._running("background_square_error"), square - mean * mean
        is_beyond_spread = error > sizes.ERROR_EXCESS * self._running("background_variance")
        onset = _onset(sums, np.where(is_beyond_spread, ratio(error, climate), 0))
        # However wide its spread, a filter has also diverged if the climate's mean would have been the better estimate.
        # A free run makes no increments, and a truth that decays has less variance than the observations' errors.
        level = math.sqrt(max(climate, 2 * r, 0)) if r > 0 else math.inf
        if onset is None and self.mean("rmse_analysis") > 1.05 * level and abs(sums.total("hbh_estimated")) > 0:
            return _onset(sums, self._running("rmse_analysis") > level)
        return onset


def _onset(sums: Sums, error: Array) -> int | None:
    """From each stretch's unexpected error variance, as a share of the climate's: off for long, or far off a while."""
    off, first = error > sizes.CLIMATE_SHARE, sums.first_scored
    scored, far_off = off[first:], error[first:] > FAR_OFF * sizes.CLIMATE_SHARE
    if not scored.size or not (
        scored.mean() >= sizes.OFF_TRACK_SHARE or far_off.mean() >= FAR_OFF_SHARE or far_off[-1]
    ):
        return None
    tracking = np.flatnonzero(~off[: first + int(scored.argmax())])
    return int(sums.last_cycles()[tracking[-1]]) + 1 if tracking.size else 1
