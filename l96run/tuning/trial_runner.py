"""Runs the trials that a search asks for, and remembers them."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace

from l96run.batch.workers import Workers
from l96run.experiment.run import Progress
from l96run.planning.plan import Plan
from l96run.runtime.errors import InputError, SystemFailure
from l96run.tuning.parameters import ASSUMED, Settings, is_valid, value_at
from l96run.tuning.trial import Fit, Opening, Trial

_OBSERVATIONS_WANTED = 60_000
_CYCLES_WANTED = 500, 3000
_PILOT_CYCLES = 100
_SHORT_BURN_IN, _SHORT_CYCLES = 50, 250
_USUAL_TRIALS = 45
_PILOT: Settings = {
    "method": {"name": "letkf", "members": 20, "localization": {"length": 2.5}},
    "robust": None,
}
_LEARNING_R = {f"{ASSUMED}.adaptive": True, f"{ASSUMED}.memory": 20}
_PILOT_INFLATIONS = (1.1, 1.4, {"name": "rtps", "weight": 0.6})
_GAUSSIAN = {f"{ASSUMED}.error_distribution": "gaussian"}


def cycles_used(plan: Plan) -> int:
    """More would make tuning slower, and hardly better."""
    wanted = _OBSERVATIONS_WANTED // max(1, plan.observing.H.positions.size)
    return min(plan.cycles, min(max(wanted, _CYCLES_WANTED[0]), _CYCLES_WANTED[1]) + max(0, plan.burn_in - 200))


class TrialRunner:
    def __init__(self, plan: Plan, workers: Workers, progress: Progress | None) -> None:
        self._plan, self._workers, self._progress = plan, workers, progress
        self.cycles = cycles_used(plan)
        self._pilot_cycles = min(_PILOT_CYCLES, self.cycles // 10)
        self.burn_in = max(2 * self._pilot_cycles, min(plan.burn_in, self.cycles // 2))
        self.opening = Opening()
        self.trials: dict[tuple[str, bool], tuple[Trial, Fit]] = {}
        self.pilot: Settings | None = None
        self.pilot_error = math.inf
        self._done = 0

    def open_at(self, opening: Opening) -> None:
        self.opening, self.trials = opening, {}

    def own_opening(self) -> Opening:
        """That of a run with no truth to start from."""
        return Opening(variance=self._written_variance())

    def _written_variance(self) -> float | None:
        is_written = value_at(self._plan.source.data, "initial.variance") is not None
        return self._plan.config.initial.variance if is_written else None

    def pilot_opening(self) -> Opening | None:
        """A start as good as one drawn around the truth, from a cautious filter on the first observations."""
        plan, cycles = self._plan, self._pilot_cycles
        settings = _PILOT | ({} if plan.config.assumed_law.name == "gaussian" else _GAUSSIAN)
        pilots = [settings | {"inflation": inflation} for inflation in _PILOT_INFLATIONS]
        if not is_valid(plan, pilots[0]):
            return None
        fits = self.run([Trial(pilot | _LEARNING_R, Opening(), cycles * 2 // 3, cycles) for pilot in pilots])
        self.pilot, fit = min(zip(pilots, fits, strict=True), key=lambda pair: pair[1].error)
        self.pilot_error = fit.error
        if plan.start_rows is not None or fit.ending is None:
            return None
        return replace(fit.ending, variance=max(self._written_variance() or 1.0, fit.ending.variance or 0.0))

    def trial(self, settings: Settings, is_long: bool) -> Trial:
        first = self.opening.cycle
        burn_in = min(self.burn_in, first + _SHORT_BURN_IN) if first else self.burn_in
        if is_long or self.cycles - self.burn_in < 2 * _SHORT_CYCLES:
            return Trial(settings, self.opening, self.burn_in, self.cycles)
        return Trial(settings, self.opening, burn_in, burn_in + _SHORT_CYCLES)

    def evaluate(self, candidates: Sequence[Settings], is_long: bool) -> list[Fit | None]:
        trials = [self.trial(settings, is_long) for settings in candidates]
        keys = [(json.dumps(trial.settings), trial.cycles == self.cycles) for trial in trials]
        new = {key: trial for key, trial in zip(keys, trials, strict=True) if key not in self.trials}
        new = {key: trial for key, trial in new.items() if is_valid(self._plan, trial.settings)}
        self.trials |= zip(new, zip(new.values(), self.run(list(new.values())), strict=True), strict=True)
        return [self.trials[key][1] if key in self.trials else None for key in keys]

    def run(self, trials: list[Trial]) -> list[Fit]:
        fits: dict[int, Fit] = {}
        for done in self._workers.run(trials):
            if done is not None:
                if done.failure is not None:
                    raise (InputError if done.is_bad_input else SystemFailure)(done.failure)
                fits[done.index] = done.result
                self._done += 1
            if self._progress is not None:  # The total is a guess, until the search ends.
                self._progress(self._done, max(_USUAL_TRIALS, math.ceil(1.1 * (self._done + len(trials) - len(fits)))))
        return [fits[index] for index in range(len(trials))]
