"""`diagnose --verify`: run an experiment again with each candidate change, and suggest only those that helped."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from l96run.config.yaml_writer import one_line
from l96run.diagnostics.findings import Finding
from l96run.diagnostics.verdict import FEWEST_CYCLES
from l96run.experiment.run import Progress
from l96run.planning.plan import Plan
from l96run.review.diagnosis import Diagnosis
from l96run.review.repetition import plan_of
from l96run.runtime.arrays import Array, ratio
from l96run.runtime.errors import named
from l96run.storage.header import BLEW_UP
from l96run.storage.reader import StoredFile
from l96run.tuning import biases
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
from l96run.tuning.stations import Comparison, faulty_text, find_faulty_stations
from l96run.tuning.trial import Diagnosing, Trial
from l96run.tuning.trial_runner import TrialRunner, running_trials

_USUAL_TRIALS = 15
_ROUNDS = 3
_MOST_STEPS = 6
_MATERIAL = 0.1
"""A share of the forecast's error variance, so 5% of its RMSE."""
_OF_SPREAD = {1: "overconfident", -1: "underconfident", 0: "improvable"}
_OF_R = ("r_too_small", "r_too_large", "noisy_station")
_NO_FAULT = ("consistent", "inconclusive")


@dataclass(frozen=True)
class Change:
    code: str
    """The verdict that it confirms if it helps."""
    seen: str
    settings: Settings
    is_marginal: bool = False
    """Whether it only adjusts a number that nothing speaks against, and so must gain enough to matter."""


Changes = tuple[Change, ...]


