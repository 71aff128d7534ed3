"""What the serial filters share. They differ only in how an observation changes its own station's forecasts."""

import functools
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from l96run.covariances.ensemble import Ensemble, UpdatedEnsemble
from l96run.covariances.localization import Localization, Sources, Targets
from l96run.covariances.sampling_error import FEWEST_MEMBERS, correction_table
from l96run.extension.options import option
from l96run.methods.base import Problem, State
from l96run.methods.ensemble.base import LocalizedFilter
from l96run.observations import CycleObservations, Observer
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError
from l96run.runtime.lazy import LazyModule
from l96run.stages.influence import needs_the_gain, seen_changes
from l96run.stages.prior import Prior

kernels = LazyModule("l96run.kernels.serial_update")
_MOST_NUDGES = 48


class SerialFilter(LocalizedFilter):
    """For each station in turn, with y its forecasts and ρ the taper:

        Δy = the scalar update of y by the observation
        x += ρ cov(x, y) / var(y) Δy

    The forecasts of the later stations are updated like x, so H is applied only once.
    """

    is_serial = True
    localizes_by_type = True

    sampling_error_correction: bool | None = option(None, "shrink the regressions on weak correlations; unset: false")

    @model_validator(mode="after")
    def _enough_members(self) -> Self:
        if self.sampling_error_correction and self.members < FEWEST_MEMBERS:
            problem = f"needs at least {FEWEST_MEMBERS} members, since with {self.members} every correlation is noise"
            raise SettingError("sampling_error_correction", f"{problem}; add members, or remove this key")
        return self

    def histogram(self, problem: Problem, observations: CycleObservations) -> Any:
        """The tables of the rank histogram's scalar update, or None for the square root."""
        return None

    def regression_tables(self, problem: Problem, prior: Prior) -> tuple[Any, Array | None]:
        """The kernel's layout and any sampling error correction. Also makes room for Anderson's coupling."""
        layout = _layout(prior.observations.H.network, self.localization)
        if problem.anderson is not None:
            prior.coupling = np.zeros((prior.observations.y.size, *layout.weights.shape[1:]))
        return layout, correction_table(self.members) if self.sampling_error_correction else None

    def analyse_window(self, problem: Problem, priors: list[Prior], rng: np.random.Generator) -> list[Ensemble]:
        (prior,) = priors
        background, observations = prior.background, prior.observations
        layout, correction = self.regression_tables(problem, prior)
        seen, y = _decorrelated(prior.observed, observations)
        H = observations.H
        signs = _signs(H.count) if needs_the_gain(H, self.localization) else None
        nudges = () if signs is None else (observations.decorrelate(signs),)
        update = kernels.serial_update(
            background.mean, background.anomalies, seen.mean, seen.anomalies, y, observations.variance,
            H.index, layout, self.histogram(problem, observations), correction, prior.coupling, *nudges,
        )  # fmt: skip
        influence, m = None, len(background.anomalies)
        if signs is not None:
            influence = (signs * seen_changes(update.rows[m + 1 :], background, prior.observed, H)).sum(axis=0)
        log_likelihood = update.log_likelihood
        if H.correlation is not None:
            log_likelihood -= 0.5 * observations.log_det_correlation
        return [UpdatedEnsemble(update.rows[m].copy(), update.rows[:m], influence, log_likelihood)]

    def learn(self, problem: Problem, state: State, priors: list[Prior]) -> State:
        (prior,) = priors
        if problem.anderson is None or prior.coupling is None:
            return {}
        observations = prior.used.for_spread
        seen, y = _decorrelated(prior.observed, observations)
        blocks = _layout(observations.H.network, self.localization).blocks[observations.H.index]
        evidence = y - seen.mean, seen.variance, observations.variance
        return {"inflation": problem.anderson.updated_serially(state["inflation"], prior.coupling, blocks, *evidence)}


@functools.lru_cache(maxsize=8)
def _signs(count: int) -> Array:
    """[nudge, observation]: each observation is moved by ±1 in one nudge, and the response there is its influence.

    Observations that share a nudge are far apart in the list, and disturb each other's response with random signs.
    """
    signs, order = np.zeros((min(count, _MOST_NUDGES), count)), np.arange(count)
    signs[order % _MOST_NUDGES, order] = np.random.default_rng(0).choice([-1, 1], count)
    return signs


def _decorrelated(observed: Ensemble, observations: CycleObservations) -> tuple[Ensemble, Array]:
    """The forecasts and the observations, combined so that their errors are independent."""
    if observations.H.correlation is None:
        return observed, observations.y
    return Ensemble(
        observations.decorrelate(observed.mean), observations.decorrelate(observed.anomalies)
    ), observations.decorrelate(observations.y)


def _layout(H: Observer, taper: Localization) -> Any:
    """The kernel's tapers from each station to the sites, and to the later stations."""

    def compute() -> Any:
        size = width = H.state_size
        changed, weights = taper.reached(H, Sources.of(H), Targets.of_state(H))
        if H.measures_variables and H.correlation is None:
            columns = H.left  # Each forecast is a variable of the state.
        else:
            columns, width = size + H.index, size + H.index.size
            stations, to_stations = taper.reached(H, Sources.of(H), Targets.of_stations(H))
            changed = np.hstack([changed, size + stations])
            weights = np.hstack([weights, to_stations * (stations > H.index[:, None])])
        return kernels.Layout(columns, *kernels.in_blocks(changed, weights), width + -width % kernels.LANES)

    return H.memo(("serial", taper), compute)
