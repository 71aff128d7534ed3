"""Whether a filter diverged: its error stayed large for the climate, and far above what it assumed."""

import math

import numpy as np

from l96run.diagnostics.segments import Segments
from l96run.runtime.arrays import Array, ratio

AVERAGING_CYCLES = 50
FEWEST_CYCLES = 10
"""In fewer, the variance of the run is no guide to the climate's."""
CLIMATE_SHARE = 0.25
"""Of the climate's variance: an error of half its standard deviation."""
EXCESS = 4.0
"""Of the assumed variance: an error of twice the spread."""
USUAL_CLIMATE = 13.0
"""In assumed variances of an innovation, for a file that holds no observations. That of the standard set-up."""


def diverged_from(sums: Segments, overflowed: bool = False) -> int | None:
    """The cycle at which it began, judged by the truth where there is one. Every output gives this one."""
    onset = _truth_diverged_from(sums) if "truth" in sums else innovations_diverged_from(sums)
    return sums.cycles + 1 if overflowed and onset is None else onset


def _truth_diverged_from(sums: Segments) -> int | None:
    if sums.cycles < FEWEST_CYCLES:
        return None
    error = sums.running("background_square_error", "cycles", AVERAGING_CYCLES)
    assumed = sums.running("background_variance", "cycles", AVERAGING_CYCLES)
    climate = _variance(sums, "truth", "cycles")
    onset = _onset(sums, np.where(error > EXCESS * assumed, ratio(error, climate), 0))
    return onset if onset is not None else _worse_than_climate_from(sums, climate)


def _worse_than_climate_from(sums: Segments, climate: float) -> int | None:
    """A filter with a wide spread has diverged too, if the climate's mean would have been the better estimate."""
    # A free run makes no increments, and a truth that decays has less variance than the observations' errors.
    level = math.sqrt(max(climate, 2 * sums.mean("r_assumed", "present")))
    if not (sums.mean("rmse_analysis") > 1.05 * level and abs(sums.total("hbh_estimated")) > 0):
        return None
    return _onset(sums, sums.running("rmse_analysis", "cycles", AVERAGING_CYCLES) > level)


def innovations_diverged_from(sums: Segments) -> int | None:
    if sums.cycles < FEWEST_CYCLES:
        return None
    share = _unexpected_share(sums)
    # Innovations understate a divergence, so a run that ends in a long one counts as far off.
    ending = share[sums.last_cycles() > sums.cycles - AVERAGING_CYCLES]
    if ending.size and (ending > CLIMATE_SHARE).all():
        share[-1] = 1
    return _onset(sums, share)


def recovered_by(sums: Segments) -> int | None:
    """The cycle after which the innovations are in order again, if they stay so for long enough to tell."""
    off = sums.last_cycles()[_unexpected_share(sums) > 0]
    return int(off[-1]) if off.size and off[-1] <= sums.cycles - AVERAGING_CYCLES else None


def _unexpected_share(sums: Segments) -> Array:
    """By segment: the error variance that the innovations show beyond the assumed, as a share of the climate's."""
    # From the mean absolute innovation, on which a few outliers have little hold.
    variance = math.pi / 2 * sums.running("omb_absolute", "present", AVERAGING_CYCLES) ** 2
    assumed = sums.running("innovation_assumed", "present", AVERAGING_CYCLES)
    # A wrong R makes innovations large as well, but leaves them uncorrelated in time.
    persistent = sums.running("omb_lagged", "present_lagged", AVERAGING_CYCLES)
    if "omb_background" in sums:  # Stations that move: a diverged background errs against its own anomaly.
        persistent = -2 * sums.running("omb_background", "present", AVERAGING_CYCLES)
    climate = _variance(sums, "observation", "present")
    if math.isnan(sums["innovation_assumed"].sum()):  # As from another system, or a method without a spread.
        assumed = np.fmax(sums.running("r_assumed", "present", AVERAGING_CYCLES), variance - persistent)
    if math.isnan(climate) and np.isfinite(assumed).any():
        climate = USUAL_CLIMATE * float(np.nanmedian(assumed))
    is_white = (persistent < 0.2 * variance) & (variance < climate)
    return np.where((variance > 2 * assumed) & ~is_white, ratio(variance - assumed, climate), 0)


def start_error(sums: Segments) -> tuple[float, float] | None:
    """For a run that diverged from a start far from the observations: its first error variance, found and assumed.

    Such a run says nothing of whether its settings would hold a filter that had a better start.
    """
    onset, observed = innovations_diverged_from(sums), np.flatnonzero(sums["present"])
    if not observed.size or (onset or sums.cycles) > AVERAGING_CYCLES:
        return None
    square, r, assumed = (
        sums[name][observed[0]] / sums["present"][observed[0]]
        for name in ("innovation_estimated", "r_assumed", "hbh_assumed")
    )
    is_far = np.fmax(square - r, assumed) > 2 * CLIMATE_SHARE * _variance(sums, "observation", "present")
    return (float(square - r), float(assumed)) if is_far else None


def _variance(sums: Segments, name: str, per: str) -> float:
    count = sums[per].sum()
    return float(ratio(sums[f"{name}_square"].sum(), count) - ratio(sums[name].sum(), count) ** 2)


def _onset(sums: Segments, share: Array) -> int | None:
    """From the unexpected error variance of each segment, as a share of the climate's.

    A sparse network has passing bursts of error. Diverged means off the truth for long, or far off for a while.
    """
    off, far_off = share > CLIMATE_SHARE, share[sums.first_scored :] > 3 * CLIMATE_SHARE
    scored = off[sums.first_scored :]
    if not scored.size or not (scored.mean() >= 0.4 or far_off.mean() >= 0.05 or far_off[-1]):
        return None
    first = sums.first_scored + int(scored.argmax())
    tracking = np.flatnonzero(~off[:first])
    return int(sums.last_cycles()[tracking[-1]]) + 1 if tracking.size else 1
