"""Where a search stands: the changes that it has kept, and every trial that it has compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from l96run.config.assumed_errors import AssumedErrors
from l96run.planning.plan import Plan
from l96run.tuning.changes import Change, Changes, Must, combined, replanned, settings_of, truth_held
from l96run.tuning.numbers import Number, every_number, is_usual, shortest_useful_length
from l96run.tuning.scores import MATERIAL, Fit
from l96run.tuning.trial import Trial
from l96run.tuning.trial_runner import TrialRunner
from l96run.verdict.findings import Finding, Settings

OF_SPREAD = {1: "overconfident", -1: "underconfident", 0: "improvable"}
SEEN = {
    1: "Overconfident: the background needs more variance.",
    -1: "Underconfident: the background needs less variance.",
    0: "Improvable: other settings give better forecasts.",
}
_OF_METHOD = ("method", "inflation")


@dataclass(frozen=True)
class Scope:
    """What a search may change, and how hard it tries."""

    is_thorough: bool
    """`tune` refines every number and R. `--verify` leaves what is nearly right as it is."""
    over: tuple[str, ...] = ()
    held: tuple[str, ...] = ()
    """Keys, or blocks of keys, that stay as they are."""

    def allows(self, settings: Settings) -> bool:
        blocks = tuple(f"{key}." for key in self.held)
        return not any(
            f"{key}.".startswith(blocks) or any(one.startswith(f"{key}.") for one in blocks) for key in settings
        )


@dataclass(frozen=True)
class Comparison:
    """A trial's settings, and the fit of the trial on which it was based."""

    settings: Settings
    before: Fit
    cycles: int


