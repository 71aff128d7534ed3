"""Observations that have no centre, such as the mean of the ring, under a localized method.

No taper can be centred on one. Left untapered, a precise one takes a whole direction out of the ensemble in every
cycle, and the filter diverges. So the method assimilates the other observations, and these follow in a square-root
update whose B is tapered instead.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from l96run.covariances.ensemble import Ensemble, UpdatedEnsemble
from l96run.covariances.localization import Localization
from l96run.covariances.taper_root import TaperRoot
from l96run.observations import CycleObservations
from l96run.runtime.arrays import Array
from l96run.stages.influence import from_spread
from l96run.stages.prior import Prior

Analyse = Callable[[list[Prior]], list[Ensemble]]


def has_centreless(priors: list[Prior], taper: Localization) -> bool:
    if priors[0].observations.H.matrix is None or not math.isfinite(taper.cutoff):
        return False
    return not all(prior.observations.H.has_centre.all() for prior in priors)


def in_two_passes(
    analyse: Analyse, backgrounds: list[Ensemble], priors: list[Prior], taper: Localization
) -> list[Ensemble]:
    """The analyses of the `backgrounds`, of which the last are the priors'. `analyse` is the method's own update."""
    parts = list(map(centred_part, priors))
    analyses = analyse(parts) if any(part.observations.y.size for part in parts) else backgrounds
    for prior, part in zip(priors, parts, strict=True):
        prior.effective_size = part.effective_size
        if part.coupling is not None:  # Anderson's inflation learns from the others alone.
            prior.coupling = np.zeros((prior.observations.y.size, *part.coupling.shape[1:]))
            prior.coupling[prior.observations.H.has_centre] = part.coupling
    final = _second_pass(analyses, [prior.observations for prior in priors], taper)
    for k, prior in enumerate(priors, -len(priors)):
        influence = from_spread(final[k], prior.observations)
        if (centred := getattr(analyses[k], "influence", None)) is not None:
            influence[prior.observations.H.has_centre] = centred
        final[k] = UpdatedEnsemble(final[k].mean, final[k].anomalies, influence)
    return final


def centred_part(prior: Prior) -> Prior:
    """With only the observations that have a centre, and with independent errors."""
    given, network = prior.observations, prior.observations.H.network
    keep = given.H.has_centre
    independent = network.memo("independent", lambda: network.changed(correlation=None))
    H = independent.part(np.isin(network.index, given.H.index[keep]))
    y, mean, anomalies = (
        given.decorrelate(values).compress(keep, -1)
        for values in (given.y, prior.observed.mean, prior.observed.anomalies)
    )
    return replace(
        prior, observed=Ensemble(mean, anomalies), observations=CycleObservations(H, y, given.variance[keep])
    )


def _second_pass(ensembles: list[Ensemble], window: list[CycleObservations], taper: Localization) -> list[Ensemble]:
    """With G = R^-½ H, B = C ∘ the ensembles' covariance and S = G B Gᵀ + I:

    the mean gains B Gᵀ S⁻¹ d, and the anomalies lose B Gᵀ (S + S^½)⁻¹ G X.
    """
    root, X = TaperRoot.of(taper, window[0].H), np.array([ensemble.anomalies for ensemble in ensembles])
    G, d = zip(*map(_whitened, ensembles[-len(window) :], window), strict=True)

    def observed(values: Array) -> Array:
        """G times values[..., cycle, site]."""
        return np.concatenate([values[..., k, :] @ G[k].T for k in range(-len(G), 0)], axis=-1)

    tapered = (root(root.adjoint(X[k] * row)) for k in range(-len(G), 0) for row in G[k])
    GB = np.array([np.einsum("tkj,kj->tj", X, fields) for fields in tapered]) / (X.shape[1] - 1)
    values, vectors = np.linalg.eigh(observed(GB))
    S = 1 + values.clip(0)
    increments = np.tensordot((np.concatenate(d) @ vectors / S) @ vectors.T, GB, 1)
    losses = np.tensordot((observed(X.swapaxes(0, 1)) @ vectors / (S + np.sqrt(S))) @ vectors.T, GB, 1)
    return [Ensemble(one.mean + increments[t], X[t] - losses[:, t]) for t, one in enumerate(ensembles)]


def _whitened(ensemble: Ensemble, observations: CycleObservations) -> tuple[Array, Array]:
    """G, linearised at the mean, and the innovation d, for the observations with no centre."""
    H = observations.H
    G = observations.whiten(H.jacobian(ensemble.mean).T).T
    return G[~H.has_centre], observations.whiten(observations.y - ensemble.seen_by(H).mean)[~H.has_centre]
