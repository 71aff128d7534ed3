"""From likelihoods to weights, and from weights back to equal members."""

import math
from collections.abc import Sequence

import numpy as np

from l96run.observations import CycleObservations
from l96run.observations.by_type import log_density_by_type
from l96run.observations.error_laws import ErrorLaw
from l96run.observations.truncation import cuts_of, log_mass_within
from l96run.runtime.arrays import Array


def log_likelihoods(laws: Sequence[ErrorLaw], observations: CycleObservations, predicted: Array) -> Array:
    """ln p(y | member) as [member, station], up to a constant, from H of each member."""
    densities = log_density_by_type(laws, observations.H.types, observations.whiten(observations.y - predicted))
    cuts = cuts_of(laws, observations.H)
    return densities if cuts is None else densities - log_mass_within(cuts, predicted, np.sqrt(observations.variance))


def log_normaliser(laws: Sequence[ErrorLaw], observations: CycleObservations) -> float:
    """The constant that makes the stations' sum of `log_likelihoods` a density. It is NaN if the law gives none."""
    by_type = zip(laws, observations.H.types.counts, strict=True)
    return observations.log_normaliser + sum(n * (law.log_constant + 0.5 * math.log(2 * math.pi)) for law, n in by_type)


def normalised(log_weights: Array) -> Array:
    """Weights that sum to 1 along the last axis. The largest is taken out first, so they never all underflow."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def effective_size(weights: Array) -> Array:
    """1 / Σ w²: from 1, when one member has all the weight, to the number of members."""
    return 1 / np.vecdot(weights, weights)


def systematic_sample(weights: Array, offset: float) -> Array:
    """The members, in order, under a comb of m evenly spaced teeth. The offset lies in [0, 1)."""
    teeth = (offset + np.arange(weights.size)) / weights.size
    return np.searchsorted(np.cumsum(weights[:-1]), teeth, side="right")
