"""The search of `diagnose --verify`: stations, the plain verdict's ideas, biases, and then the method's numbers."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from l96run.diagnostics.findings import Finding
from l96run.planning.plan import Plan
from l96run.runtime.arrays import Array
from l96run.tuning import biases
from l96run.tuning.changes import OF_R, OF_SPREAD, Change, Changes, combined, has_better_r, helps, settings_of
from l96run.tuning.parameters import (
    BIAS,
    LENGTH,
    WITHHOLD,
    Parameter,
    Settings,
    as_overrides,
    offered_parameters,
    replanned,
)
from l96run.tuning.scores import Fit
from l96run.tuning.stations import Comparison, StationSearch, faulty_text, find_faulty_stations, with_more_spread
from l96run.tuning.trial import Diagnosing, Trial
from l96run.tuning.trial_runner import TrialRunner

_ROUNDS = 3
_MOST_STEPS = 6
_FEW_STATIONS = 3
_INCONSISTENT = 1.15
"""A ratio of the assumed innovation variance to the actual one."""
_SEEN = {
    1: "Overconfident: the background needs more variance.",
    -1: "Underconfident: the background needs less variance.",
    0: "Improvable: other settings give better forecasts.",
}


class Verifier:
    def __init__(self, runner: TrialRunner, findings: list[Finding]) -> None:
        self.runner, self.plan = runner, runner.plan
        self.first_findings = self.findings = findings
        """The plain verdicts on the given run, and on the run with the changes that are kept."""
        self.kept: Changes = ()
        self.comparisons: list[Comparison] = []
        self.settings: dict[Fit, Settings] = {}

    def evaluate(self, candidates: Sequence[Settings]) -> list[Fit | None]:
        fits = self.runner.fits([Trial(one, None, self.plan.burn_in, self.plan.cycles) for one in candidates])
        self.settings |= {fit: one for fit, one in zip(fits, candidates, strict=True) if fit is not None}
        return fits

    def fit(self, changes: Changes) -> Fit:
        return self.evaluate([settings_of(changes)])[0] or Fit()

    def first_analysis(self) -> list[Array]:
        """That of the given run, unless it overflows. A run with more spread goes beside it, as it is needed next."""
        self._evaluate_on_top([{}, with_more_spread(self._parameters())])
        openings = self.runner.openings(Trial({}, None, self.plan.burn_in, self.plan.cycles))
        return [opening.estimate for opening in openings[:1] if opening.estimate is not None]

    def run(self) -> None:
        self._try_stations()
        diagnosed: Changes = ()
        for _ in range(_ROUNDS):
            for finding in self.findings:
                self._try_finding(finding)
            self._try_biases()
            self._retry_stations()
            self._try_parameters()
            self._drop_needless()
            self._step_back_from_the_edge()
            if settings_of(self.kept) == settings_of(diagnosed):
                return
            # One fault hides another, so the run that is left is diagnosed afresh.
            diagnosed = self.kept
            self.findings = self.runner.findings(Diagnosing(settings_of(diagnosed), self.plan.burn_in))
            is_accused = set(self._accused()) - set(settings_of(self.kept).get(WITHHOLD, ()))
            if not (is_accused or any(map(self._proposed, self.findings))):
                return

    def _keep_best(self, options: Sequence[Changes], is_good: Callable[[Changes, Fit, Fit], bool]) -> bool:
        """Try each option on top of what is kept, and keep the lowest that is good. Whether there was one."""
        before, *fits = self.evaluate([settings_of(combined(self.kept, *option)) for option in ((), *options)])
        before = before or Fit()
        tried = [(option, fit) for option, fit in zip(options, fits, strict=True) if fit and fit is not before]
        self.comparisons += [Comparison(settings_of(option), before, fit) for option, fit in tried]
        good = [(option, fit) for option, fit in tried if is_good(option, before, fit)]
        if good:
            best, _ = min(good, key=lambda pair: (pair[1].excess_over(before).value, pair[1].score))
            self.kept = combined(self.kept, *best)
        return bool(good)

    def _try_stations(self) -> None:
        codes = {finding.code: finding for finding in self.findings}
        if "noisy_station" in codes and "faulty_station" not in codes:  # With its own R, it is still of some use.
            self._try_finding(codes["noisy_station"])
        parameters = self._parameters()
        found = self._withhold_faulty(self._accused())
        if not found.faulty or self.fit(self.kept).is_diverged:
            self._try_spreads(parameters, found.spreads)

    def _accused(self) -> list[int]:
        """The stations that are withheld by now, and those that the plain verdict suspects."""
        ideas = [one for finding in self.findings for one in (finding.suggested, *finding.untested)]
        return [station for one in (settings_of(self.kept), *ideas) for station in one.get(WITHHOLD, ())]

    def _withhold_faulty(self, accused: Sequence[int]) -> StationSearch:
        found = find_faulty_stations(self.plan, self._parameters(), self._evaluate_on_top, accused)
        self.comparisons += found.comparisons
        if found.faulty:
            self.kept = combined(self.kept, Change("faulty_station", faulty_text(found.faulty), found.withholding))
        return found

    def _retry_stations(self) -> None:
        """A fault of all stations, such as outliers or biases, can hide a faulty one, or make a good one look so."""
        others = tuple(change for change in self.kept if change.code != "faulty_station")
        if (accused := self._accused()) and any(change.code not in OF_SPREAD.values() for change in others):
            self.kept = others
            self._withhold_faulty(accused)

    def _try_spreads(self, parameters: list[Parameter], tried: list[Settings]) -> None:
        by_key = {one.key: one for one in parameters}
        spreads = [tuple(self._moved(by_key[key], value) for key, value in one.items()) for one in tried]
        if self.fit(self.kept).is_diverged:  # Much spread may hide a localization that is too long, or another fault.
            lengths = [self._moved(one, rung) for one in parameters if one.key == LENGTH for rung in one.rungs]
            others = [change for one in self.findings if one.code not in OF_R for change in self._proposed(one)]
            spreads += [(*mildest, change) for mildest in spreads[:1] or [()] for change in (*lengths, *others)]
        self._keep_best(spreads, helps)

    def _evaluate_on_top(self, candidates: Sequence[Settings]) -> list[Fit | None]:
        return self.evaluate([settings_of(self.kept) | as_overrides(self.plan.source, one) for one in candidates])

    def _try_finding(self, finding: Finding) -> None:
        if finding.code in OF_R:
            self._try_r(self._proposed(finding))
        else:
            self._keep_best([(change,) for change in self._proposed(finding)], helps)

    def _proposed(self, finding: Finding) -> list[Change]:
        """What the plain verdict suggests, or would if it dared, without the numbers that are searched anyway."""
        searched = as_overrides(self.plan.source, dict.fromkeys(one.key for one in self._parameters()))
        return [
            Change(finding.code, finding.seen, one)
            for one in (finding.suggested, *finding.untested)
            if not one.keys() & {WITHHOLD, BIAS}
            and not all(key in searched and isinstance(value, float) for key, value in one.items())
        ]

    def _try_r(self, changes: list[Change]) -> None:
        """The score cannot find R. A new R must agree better with its estimate, and not cost enough to matter."""
        if not changes or self._keep_best([(change,) for change in changes], has_better_r):
            return
        # A wrong R may have made up for a wrong spread, which must then move with it.
        stretch = math.log(max(self.fit(self.kept).r_factor, 1e-9))
        moves = [
            (one, steps)
            for one in self._parameters()
            if one.spread and one.is_on
            for steps in ([stretch / one.step] if one.is_variance else [one.spread, -one.spread])
        ]
        options = [(changes[0], self._moved(one, one.moved(one.first, steps))) for one, steps in moves]
        self._keep_best(options, has_better_r)

    def _try_biases(self) -> None:
        before = self.fit(self.kept)
        earlier = np.array(self._planned().config.observations.assumed.bias or 0.0)
        offsets = [] if before.is_diverged else list(biases.offsets(before))
        offsets = [offset for offset in offsets if not (offset.ndim and self.plan.moves)]
        changes = [_bias_change(earlier + offset) for offset in offsets]
        fits = self.evaluate([settings_of(combined(self.kept, change)) for change in changes])
        for offset, fit in zip(offsets, fits, strict=True):
            if fit is not None and fit.excess_over(before).value < 0:
                changes.append(_bias_change(earlier + biases.stretched(offset, before, fit)))
        self._keep_best([(change,) for change in changes], helps)

    def _try_parameters(self) -> None:
        """Each in turn, until a whole turn changes none."""
        count, unchanged = len(self._parameters()), 0
        for turn in range(_MOST_STEPS * count):
            unchanged = 1 if self._search_along(turn % count) else unchanged + 1
            if unchanged >= count:
                return

    def _search_along(self, index: int) -> bool:
        start, steps = self.kept, (1.0, -1.0)
        parameter = self._parameters()[index]
        values = [parameter.moved(parameter.first, step) for step in steps]
        if not parameter.is_on or self.fit(self.kept).is_diverged:  # There is no slope to follow.
            values = [*parameter.rungs, *values * parameter.is_on]
        for _ in range(_MOST_STEPS):
            if not self._keep_best([(self._moved(parameter, value),) for value in values], helps):
                break
            earlier, parameter = parameter, self._parameters()[index]
            way = math.copysign(1, parameter.first - earlier.first)
            values = [parameter.moved(parameter.first, step) for step in ((way, 2 * way) if earlier.is_on else steps)]
        return self.kept != start

    def _drop_needless(self) -> None:
        """A later change may have done the work of an earlier one. R and the stations have tests of their own."""
        while self.kept:
            doubted = [change for change in self.kept if change.code not in (*OF_R, "faulty_station")]
            rests = [tuple(other for other in self.kept if other is not change) for change in doubted]
            after, *fits = self.evaluate([settings_of(one) for one in (self.kept, *rests)])
            assert after is not None
            needless = [
                (fit.excess_over(after).value, rest)
                for change, rest, fit in zip(doubted, rests, fits, strict=True)
                if fit is not None and not helps((change,), fit, after)
            ]
            if not needless:
                return
            self.kept = min(needless, key=lambda pair: pair[0])[1]

    def _step_back_from_the_edge(self) -> None:
        """A value that was found to help may lie just beside those that diverge."""
        for one in self._parameters():
            if one.safer and one.key in settings_of(self.kept):
                riskier, safer = (self._moved(one, one.moved(one.first, way * one.safer)) for way in (-0.5, 0.5))
                if self.fit(combined(self.kept, riskier)).falls_off(self.fit(self.kept)):
                    without = self.fit(tuple(change for change in self.kept if one.key not in change.settings))
                    self._keep_best([(safer,)], functools.partial(_still_helps, without))

    def _planned(self) -> Plan:
        return replanned(self.plan, settings_of(self.kept))

    def _parameters(self) -> list[Parameter]:
        return offered_parameters(self._planned())

    def _moved(self, parameter: Parameter, value: float) -> Change:
        """Named by where it lies from the value that the run had."""
        value = parameter.rounded(value)
        given = next((one.given for one in offered_parameters(self.plan) if one.key == parameter.key), None)
        way = parameter.spread * (-1 if given is not None and value < given else 1)
        is_suspected = not 1 / _INCONSISTENT < self.fit(()).mean("assumed", "omb_square") < _INCONSISTENT
        settings = as_overrides(self.plan.source, {parameter.key: value})
        is_marginal = not (way and is_suspected)
        if is_marginal and not any(finding.code in OF_SPREAD.values() for finding in self.first_findings):
            way = 0
        return Change(OF_SPREAD[way], _SEEN[way], settings, is_marginal)


def _still_helps(without: Fit, option: Changes, before: Fit, after: Fit) -> bool:
    return helps(option, without, after)


def _bias_change(bias: Array) -> Change:
    decimals = 1 - math.floor(math.log10(np.abs(bias).max() or 1))
    bias = bias.round(decimals) + 0.0
    if not bias.ndim:
        seen = f"the observations are off by {bias:+g}"
    elif np.count_nonzero(bias) <= _FEW_STATIONS:
        seen = ", ".join(f"station {station} is off by {bias[station]:+g}" for station in np.flatnonzero(bias))
    else:
        seen = "each station has its own offset"
    return Change("biased", f"Biased: {seen}.", {BIAS: bias.tolist()})
