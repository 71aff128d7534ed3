"""From an ensemble's forecast to what its analysis starts from: inflate, then screen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization
from l96run.observations import CycleObservations
from l96run.runtime.arrays import Array
from l96run.stages.inflate import Inflation, background_scaling, centred_noise, inflate
from l96run.stages.screen import Robust, Screened, screen


@dataclass(slots=True)
class Prior:
    """One cycle's inflated background and screened observations."""

    background: Ensemble
    observed: Ensemble
    """H of the members, at the stations of `observations`."""
    observations: CycleObservations
    """What is to be assimilated. It may be empty."""
    used: Screened
    hbh: Array
    """For every observation, rejected or not."""
    factor: float | Array
    """The inflation that `background` has had."""
    coupling: Array | None = None
    """Left by a serial analysis for Anderson's inflation: γ[observation, site in its reach]."""
    effective_size: float | None = None
    """Left by a local particle filter: that of its weights before any tempering, as a mean over the sites."""
    log_likelihood: float | None = None
    """The joint log-likelihood of the observations under this background, once a stage has worked it out."""

    def for_spread(self) -> "Prior":
        """This prior without bias compensation, as the analysis spread needs it."""
        return replace(self, observations=self.used.for_spread)


def screened(
    background: Ensemble,
    observations: CycleObservations,
    robust: Sequence[Robust],
    factor: float | Array,
    earlier: Array | None = None,
) -> Prior:
    """The prior of a background that has had the inflation `factor`."""
    seen = background.seen_by(observations.H)
    hbh = seen.variance
    used = screen(robust, observations, seen.mean, hbh, earlier)
    observed = background.seen_by(used.observations.H) if used.any_rejected else seen
    return Prior(background, observed, used.observations, used, hbh, factor)


def inflate_and_screen(
    forecasts: Sequence[Ensemble],
    window: Sequence[CycleObservations],
    inflations: Sequence[Inflation],
    robust: Sequence[Robust],
    state: Mapping[str, Array],
    taper: Localization,
    rng: np.random.Generator,
    prior_of: Callable[[Ensemble, CycleObservations, Sequence[Robust], float | Array, Array | None], Prior] = screened,
) -> list[Prior]:
    """A window's backgrounds are inflated alike.

    Screening needs the inflated spread, and inflation depends on which stations observe. So that a rejected
    observation equals a missing one, both are redone for as long as rejections change the inflation.
    """
    scaling = background_scaling(inflations, state, [observations.H for observations in window], taper)
    white = None if scaling.added is None else centred_noise(forecasts[0].anomalies.shape, rng)
    flags: list[Array | None] = [None] * len(window)
    while True:
        priors = []
        for k, observations in enumerate(window):
            priors.append(
                prior_of(inflate(forecasts[k], scaling, white), observations, robust, scaling.factor, flags[k])
            )
        if not robust or not any(prior.used.any_rejected for prior in priors):
            return priors
        revised = background_scaling(inflations, state, [prior.observations.H for prior in priors], taper)
        if revised.equals(scaling):
            return priors
        scaling, flags = revised, [prior.used.flags for prior in priors]