def verified(
    stored: StoredFile,
    diagnosis: Diagnosis,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Diagnosis:
    """The diagnosis with tested advice, and with the key `verification`."""
    plan, burn_in = plan_of(stored, named("verify", True)), diagnosis["burn_in"]
    cycles = plan.cycles if stored.status == BLEW_UP else stored.header.completed
    if stored.header.overflowed == "truth" or cycles - burn_in < FEWEST_CYCLES:
        reason = f"it takes {FEWEST_CYCLES} cycles after the burn-in to compare two runs"
        reason = "the truth overflowed" if stored.header.overflowed == "truth" else reason
        findings = [replace(finding, suggested={}) for finding in diagnosis.findings]
        return diagnosis.revised(stored, findings, verification=_record(None, reason))
    plan = replanned(plan, {"cycles": cycles, "burn_in": burn_in})
    with running_trials(plan, cycles - burn_in, [1], jobs, scheduler, progress) as runner:
        runner.usual_count = _USUAL_TRIALS
        verification = _Verification(runner, diagnosis.findings)
        verification.run()
        return diagnosis.revised(stored, verification.verdict(), verification=_record(verification))


def _settings(changes: Changes) -> Settings:
    return {key: value for change in changes for key, value in change.settings.items()}


def _with(changes: Changes, *new: Change) -> Changes:
    """A new change takes the place of earlier values of its keys, and of the keys within them."""
    for change in new:
        blocks = tuple(f"{key}." for key in change.settings)
        rests = (
            replace(old, settings={key: one for key, one in old.settings.items() if not f"{key}.".startswith(blocks)})
            for old in changes
        )
        changes = (*(rest for rest in rests if rest.settings), change)
    return changes


class _Verification:
    def __init__(self, runner: TrialRunner, findings: list[Finding]) -> None:
        self.runner, self.plan = runner, runner.plan
        self.first_findings = self.findings = findings
        """The plain verdicts on the given run, and on the run with the changes that are kept."""
        self.kept: Changes = ()
        self.comparisons: list[Comparison] = []

    def evaluate(self, candidates: Sequence[Settings]) -> list[Fit | None]:
        return self.runner.fits([Trial(one, None, self.plan.burn_in, self.plan.cycles) for one in candidates])

    def fit(self, changes: Changes) -> Fit:
        return self.evaluate([_settings(changes)])[0] or Fit()

    def run(self) -> None:
        self._try_stations()
        diagnosed: Changes = ()
        for _ in range(_ROUNDS):
            for finding in self.findings:
                self._try_finding(finding)
            self._try_biases()
            self._try_parameters()
            self._drop_needless()
            self._step_back_from_the_edge()
            if _settings(self.kept) == _settings(diagnosed):
                return
            # One fault hides another, so the run that is left is diagnosed afresh.
            diagnosed = self.kept
            self.findings = self.runner.findings(Diagnosing(_settings(diagnosed), self.plan.burn_in))
            if all(finding.code in _NO_FAULT for finding in self.findings):
                return

    def _keep_best(self, options: Sequence[Changes], is_good: Callable[[Changes, Fit, Fit], bool]) -> bool:
        """Try each option on top of what is kept, and keep the lowest that is good. Whether there was one."""
        before, *fits = self.evaluate([_settings(_with(self.kept, *option)) for option in ((), *options)])
        before = before or Fit()
        tried = [(option, fit) for option, fit in zip(options, fits, strict=True) if fit and fit is not before]
        self.comparisons += [Comparison(_settings(option), before, fit) for option, fit in tried]
        good = [(option, fit) for option, fit in tried if is_good(option, before, fit)]
        if good:
            self.kept = _with(
                self.kept, *min(good, key=lambda pair: (pair[1].excess_over(before).value, pair[1].score))[0]
            )
        return bool(good)

    def _try_stations(self) -> None:
        codes = {finding.code: finding for finding in self.findings}
        if "noisy_station" in codes and "faulty_station" not in codes:  # With its own R, it is still of some use.
            self._try_finding(codes["noisy_station"])
        parameters = self._parameters()
        found = find_faulty_stations(self.plan, parameters, self._evaluate_on_top)
        self.comparisons += found.comparisons
        if found.faulty:
            self.kept = _with(self.kept, Change("faulty_station", faulty_text(found.faulty), found.withholding))
        by_key = {one.key: one for one in parameters}
        spreads = [tuple(self._moved(by_key[key], value) for key, value in one.items()) for one in found.spreads]
        if self.fit(self.kept).is_diverged:  # Much spread may hide a localization that is too long, or another fault.
            lengths = [self._moved(one, rung) for one in parameters if one.key == LENGTH for rung in one.rungs]
            changes = [
                *lengths,
                *(change for one in self.findings for change in self._proposed(one) if one.code not in _OF_R),
            ]
            spreads += [(*mildest, change) for mildest in spreads[:1] or [()] for change in changes]
        elif found.faulty:
            return
        self._keep_best(spreads, _helps)

    def _evaluate_on_top(self, candidates: Sequence[Settings]) -> list[Fit | None]:
        return self.evaluate([_settings(self.kept) | as_overrides(self.plan.source, one) for one in candidates])

    def _try_finding(self, finding: Finding) -> None:
        if finding.code in _OF_R:
            self._try_r(self._proposed(finding))
        else:
            self._keep_best([(change,) for change in self._proposed(finding)], _helps)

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
        if not changes or self._keep_best([(change,) for change in changes], _has_better_r):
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
        self._keep_best(options, _has_better_r)

    def _try_biases(self) -> None:
        before = self.fit(self.kept)
        earlier = np.array(self._planned().config.observations.assumed.bias or 0.0)
        offsets = [] if before.is_diverged else list(biases.offsets(before))
        offsets = [offset for offset in offsets if not (offset.ndim and self.plan.moves)]
        changes = [_bias_change(earlier + offset) for offset in offsets]
        fits = self.evaluate([_settings(_with(self.kept, change)) for change in changes])
        for offset, fit in zip(offsets, fits, strict=True):
            if fit is not None and fit.excess_over(before).value < 0:
                changes.append(_bias_change(earlier + biases.stretched(offset, before, fit)))
        self._keep_best([(change,) for change in changes], _helps)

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
            if not self._keep_best([(self._moved(parameter, value),) for value in values], _helps):
                break
            earlier, parameter = parameter, self._parameters()[index]
            way = math.copysign(1, parameter.first - earlier.first)
            values = [parameter.moved(parameter.first, step) for step in ((way, 2 * way) if earlier.is_on else steps)]
        return self.kept != start

    def _drop_needless(self) -> None:
        """A later change may have done the work of an earlier one. A new R was not kept for the score."""
        while self.kept:
            # Only a bias for each station can do the work of withholding, which was tested with generous spread.
            sure = _OF_R if isinstance(_settings(self.kept).get(BIAS), list) else (*_OF_R, "faulty_station")
            doubted = [change for change in self.kept if change.code not in sure]
            rests = [tuple(other for other in self.kept if other is not change) for change in doubted]
            after, *fits = self.evaluate([_settings(one) for one in (self.kept, *rests)])
            assert after is not None
            needless = [
                (fit.excess_over(after).value, rest)
                for change, rest, fit in zip(doubted, rests, fits, strict=True)
                if fit is not None and not _helps((change,), fit, after)
            ]
            if not needless:
                return
            self.kept = min(needless, key=lambda pair: pair[0])[1]

    def _step_back_from_the_edge(self) -> None:
        """A value that was found to help may lie just beside those that diverge."""
        for one in self._parameters():
            if one.safer and one.key in _settings(self.kept):
                riskier, safer = (self._moved(one, one.moved(one.first, way * one.safer)) for way in (-0.5, 0.5))
                if self.fit(_with(self.kept, riskier)).falls_off(self.fit(self.kept)):
                    without = self.fit(tuple(change for change in self.kept if one.key not in change.settings))
                    self._keep_best([(safer,)], functools.partial(_still_helps, without))

    def _planned(self) -> Plan:
        return replanned(self.plan, _settings(self.kept))

    def _parameters(self) -> list[Parameter]:
        return offered_parameters(self._planned())

    def _moved(self, parameter: Parameter, value: float) -> Change:
        """Named by where it lies from the value that the run had."""
        value = parameter.rounded(value)
        given = next((one.given for one in offered_parameters(self.plan) if one.key == parameter.key), None)
        way = parameter.spread * (-1 if given is not None and value < given else 1)
        seen = {
            1: "Overconfident: the background needs more variance.",
            -1: "Underconfident: the background needs less variance.",
            0: f"Improvable: another {parameter.key} gives better forecasts.",
        }[way]
        is_suspected = any(finding.code in ("overconfident", "underconfident") for finding in self.first_findings)
        return Change(
            _OF_SPREAD[way], seen, as_overrides(self.plan.source, {parameter.key: value}), not (way and is_suspected)
        )

    def verdict(self) -> list[Finding]:
        """What the given run did, what helped, and what is still wrong then."""
        diverged = [one for one in self.first_findings if one.code == "diverged"]
        findings = [Finding(one.code, one.seen) for one in diverged if self.kept]
        for code in dict.fromkeys(change.code for change in self.kept):
            changes = tuple(change for change in self.kept if change.code == code)
            values = ", ".join(f"{key}: {_short(value)}" for key, value in _settings(changes).items())
            advice = f"Set {values}, which " + ("agrees with the estimate." if code in _OF_R else "helped when tried.")
            findings = [one for one in findings if one.code != code]
            findings.append(Finding(code, f"{changes[-1].seen} {advice}", _settings(changes), seen=changes[-1].seen))
        named_already = {finding.code for finding in findings}
        for one in self.findings:
            if one.code in _NO_FAULT:
                if not self.kept:
                    findings.append(Finding(one.code, f"{one.seen} No change that was tried gained enough to matter."))
            elif self.kept and one.code in _OF_SPREAD.values():
                continue  # The trials have settled the spread.
            elif one.code not in named_already or one.code == "diverged":
                lead_in = "What remains with these changes: " * bool(self.kept)
                findings.append(Finding(one.code, f"{lead_in}{one.seen} No change that was tried removed that."))
        return findings


def _helps(option: Changes, before: Fit, after: Fit) -> bool:
    is_marginal = all(change.is_marginal for change in option)
    return before.is_worse_than(after, _MATERIAL * is_marginal) and (before.is_diverged or not after.is_diverged)


def _still_helps(without: Fit, option: Changes, before: Fit, after: Fit) -> bool:
    return _helps(option, without, after)


def _has_better_r(option: Changes, before: Fit, after: Fit) -> bool:
    if after.is_diverged or not after.excess_over(before).value <= _MATERIAL * before.forecast_variance:
        return before.score == math.inf > after.score and not after.is_diverged
    return _r_error(after) < _r_error(before) or before.is_diverged


def _r_error(fit: Fit) -> float:
    """The mean size of ln(estimated R / assumed R) at the stations."""
    factors = ratio(fit.by_station["r_factor"], fit.by_station["counted"])[fit.is_assimilated]
    return float(np.nanmean(np.abs(np.log(factors.clip(1e-9)))))


def _bias_change(bias: Array) -> Change:
    decimals = 1 - math.floor(math.log10(np.abs(bias).max() or 1))
    seen = (
        "Biased: each station has its own offset." if bias.ndim else f"Biased: the observations are off by {bias:+.2g}."
    )
    return Change("biased", seen, {BIAS: (bias.round(decimals) + 0.0).tolist()})


def _short(value: Any) -> str:
    return (
        f"a value for each of the {len(value)} stations"
        if isinstance(value, list) and len(value) > 10
        else one_line(value)
    )


def _record(verification: _Verification | None, skipped: str | None = None) -> dict[str, Any]:
    """The value of `verification` in --json."""
    record: dict[str, Any] = {
        "skipped": skipped,
        "trials": 0,
        "lead": None,
        "faulty_stations": [],
        "suggested": None,
        "tried": [],
    }
    if verification is None:
        return record
    settings, runner = _settings(verification.kept), verification.runner
    given = verification.plan.config.observations.withhold or ()
    whole = Comparison(settings, verification.fit(()), verification.fit(verification.kept))
    return record | {
        "trials": runner.count,
        "lead": runner.lead,
        "faulty_stations": [station for station in settings.get(WITHHOLD, ()) if station not in given],
        "suggested": _row(whole, settings) if settings else None,
        "tried": [_row(one, settings) for one in dict.fromkeys(verification.comparisons)],
    }


def _row(comparison: Comparison, suggested: Settings) -> dict[str, Any]:
    before, after = comparison.before, comparison.after
    gain = before.excess_over(after)
    numbers = {"omf_square": after.score, "gain": gain.value, "gain_margin": gain.margin, "r_ratio": after.r_factor}
    return {
        "settings": comparison.change,
        **{key: value if math.isfinite(value) else None for key, value in numbers.items()},
        "diverged": after.is_diverged,
        "is_suggested": all(suggested.get(key) == value for key, value in comparison.change.items()),
    }