class Search:
    def __init__(self, runner: TrialRunner, scope: Scope, findings: list[Finding] | None = None) -> None:
        """`findings` are the plain verdict on the given run, if that is known."""
        self.runner, self.plan, self.scope = runner, runner.plan, scope
        self.cycles = self.plan.cycles
        """Of the trials that are run now."""
        self.kept: Changes = ()
        self.trials: dict[Fit, Comparison] = {}
        """In the order in which they were asked for."""
        self.notes: dict[str, str] = {}
        """What the user should know of how the search went, by topic."""
        self._given_findings, self._given = findings, every_number(self.plan)

    def fits(self, options: Sequence[Changes], examined: bool = False) -> list[Fit | None]:
        """The Fit of a trial with each set of changes, or None where the settings are not valid."""
        own = Trial(self.settings(self.kept), self.cycles)
        trials = [Trial(self.settings(one), self.cycles, "examined" if examined else "scored") for one in options]
        # A worker would be idle beside one examined trial, and the verdict is needed next.
        beside = [replace(own, to_be="diagnosed")] if examined and (self.kept or self._given_findings is None) else []
        fits = [one.fit if one else None for one in self.runner.outcomes([own, *trials, *beside])][: 1 + len(trials)]
        for trial, fit in zip((own, *trials), fits, strict=True):
            if fit is not None:
                self.trials.setdefault(fit, Comparison(trial.settings, fits[0] or fit, self.cycles))
        return fits[1:]

    def fit(self, changes: Changes | None = None) -> Fit:
        """The Fit of a trial with these changes; by default, with those that are kept."""
        return self.fits([self.kept if changes is None else changes])[0] or Fit()

    def settings(self, changes: Changes) -> Settings:
        """The changes as settings, less any that repeat a given value, so that equal runs have equal settings."""
        given = {key: number.value for key, number in self._given.items()}
        settings = settings_of(changes)
        same = {key for key in settings if key in given and given[key] == settings[key]}
        return {key: value for key, value in settings.items() if key.removeprefix("nature.") not in same}

    def findings(self, changes: Changes | None = None) -> list[Finding]:
        """The plain verdict on a run with some changes, or else with those that are kept."""
        settings = self.settings(self.kept if changes is None else changes)
        if not settings and self._given_findings is not None:
            return self._given_findings
        (outcome,) = self.runner.outcomes([Trial(settings, self.plan.cycles, "diagnosed")])
        return outcome.findings if outcome else []

    def planned(self, changes: Changes | None = None) -> Plan:
        return replanned(self.plan, self.settings(self.kept if changes is None else changes))

    def errors(self, changes: Changes | None = None) -> list[tuple[slice, AssumedErrors]]:
        """For each type of observation, its stations and the R that is assumed for them."""
        plan = self.planned(changes)
        types, observations = plan.observing.types, plan.config.observations.settings()
        numbers = np.arange(plan.observing.H.count)
        parts = {name: types.stations(name) for name in types.names}
        # A file's variances can be written as a list only if they never change.
        given = np.nan if plan.table is None else np.unique(plan.table.variance)
        is_fixed = np.size(given) == 1
        in_use = plan.observing.assumed_variance(np.full((1, numbers.size), given))[0] if is_fixed else None
        return [
            (part, AssumedErrors.of(observations, numbers[part], name, None if in_use is None else in_use[part]))
            for name, part in parts.items()
        ]

    def every_number(self) -> dict[str, Number]:
        sums = self.fit().sums
        return every_number(self.planned(), sums.mean("increment_square") if sums else 1.0)

    def numbers(self) -> list[Number]:
        """The numbers that the search adjusts, at the values that are kept."""
        plan = self.planned()
        allowed = (one for key, one in self.every_number().items() if self.scope.allows({key: 0}))
        return [one for one in allowed if is_usual(plan, one) or one.key in self.scope.over or self._explains(one)]

    def _explains(self, number: Number) -> bool:
        """Whether it belongs to the cure of a fault, and the score can refine it."""
        changed, role = settings_of(self.kept), number.declared.role
        if role == "clip":
            return self.scope.is_thorough and number.key.rpartition(".")[0] in changed
        return number.key in changed and (role == "parameter" or number.key.endswith(".error_correlation_length"))

    def turned(self, number: Number, value: float) -> Change:
        """The change that gives a number a value. It is named by where that lies from the given value."""
        one, given = number.declared, self._given[number.key].value if number.key in self._given else None
        settings = {number.key: value} | truth_held(self.plan, number.key)
        if one.role in ("localization_length", "floor"):
            block, written = one.key.rpartition(".")[0], number.key.rpartition(".")[0]
            declared = self.plan.declared
            along = declared.assignments(one.key, value) if one.key in declared.numbers else {}
            settings = {key.replace(block, written, 1): item for key, item in along.items()} | settings
        if one.role in ("parameter", "model_noise"):
            seen = (
                f"Model error: the observations are predicted best with {number.key} at {value:g}, not {given or 0:g}."
            )
            return Change("model_error", seen, settings, "matter", is_number=one.role == "model_noise")
        own = {number.key, number.key.rpartition(".")[0]} if one.role == "clip" else {number.key}
        if earlier := next((old for old in self.kept if old.settings.keys() & own and not old.is_number), None):
            return replace(earlier, settings=earlier.settings | settings)
        way = one.spread * (-1 if given is not None and value < given else 1)
        return Change(OF_SPREAD[way], SEEN[way], settings, "matter", is_number=True)

    def as_reference(self, changes: Changes, inflation: float) -> Changes:
        """The changes that concern the data, with a cautious LETKF in place of the method."""
        method = {"name": "letkf", "members": 20, "localization": {"length": 1.25 * shortest_useful_length(self.plan)}}
        of_the_data = tuple(one for one in changes if not any(key.startswith(_OF_METHOD) for key in one.settings))
        return combined(of_the_data, Change("", "", {"method": method, "inflation": inflation}))

    def with_more_spread(self, changes: Changes, steps: float = 1.0) -> Changes:
        numbers = [one for one in self.numbers() if one.declared.spread and (one.is_on or one.safer > 0)]
        return combined(changes, *(self.turned(one, one.moved(steps * one.declared.spread)) for one in numbers))


def passes(must: Must, before: Fit, after: Fit) -> bool:
    """Whether a trial shows what a change must."""
    if after.is_diverged and not before.is_diverged:
        return False
    if must == "not_harm":
        return after.is_scored and not after.costs_more_than(before, MATERIAL / 10)
    gain = before.log_ratio(after)
    if must == "seem_to_help":
        return gain.value > max(gain.margin / 3, MATERIAL / 100 * after.forecast_share)
    # A divergence in a few batches makes the interval wide, however large the gain.
    is_rescued = gain.value > gain.margin / 2 and before.costs_more_than(after, 1.0)
    return is_rescued or before.is_worse_than(after, MATERIAL if must == "matter" else 0)
