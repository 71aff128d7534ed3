"""Estimate options of the model: the method works on a longer state, and the rest of the run sees the usual one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from l96run.config.estimate import EstimatedOption, limits_of, option_items
from l96run.experiment.persistence import PersistenceAssimilator
from l96run.experiment.widening import narrowed
from l96run.methods.assimilator import Assimilator
from l96run.methods.base import Estimates, Method, Problem, Start, State
from l96run.models.augmented import Augmented, Parameters
from l96run.observations import CycleObservations, Observer
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError
from l96run.stages.inflate import centred_noise


class EstimatingAssimilator(Assimilator):
    def __init__(self, method: Method, problem: Problem, H: Observer, estimate: dict[str, EstimatedOption]) -> None:
        model, is_localized = problem.model, bool(np.isfinite(method.taper.cutoff))
        self._names = list(option_items(model.settings(), estimate))
        counts = {key: np.size(getattr(model, key)) for key in estimate}
        spreads = {key: one.spreads(counts[key]) for key, one in estimate.items()}
        limits = np.array([limits_of(model, key, gap=1e-3 * spread) for key in estimate for spread in spreads[key]])
        positions = model.grid.points() if is_localized else model.grid.points()[:1]
        self._parameters = Parameters(model, list(estimate), np.concatenate([*spreads.values()]), limits, positions)
        self._floor = np.concatenate([one.floors(counts[key], is_localized) for key, one in estimate.items()])
        augmented = Augmented.model_construct(size=model.size, dt=model.dt, inner=model, parameters=self._parameters)
        self._positions = augmented.positions()
        super().__init__(method, replace(problem, model=augmented))

    def start(self, start: Start) -> State:
        parameters, members = self._parameters, start.ensemble(self.method.ensemble_size or 0)
        draws = centred_noise((len(members), parameters.count), start.rng)
        members = parameters.appended(members, parameters.guess + parameters.unit * draws / draws.std(axis=0, ddof=1))
        state = super().start(Start(parameters.appended(start.mean, parameters.guess), 0.0, start.rng, members))
        if "ensemble" not in state:
            raise InputError(f"estimate: '{self.method.name}' must keep its members as state['ensemble']")
        return state

    def update_start(self, state: State, observations: CycleObservations, rng: np.random.Generator) -> State:
        # Before any forecast, a correlation of an option with the state is chance.
        values = self._parameters.of(state["ensemble"])
        state = super().update_start(state, self._widened(observations), rng)
        return state | {"ensemble": self._parameters.appended(state["ensemble"], values)}

    def step(
        self, state: State, window: Sequence[CycleObservations], rng: np.random.Generator, done: int = 0
    ) -> tuple[State, list[Estimates]]:
        state, estimates = super().step(state, list(map(self._widened, window)), rng, done)
        parameters = self._parameters
        values = parameters.of(state["ensemble"])
        mean, spread = _mean_and_spread(values, state.get("weights"))
        # The forecast adds no spread to an option, so the analyses would shrink it until it stops learning.
        # Inflation, for its part, would let one that the observations hardly see grow without end.
        kept = np.minimum(np.maximum(spread, self._floor), parameters.unit)
        collapsed = spread < 1e-6 * kept
        if collapsed.any():  # Nothing is left to stretch.
            values = np.where(collapsed, mean + kept * centred_noise(values.shape, rng), values)
        values = mean + (values - mean) * np.divide(
            kept, spread, out=np.ones(mean.size), where=~collapsed & (spread > 0)
        )
        history = {f"estimated_{name}": value for name, value in zip(self._names, mean, strict=True)}
        history |= {f"estimated_{name}_spread": value for name, value in zip(self._names, kept, strict=True)}
        state = state | {"ensemble": parameters.appended(state["ensemble"], values)}
        return state, [narrowed(found, self.method, parameters.first) | history for found in estimates]

    def _widened(self, observations: CycleObservations) -> CycleObservations:
        return CycleObservations(observations.H.of_state(self._positions), observations.y, observations.variance)


class EstimatingPersistenceAssimilator(EstimatingAssimilator, PersistenceAssimilator):
    """The method's state is the model's, then the estimated options, and then the stations' errors."""


def _mean_and_spread(values: Array, weights: Array | None) -> tuple[Array, Array]:
    count = len(values)
    weights = np.full(count, 1 / count) if weights is None else weights
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2 * count / (count - 1))
