"""The steps of a tuning, from the first trial to settings that are no worse than those given."""

import math
from dataclasses import replace

from l96run.tuning.parameters import AssumedR, Parameter, Settings
from l96run.tuning.pilot import Opinion, run_pilot, second_opinion
from l96run.tuning.schedule import Schedule, Span, has_a_misplaced_start
from l96run.tuning.scores import Fit
from l96run.tuning.search import Point, Search, is_impossible_r
from l96run.tuning.stations import find_faulty_stations
from l96run.tuning.trial_runner import TrialRunner

_WRONG_R = 1.2
_PRICE_OF_RIGHT_R = 0.04
"""The share of the forecast's error variance that the correction of a wrong R may add, as the score cannot find R."""


class Tuner:
    """After `run`, it holds the choice and the evidence for it."""

    search: Search
    before: Fit
    after: Fit
    """Of the given and the chosen settings, as `assimilate` would run them."""

    def __init__(self, runner: TrialRunner, span: Span, parameters: list[Parameter], assumed: AssumedR | None) -> None:
        self.runner, self.plan, self.span = runner, runner.plan, span
        self._parameters, self._assumed = parameters, assumed
        self.faulty: list[int] = []
        self.opinion: Opinion | None = None
        self.runaway_r: float | None = None
        """The estimate of R over the given one, if it was too large to be true."""
        self.declined: Settings | None = None
        """What the search chose, if the given settings did better."""
        self._pilot = run_pilot(runner, span)
        # A start that the config gives in full needs no truth, so the search can use it.
        is_given = self.plan.start_rows is not None or self.plan.config.initial.climate
        opening = None if self._pilot is None or is_given else self._pilot.opening
        self.ignores_own_start = opening is not None and has_a_misplaced_start(self.plan)
        self.schedule = Schedule(runner, span, opening, own=opening if self.ignores_own_start else None)

    def run(self, may_withhold: bool) -> None:
        self._survey()
        if may_withhold:
            self._withhold_faulty_stations()
        self._descend()
        schedule, search = self.schedule, self.search
        chosen = search.settings(search.best)
        is_warm = schedule.opening is not schedule.own and not search.fit(search.best).is_diverged
        if is_warm and not schedule.holds_from_its_own_start(chosen):
            schedule.opening, schedule.trials = schedule.own, {}
            self._survey()
            self._descend()
        self._keep_what_is_no_worse()

    def _survey(self) -> None:
        self.search = Search(self._parameters, self._assumed, self.schedule.evaluate)
        self.search.survey()

    def _withhold_faulty_stations(self) -> None:
        search = self.search
        surveyed = search.settings(search.best)
        parameters = [replace(one, given=surveyed.get(one.key)) for one in self._parameters]
        found = find_faulty_stations(
            self.plan, parameters, lambda some: self.schedule.over_the_record([surveyed | one for one in some])
        )
        if found.faulty:
            self.faulty, self.schedule.fixed, self.schedule.trials = found.faulty, found.withholding, {}
            self._survey()

    def _descend(self) -> None:
        search = self.search
        search.descend()
        self.opinion = second_opinion(self._pilot, self.schedule, search) if self._pilot else None
        fit = search.fit(search.best)
        if self._assumed and is_impossible_r(fit) and not (self.opinion and self.opinion.gave_r):
            self.runaway_r = search.best.r_factor * fit.r_factor
            search.run_at(1.0)
        search.choose(self.schedule.retry)

    def _keep_what_is_no_worse(self) -> None:
        """The first of: the search's choice; the given settings with its R; with its stations alone; as they were."""
        search, schedule = self.search, self.schedule
        found = search.best
        options = [(found, schedule.fixed), (search.given, schedule.fixed), (search.given, {})]
        if self._corrects_r(found):
            options.insert(1, (search.rescaled(found.r_factor, search.given), schedule.fixed))
        for point, fixed in options:
            trials = [
                schedule.as_assimilated(one) for one in (search.settings(search.given), fixed | search.settings(point))
            ]
            self.before, self.after = (fit or Fit() for fit in self.runner.fits(trials))
            allowed = _PRICE_OF_RIGHT_R * self.before.forecast_variance if self._corrects_r(point) else 0
            if not self.after.excess_over(self.before).value > allowed:
                break
        if point != found or fixed != schedule.fixed:
            self.declined = search.settings(found)
            search.best, schedule.fixed, self.faulty = point, fixed, self.faulty if fixed else []

    @staticmethod
    def _corrects_r(point: Point) -> bool:
        return abs(math.log(point.r_factor)) > math.log(_WRONG_R)
