"""Each observation's influence on an ensemble's analysis: the diagonal of H K.

The analysis spread gives it, as H A Hᵀ R⁻¹, only where K is the optimal gain. Under a taper that needs a station on a
site of its own, where the taper is 1. Any other station needs the gain itself.
"""

import math

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization
from l96run.observations import CycleObservations, Observer
from l96run.runtime.arrays import Array
from l96run.stages.prior import Prior


def needs_the_gain(H: Observer, taper: Localization) -> bool:
    """Whether the taper weakens some observation at a variable that this observation measures."""
    is_plain = H.network.on_sites and H.matrix is None and H.correlation is None
    return not is_plain and math.isfinite(taper.cutoff)


def from_spread(analysis: Ensemble, observations: CycleObservations) -> Array:
    """The diagonal of H A Hᵀ R⁻¹."""
    seen = analysis.seen_by(observations.H)
    if observations.H.correlation is None:
        return seen.variance / observations.variance
    Y = seen.anomalies
    return (Y * observations.weigh(Y)).sum(axis=0) / (len(Y) - 1)


def at_most_one(influence: Array, observations: CycleObservations) -> Array:
    """The influences capped at 1, which no independent observation can exceed, though a too wide spread implies it."""
    return np.minimum(influence, 1) if observations.H.correlation is None else influence


def from_gain(Kt: Array, background: Ensemble, observed: Ensemble, H: Observer) -> Array:
    """The diagonal of H K, from the transposed gain[station, site]."""
    return seen_changes(Kt, background, observed, H).diagonal().copy()


def from_local_gains(Z: Array, prior: Prior, taper: Localization) -> Array:
    """The diagonal of H K for K[i, j] = ρ_ij Z[:, i]·Y[:, j] / r_j, with the taper ρ and decorrelated anomalies Y."""
    observations, H = prior.observations, prior.observations.H
    Y = observations.decorrelate(prior.observed.anomalies) / observations.variance
    if H.matrix is None and H.correlation is None:
        weights = H.memo(("own taper", taper), lambda: _own_taper(H, taper))
        sampled = (weights * Z.take(H.corners, axis=1)).sum(axis=1)
        return (Y * (_slope(prior.background, prior.observed, H) * sampled + H.carried_errors(Z))).sum(axis=0)
    network = H.network
    rho = network.memo(("whole taper", taper), lambda: taper.on_state(network))
    Kt = (rho if H is network else rho[H.index]) * (Y.T @ Z)
    if H.correlation is not None:
        Kt = observations.decorrelate(np.eye(H.count)) @ Kt
    return from_gain(Kt, prior.background, prior.observed, H)


def _own_taper(H: Observer, taper: Localization) -> Array:
    """[corner, station]: the weight of the interpolation times the taper."""
    r = H.grid.distance(H.centres, H.state_positions[H.corners])
    return H.weights * taper.by_type(r, H, H.types.numbers, H.layout.field_numbers[H.corners])


def seen_changes(changes: Array, background: Ensemble, observed: Ensemble, H: Observer) -> Array:
    """The change of H(x) for each row of small changes of the state."""
    if H.operator.is_linear:
        return H(changes)
    return _slope(background, observed, H) * H.sample(changes) + H.carried_errors(changes)


def _slope(background: Ensemble, observed: Ensemble, H: Observer) -> Array | float:
    """The operator's slope at each station, from a regression over the members."""
    if H.operator.name == "identity":
        return 1.0
    sampled, values = H.sample(background.anomalies), observed.anomalies - H.carried_errors(background.anomalies)
    squares = (sampled * sampled).sum(axis=0)
    return (sampled * values).sum(axis=0) / np.where(squares > 0, squares, 1)
