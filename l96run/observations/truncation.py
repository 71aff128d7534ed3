"""Normal errors that are cut where an observation would leave the bounds of its field."""

from collections.abc import Sequence

import numpy as np

from l96run.observations.error_laws import ErrorLaw
from l96run.observations.observer import Observer
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule

special = LazyModule("scipy.special")


def cuts_of(laws: Sequence[ErrorLaw], H: Observer) -> Array | None:
    """[0] is each station's lowest possible observation and [1] its highest, or None if no type's law is truncated."""
    if not any(law.is_truncated for law in laws):
        return None
    is_cut = H.types.per_station([law.is_truncated for law in laws])
    return np.where(is_cut, H.bounds, [[-np.inf], [np.inf]])


def log_mass_within(cuts: Array, centre: Array, deviation: Array) -> Array:
    """ln(Φ((upper - centre)/σ) - Φ((lower - centre)/σ)), which a truncated likelihood is divided by.

    No true value lies beyond a cut, so a centre that does counts as on it.
    """
    lower, upper = cuts
    centre = np.clip(centre, lower, upper)
    at_lower, at_upper = (special.erf((cut - centre) / deviation / 2**0.5) for cut in (lower, upper))
    return np.log((at_upper - at_lower) / 2)


def truncated_draws(cuts: Array, centre: Array, deviation: Array, normal: Array) -> Array:
    """The values that have the quantiles of the `normal` draws under N(centre, σ²) cut at `cuts`.

    They are distributed as if each were drawn again until it lay within the cuts.
    """
    from scipy.stats import truncnorm

    lower, upper = cuts
    is_cut = np.isfinite(cuts).any(axis=0)
    unit = np.where(deviation > 0, deviation, 1)
    errors = truncnorm.ppf(special.ndtr(normal), (lower - centre) / unit, (upper - centre) / unit)
    return np.clip(centre + deviation * np.where(is_cut, errors, normal), lower, upper)
