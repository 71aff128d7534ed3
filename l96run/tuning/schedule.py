"""The cycles and starts of `tune`'s trials."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from l96run.experiment.blocks import first_rows
from l96run.experiment.nature import open_nature
from l96run.experiment.positions import over_cycles
from l96run.planning.plan import Plan
from l96run.runtime.threads import computing
from l96run.tuning.parameters import Settings, value_at
from l96run.tuning.scores import Fit
from l96run.tuning.search import Failures
from l96run.tuning.trial import Opening, Trial
from l96run.tuning.trial_runner import TrialRunner

_OBSERVATIONS_WANTED = 60_000
_CYCLES_WANTED = 500, 3000
_PILOT_CYCLES = 100
_SHORT_BURN_IN, _SHORT_CYCLES = 50, 250
_OTHER_STARTS = 5
_SLOW_START = 0.1
"""The share of the forecast's error variance that another start may add."""


class Span:
    """The cycles that the search uses. More would make it slower, and hardly better."""

    def __init__(self, plan: Plan) -> None:
        wanted = int(np.clip(_OBSERVATIONS_WANTED // max(1, plan.observing.H.count), *_CYCLES_WANTED))
        self.cycles = min(plan.cycles, wanted + max(0, plan.burn_in - 2 * _PILOT_CYCLES))
        self.pilot_cycles = min(_PILOT_CYCLES, self.cycles // 10)
        self.burn_in = max(2 * self.pilot_cycles, min(plan.burn_in, self.cycles // 2))
        room = self.cycles - 2 * self.burn_in
        self.other_starts = [self.pilot_cycles + room * (index + 1) // _OTHER_STARTS for index in range(_OTHER_STARTS)]


class Schedule:
    """The search's trials all begin at `opening`, and have the `fixed` settings."""

    def __init__(self, runner: TrialRunner, span: Span, opening: Opening | None, own: Opening | None) -> None:
        self.runner, self.span, self.opening, self.own = runner, span, opening, own
        self.fixed: Settings = {}
        self.trials: dict[Fit, Trial] = {}
        """Those of the search, in order."""

    def trial(self, settings: Settings, is_long: bool = True) -> Trial:
        span, first = self.span, self.opening.cycle if self.opening else 0
        if is_long or span.cycles - span.burn_in < 2 * _SHORT_CYCLES:
            return Trial(self.fixed | settings, self.opening, span.burn_in, span.cycles)
        burn_in = min(span.burn_in, first + _SHORT_BURN_IN) if first else span.burn_in
        return Trial(self.fixed | settings, self.opening, burn_in, burn_in + _SHORT_CYCLES)

    def evaluate(self, candidates: Sequence[Settings], is_long: bool) -> list[Fit | None]:
        trials = [self.trial(settings, is_long) for settings in candidates]
        fits = self.runner.fits(trials)
        self.trials |= {fit: trial for fit, trial in zip(fits, trials, strict=True) if fit is not None}
        return fits

    def over_the_record(self, candidates: Sequence[Settings]) -> list[Fit | None]:
        return self.runner.fits([replace(self.trial(one), cycles=self.runner.plan.cycles) for one in candidates])

    def as_assimilated(self, settings: Settings) -> Trial:
        """The run that `assimilate` would make. The settings are all there are: `fixed` is not added."""
        plan = self.runner.plan
        return Trial(settings, self.own, max(plan.burn_in, self.span.burn_in if self.own else 0), plan.cycles)

    def holds_from_its_own_start(self, settings: Settings) -> bool:
        return not any(self._failures(settings, [self.as_assimilated(self.fixed | settings)]))

    def retry(self, settings: Settings) -> Failures:
        """From the config's own start, and from starts like it at later cycles, each to the end of the record."""
        plan, searched = self.runner.plan, self.trial(settings)
        self.runner.fits([searched])
        starts = [
            Opening(one.cycle) if plan.config.initial.climate else replace(one, variance=start_variance(plan))
            for one in self.runner.openings(searched)[:-1]
        ]
        others = [Trial(searched.settings, one, one.cycle + self.span.pilot_cycles, plan.cycles) for one in starts]
        return self._failures(settings, [self.as_assimilated(searched.settings), *others])

    def _failures(self, settings: Settings, retries: list[Trial]) -> Failures:
        reference, *fits = (fit or Fit() for fit in self.runner.fits([self.trial(settings), *retries]))
        is_slow = any(fit.is_worse_than(reference, _SLOW_START) for fit in fits)
        return Failures(sum(fit.falls_off(reference) for fit in fits), is_slow)


def written_variance(plan: Plan) -> float | None:
    return plan.config.initial.variance if value_at(plan.source.data, "initial.variance") is not None else None


def start_variance(plan: Plan) -> float:
    """Of the error of a start that is as uncertain as the config's own."""
    if plan.start_rows is not None and len(plan.start_rows) > 1:
        return float(plan.start_rows.var(axis=0, ddof=1).mean())
    return written_variance(plan) or 1.0


def has_a_misplaced_start(plan: Plan) -> bool:
    """Whether the start is drawn around a file's truth that predicts the first observations worse than their mean."""
    config = plan.config
    if config.nature.file is None or plan.start_rows is not None or config.initial.climate:
        return False
    with computing():
        nature = open_nature(plan)
        block = nature.take(min(plan.cycles, _PILOT_CYCLES))
        y, H = block["observation"], over_cycles(plan.observing.H, first_rows(block, 1))
        if nature.initial_truth is None or np.isnan(y[0]).all():
            return False
        predicted = H(config.model.advance(nature.initial_truth[None], config.observations.every))[0]
        return not np.mean((y[0] - predicted)[~np.isnan(y[0])] ** 2) < np.nanvar(y)
