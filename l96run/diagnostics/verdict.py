"""What the innovations say about a filter, in plain words, with the settings to change.

A deviation counts only if it is both well beyond sampling error and large enough to matter. A setting is suggested
only if the evidence tells its cause from the others; what remains is `unexplained`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from l96run.diagnostics import spread, suggestions
from l96run.diagnostics.divergence import diverged_from, innovations_diverged_from, recovered_by, start_error
from l96run.diagnostics.findings import Finding, Suggestion
from l96run.diagnostics.measures import INTERVALS, Measures, mean_of
from l96run.diagnostics.sample import Sample
from l96run.diagnostics.segments import Estimate, Segments
from l96run.diagnostics.setup import Setup
from l96run.diagnostics.suggestions import to_be_tested
from l96run.diagnostics.suspects import Suspect
from l96run.diagnostics.truth import with_the_truth
from l96run.runtime.arrays import Array, ratio

FEWEST_CYCLES = 40
CYCLES_TO_CLEAR = 80
R_FACTOR = 1.2
WIDEST_HALF_WIDTH = 0.17
SHORTFALL, EXCESS = 0.3, -0.21
BIAS, STATION_BIAS = 0.1, 0.3
"""In standard deviations of the innovation."""
CORRELATION = 0.1
"""Of the observations' errors, between neighbours or from one cycle to the next."""
SYSTEMATIC = 0.25
"""The share of what persists in the innovations that a line in the background's value may account for."""


def _deviates(found: Estimate, expected: float, matters: float) -> bool:
    gap = abs(found.value - expected)
    return gap > matters and gap > INTERVALS * found.margin


def _listed(items: list[str]) -> str:
    return ", ".join(items[:5]) + f" and {len(items) - 5} more" * (len(items) > 5)


def _of_spread(is_short: bool, reason: str, suggestion: Suggestion) -> Finding:
    code = "overconfident" if is_short else "underconfident"
    return Finding.of(code, f"{code.capitalize()} in the background: {reason}.", suggestion)


def _saying_once(sentence: str, findings: list[Finding]) -> list[Finding]:
    earlier = [one for one in findings if sentence in one.text][:-1]
    return [replace(one, text=one.text.replace(f" {sentence}", "")) if one in earlier else one for one in findings]


def _odds(share: float) -> float:
    share = min(max(share, 1e-6), 0.995)
    return share / (1 - share)


@dataclass(frozen=True)
class Case:
    """The evidence on one run. After an overflow, `sample` holds the cycles before it, burn-in or not."""

    sums: Segments
    sample: Sample
    found: Measures
    stations: dict[str, Array]
    setup: Setup

    def verdict(self) -> list[Finding]:
        """The causes come before what they lead to."""
        if self.setup.method["name"] == "none":
            return [Finding("free_run", "This is a free run, so there is no filter to judge.")]
        if self.setup.overflowed == "truth":
            advice = "The method is not at fault: reduce the truth's dt, or check its model's settings."
            return [Finding.of("diverged", f"{self._onset}: the truth overflowed.", Suggestion(advice))]
        return with_the_truth(_saying_once(self.setup.to_test, self._of_innovations()), self.sums, self.setup)

    def _of_innovations(self) -> list[Finding]:
        has_diverged = bool(self.setup.overflowed) or innovations_diverged_from(self.sums) is not None
        if self.found.cycles < FEWEST_CYCLES:
            text = f"Too short to judge: it takes {FEWEST_CYCLES} observed cycles after the burn-in. Raise cycles."
            return [self._diverged([])] if has_diverged else [Finding("too_short", text)]
        if faulty := self._faulty_stations():  # One such station distorts every other statistic.
            return faulty + ([self._diverged(faulty)] if has_diverged else [])

        causes = self._tails() + self._persistent_errors() + self._observation_errors() + self._correlation()
        causes += self._screening(has_diverged) + self._collapse() + self._convergence()
        if has_diverged:
            return [*causes, self._diverged(causes), *self._bias(by_station=False)]
        biases = self._bias(by_station=True)
        findings = causes + biases
        # Most faults let the next innovations be foreseen, as a wrong spread does, so they are mended first.
        if all(one.code in ("heavy_tails", "unconverged") and not one.suggested for one in causes):
            findings += self._local_trouble() or self._response() or self._spread(bool(causes), bool(biases))
        return findings or [self._without_a_cause()]

    @property
    def _onset(self) -> str:
        onset = diverged_from(self.sums, bool(self.setup.overflowed))
        return f"Diverged from cycle {onset}" if onset else "Far overconfident, though the truth shows no divergence"

    def _diverged(self, causes: list[Finding]) -> Finding:
        setup, answered = self.setup, {cause.code for cause in causes if cause.suggested}
        codes = {cause.code for cause in causes}
        recovery = None if setup.overflowed else recovered_by(self.sums)
        seen = "the state overflowed" if setup.overflowed else "it no longer follows the observations"
        seen = f"it follows the observations only after cycle {recovery}" if recovery else seen
        if setup.overflowed and self.sums.cycles < 5:
            closer = "Start closer" if "climate" in setup.config.get("initial", {}) else "Reduce initial.variance"
            suggestion = Suggestion(
                f"So soon, the likely cause is the start or the step. {closer}, or reduce model.dt."
            )
        elif {"collapsed", "faulty_station"} & codes or answered & {"overscreened", "unconverged"}:
            suggestion = Suggestion()
        elif setup.is_ours and not setup.has_static_b and (start := start_error(self.sums)):
            seen += ". It started far off, so the start may be at fault, not the settings"
            suggestion = spread.closer_start(setup, *start)
            if recovery:
                suggestion += Suggestion(f"To judge the rest, diagnose it with a burn-in of {recovery}.")
            elif not suggestion.suggested:
                suggestion += Suggestion("Or help it to catch up.") + spread.more_spread(setup, self.found, True)
        elif self.found.mean.value**2 > self.found.variance.value / 2:
            suggestion = Suggestion("Most of that is a bias, of the instruments or of the model.") + to_be_tested(setup)
        elif setup.has_static_b:
            suggestion = self._new_b()[1] if self.found.cycles >= FEWEST_CYCLES else to_be_tested(setup)
        elif setup.overflowed and not self._was_overconfident():
            suggestion = Suggestion("Until then it followed the observations.") + spread.after_runaway_spread(setup)
        else:
            before = "Before that it had left the observations, with too little spread." * bool(setup.overflowed)
            suggestion = Suggestion(before) + spread.more_spread(setup, self.found, has_diverged=not answered)
        return Finding.of("diverged", f"{self._onset}: {seen}.", suggestion)

    def _is_faulty(self, suspect: Suspect) -> bool:
        return suspect.is_stuck or (not suspect.rivals and self.setup.network.has_peers(self._number(suspect.column)))

    def _faulty_stations(self) -> list[Finding]:
        faulty = list(filter(self._is_faulty, self.found.suspects))
        if not faulty:
            return []
        text = f"Faulty station: {_listed([f'{self._name(one.column)} {one.evidence}' for one in faulty])}."
        text += " A stuck, drifting, biased or misplaced instrument does that." * (not faulty[0].is_stuck)
        suggestion = suggestions.withholding(self.setup, [self._number(one.column) for one in faulty])
        return [Finding.of("faulty_station", text, suggestion)]

    def _local_trouble(self) -> list[Finding]:
        """A suspect that cannot be told from its neighbours, or from a background that is poor just there."""
        if not self.found.suspects:
            return []
        worst = self.found.suspects[0]
        text = (
            f"Unexplained: {self._name(worst.column)} {worst.evidence}. It may be faulty, but so may a neighbour, or "
            "the background may be poor there."
        )
        trials = (suggestions.withholding(self.setup, [self._number(one)]) for one in (worst.column, *worst.rivals))
        return [Finding.of("unexplained", text, to_be_tested(self.setup, *trials))]

    @property
    def _beyond_the_mean(self) -> float:
        """The variance that persists in the innovations; or, if that cannot be seen, that was not assumed."""
        found = self.found
        unforeseen = found.variance.value - 1 - found.mean.value**2
        return unforeseen if math.isnan(found.persistent.value) else found.persistent.value

    def _response(self) -> list[Finding]:
        """A background error covaries with the background by no more than its own variance. A wrong operator does."""
        found, excess = self.found, self.found.variance.value - 1
        is_large = found.response_variance > max(2 * BIAS**2, SYSTEMATIC * self._beyond_the_mean)
        covariance = ratio(found.response_variance, abs(found.response.value))
        if not (is_large and covariance > excess > 0 and _deviates(found.response, 0, 0)):
            return []
        text = (
            f"Unexplained: the innovations follow the value observed, which varies {1 + found.response.value:.2f} "
            "times as much as the background has it. A wrong operator or calibration does that, as does a wrong model."
        )
        return [Finding.of("unexplained", text, to_be_tested(self.setup))]

    @property
    def _errors_persist(self) -> bool:
        """An R that is plainly too large makes innovations persist too, so that is mended first."""
        found = self.found
        is_clear = found.error_memory > 1.5 * CORRELATION and _deviates(found.persistent, 0, 0)
        return is_clear and found.persistent.value > 0 and self._r_factor >= 1

    def _persistent_errors(self) -> list[Finding]:
        if not self._errors_persist:
            return []
        correlation = self.found.persistent.value / (self.found.variance.value - self.found.mean.value**2)
        text = (
            f"Persistent errors: innovations correlate by {correlation:.2f} from one cycle to the next, and it is the "
            "observations' errors that last, which the method takes to be independent."
        )
        advice = Suggestion("That is no sign of too little spread.")
        return [Finding.of("persistent_errors", text, advice + to_be_tested(self.setup))]

    def _was_overconfident(self) -> bool:
        recent = np.s_[-30:]
        size = self.sample.omb[recent] ** 2 / (self.sample.r[recent] + np.nan_to_num(self.sample.hbh[recent]))
        # The last cycles are wild whatever the cause.
        return bool(mean_of(np.minimum(size[:-3], 25)).value > 1.8 * max(1, self._r_factor))

    def _tails(self) -> list[Finding]:
        outliers = self.found.outliers
        if not outliers.are_real or self.setup.assumes_heavy_tails:
            return []
        text = f"Heavy tails: {outliers.share:.1%} of the observations are outliers, beyond 4 standard deviations."
        suggestion = suggestions.against_outliers(self.setup, outliers.share)
        if self.sample.moves:
            text += " With stations that move, bursts of background error look the same."
            suggestion = to_be_tested(self.setup, suggestion)
        return [Finding.of("heavy_tails", text, suggestion)]

    @cached_property
    def _r_factor(self) -> float:
        """The true R over the assumed one; 1 unless it is clearly something else."""
        found = self.found
        factor = found.r_factor.nearest_to(1)
        # The smaller outliers cannot be told from ordinary errors.
        least = 2 if found.outliers.are_real else R_FACTOR
        is_wrong = factor > 0 and not 1 / least < factor < least and abs(factor - 1) > INTERVALS * found.r_factor.margin
        is_known = np.isfinite(self.sample.r).any() and found.cycles >= FEWEST_CYCLES
        return factor if is_wrong and is_known and not self.setup.has_robust("bias_compensation") else 1.0

    def _observation_errors(self) -> list[Finding]:
        factor, noisy, sample = self._r_factor, self.found.noisy, self.sample
        if (factor == 1 and not noisy) or not np.isfinite(sample.r).any():
            return self._noisy(Suggestion("Give it a larger R, or leave it out.")) if noisy else []
        factors = np.full(self.setup.network.is_used.size, factor)
        factors[sample.columns[list(noisy)]] = list(noisy.values())
        is_steady = not (np.fmax.reduce(sample.r) > 1.01 * np.fmin.reduce(sample.r)).any()
        assumed = self.stations.get("r_assumed", sample.r.ravel())
        suggestion = suggestions.new_r(self.setup, assumed, is_steady, factors if noisy else factor)
        findings = self._noisy(suggestion) if noisy else []
        if factor != 1:
            size, mood = ("small", "overconfident") if factor > 1 else ("large", "underconfident")
            errors = "apart from outliers, the errors" if self.found.outliers.are_real else "the errors"
            text = f"R is assumed too {size}: {errors} have {factor:.2g} times its variance, so the filter is {mood}."
            findings.append(Finding.of(f"r_too_{size}", text, Suggestion() if noisy else suggestion))
        return findings

    def _noisy(self, suggestion: Suggestion) -> list[Finding]:
        worst = sorted(self.found.noisy.items(), key=lambda item: -item[1])
        scale = 1 if np.isfinite(self.sample.r).any() else self.found.r_factor.second
        named = [f"{self._name(column)} has {factor / scale:.2g} times" for column, factor in worst]
        text = f"Noisy station: {_listed(named)} the assumed error variance."
        return [Finding.of("noisy_station", text, suggestion)]

    def _number(self, column: int) -> int:
        return int(self.sample.columns[column])

    def _name(self, column: int) -> str:
        return self.setup.network.name(self._number(column))

    def _correlation(self) -> list[Finding]:
        assumed, found = self.setup.neighbour_correlation, self.found.r_correlation
        estimate = found.nearest_to(assumed)
        if not _deviates(Estimate(estimate, found.margin), assumed, CORRELATION):
            return []
        text = f"Correlated errors: neighbouring stations correlate by {estimate:.2f}, but {assumed:.2f} is assumed."
        return [Finding.of("correlated", text, suggestions.new_correlation(self.setup, estimate))]

    def _screening(self, has_diverged: bool) -> list[Finding]:
        share = self.sums.mean("clipped", "present") + self.sums.mean("rejected", "present")
        suggestion = suggestions.wider_clip(self.setup)
        # A diverged filter screens most observations, whatever its clip.
        if not share > 0.3 or (not suggestion.suggested and (has_diverged or self._r_factor > 1)):
            return []
        text = f"{share:.0%} of the observations were clipped or rejected."
        return [
            Finding.of(
                "overscreened",
                text,
                suggestion if suggestion.text else Suggestion("Raise the robust clip or efficiency."),
            )
        ]

    def _collapse(self) -> list[Finding]:
        size = self.sums.running("effective_size", "cycles", 1)[self.sums.first_scored :]
        # Once all particles are copies of one, their weights are equal again: only the spread tells.
        is_spent = self.sums.mean("hbh_assumed") < 0.02 * self.sums.mean("omb_lagged") and self.found.variance.value > 2
        if not self.setup.has_particles or not size.size or not ((size < 2).mean() > 0.1 or is_spent):
            return []
        text = "The particles collapsed: nearly all the weight fell on one of them, or on its copies."
        return [Finding.of("collapsed", text, spread.more_particles(self.setup))]

    def _convergence(self) -> list[Finding]:
        missed, windows = self.sums.total("unconverged"), self.sums.total("windows")
        if not missed > 0.1 * windows:
            return []
        text = f"{missed:.0f} of {windows:.0f} minimisations did not converge."
        return [Finding.of("unconverged", text, suggestions.shorter_window(self.setup))]

    def _bias(self, by_station: bool) -> list[Finding]:
        found, setup = self.found, self.setup
        where = " in observations.assumed.bias" * setup.is_ours
        advice = Suggestion(f"If it is the instruments, give their bias{where}; a biased model looks the same.")
        advice += to_be_tested(setup)
        # The filter takes on a bias until the model pulls it back as fast, and OMB shows only the rest.
        shown = 1 if self.sample.moves else 1 / (1 + max(found.gain, 0) * found.memory / max(1 - found.memory, 0.02))
        if _deviates(found.mean, 0, min(BIAS, STATION_BIAS * shown) * math.sqrt(found.variance.value)):
            mean, half_width = self.sums.estimate(self.sums["omb"], self.sums["present"])
            text = f"Biased: the mean OMB is {mean:+.3g}{f' ± {half_width:.2g}' * math.isfinite(half_width)}, "
            return [Finding.of("biased", text + "and the analysis may have taken on more.", advice)]
        if not by_station or self.sample.moves:
            return []
        stations = self.stations
        means = stations["omb_mean"]
        # With many stations, one of them lies outside the usual interval by chance.
        half_widths = (2 + math.log10(means.size) / 2) * stations["omb_mean_margin"]
        biased = np.abs(means) > np.maximum(STATION_BIAS * np.sqrt(stations["innovation_estimated"]), half_widths)
        biased &= stations["reports"] >= 5 * FEWEST_CYCLES
        if not biased.any():
            return []
        worst = int(np.where(biased, np.abs(means), 0).argmax())
        name = setup.network.name(worst)
        text = f"Biased: {biased.sum()} of the stations, most of all {name}, by {means[worst]:+.2g}."
        return [Finding.of("biased", text, advice)]

    def _is_fed_from_gaps(self) -> bool:
        """Whether errors keep flowing in from unobserved sites, which a static B cannot correct."""
        found, setup = self.found, self.setup
        is_plain = setup.has_static_b and setup.method.get("window", 1) == 1 and "members" not in setup.method
        has_gaps = setup.coverage < 1 and not self.sample.moves
        return is_plain and has_gaps and found.r_factor.first < 0.85 * found.r_factor.second

    def _new_b(self) -> tuple[float, Suggestion]:
        """The factor on a static B, and the suggestion. It allows for a correction of R."""
        found, r_factor = self.found, self._r_factor
        if not found.gain > 0:
            return 1.0, to_be_tested(self.setup)
        best, least = spread.best_gain(found), 1.15
        if self._is_fed_from_gaps():
            # Innovations then persist at any size of B, and a large one shocks the unobserved sites.
            best, least = min(0.7, 0.25 + 1.2 * (1 - found.memory)), 1.7
            best = best if found.memory > 0.85 else max(best, found.gain)
        factor = _odds(best) / _odds(found.gain) * r_factor
        if 1 / (least if r_factor == 1 else 1.7) < factor < (least if r_factor == 1 else 1.7):
            text = "This run shows no better size of B. It may take more stations, or a B that follows the flow."
            return 1.0, Suggestion(text) + to_be_tested(self.setup)
        return factor, spread.scaled_b(self.setup, factor)

    def _spread(self, has_other_fault: bool, is_biased: bool) -> list[Finding]:
        found, setup = self.found, self.setup
        if setup.has_robust("bias_compensation"):
            return []
        if self._is_fed_from_gaps():
            factor, suggestion = self._new_b()
            reason = "a static B cannot correct the unobserved sites, so its size must be a compromise"
            return [] if factor == 1 else [_of_spread(factor > 1, reason, suggestion)]
        is_short, reason = self._wrong_spread(is_alone=not has_other_fault)
        offset = found.mean.value**2
        is_mostly_bias = offset + found.response_variance > (offset + self._beyond_the_mean) / 2
        if not reason or (is_short and is_biased and is_mostly_bias):
            return []
        if setup.has_static_b:
            factor, suggestion = self._new_b()
            is_short = is_short if factor == 1 else factor > 1
        else:
            suggestion = spread.more_spread(setup, found, False) if is_short else spread.less_spread(setup, found)
            if not (is_short or suggestion.suggested) and spread.is_only_cautious(setup, found):
                return []
        if is_short and (doubt := self._doubt()):
            return [Finding.of("unexplained", f"Unexplained: {reason}, {doubt}.", to_be_tested(setup, suggestion))]
        return [_of_spread(is_short, reason, suggestion)]

    @property
    def _falls_short(self) -> bool:
        return self.found.shortfall.value > max(SHORTFALL, INTERVALS * self.found.shortfall.margin)

    def _wrong_spread(self, is_alone: bool) -> tuple[bool, str]:
        """Whether it is too small, and the sign of that; no words if there is none."""
        shortfall, variance = self.found.shortfall, self.found.variance
        if self._falls_short:
            return True, "each analysis falls short, so that the next innovations point the same way"
        if shortfall.value < min(EXCESS - shortfall.margin / 2, -INTERVALS * shortfall.margin):
            return False, "each analysis overshoots, so that the next innovations point the other way"
        return variance.value > 1, self._wrong_size() if is_alone else ""

    @property
    def _has_sizes(self) -> bool:
        return bool(np.isfinite(self.sample.hbh).any() and np.isfinite(self.sample.r).any())

    def _wrong_size(self) -> str:
        variance = self.found.variance
        is_wrong = _deviates(variance, 1, 0.25 + self.found.mean.value**2 if variance.value > 1 else 0.35)
        text = f"the innovations have {variance.value:.2g} times the assumed variance"
        return text if self._has_sizes and is_wrong else ""

    def _doubt(self) -> str:
        """Why what looks like too little spread may be something else; nothing if it is that."""
        found = self.found
        if math.isnan(found.persistent.value) and not self._falls_short:
            return "and with no station seen twice running, too small an R looks the same as too little spread"
        if self._has_sizes and found.variance.value - 1 < found.persistent.value / 2 - found.variance.margin:
            return "yet they are no larger than assumed, as they would be with too little spread"
        return ""

    def _without_a_cause(self) -> Finding:
        found = self.found
        tune = "`l96run tune` compares settings." if self.setup.is_ours else "only another run can show a better one."
        if self._is_fed_from_gaps():
            text = "the innovations persist, as is usual with a static B when sites are unobserved"
            return Finding.of("inconclusive", f"Inconclusive: {text}.", to_be_tested(self.setup))
        if not np.isfinite(self.sample.r).any():
            text = "the innovations show no fault, but without the assumed R their size cannot be judged"
            return Finding("inconclusive", f"Inconclusive: {text}. Add R to the file.")
        half_width = float(ratio(found.variance.margin, found.variance.value))
        if reason := self._wrong_size():
            text = f"Unexplained: {reason}, and they do not show whether R or the spread is the cause."
            return Finding.of("unexplained", text, to_be_tested(self.setup))
        if math.isnan(found.shortfall.value):
            text = "the innovations are about as large as assumed, but nothing here shows whether the gain is right"
            return Finding.of("inconclusive", f"Inconclusive: {text}.", to_be_tested(self.setup))
        if found.cycles < CYCLES_TO_CLEAR or not half_width < WIDEST_HALF_WIDTH:
            text = f"no fault shows, but {found.observations} observations in {found.cycles} cycles could hide one"
            return Finding("inconclusive", f"Inconclusive: {text}. Raise cycles.")
        text = "the innovations match the assumed errors, within sampling error or too closely to matter"
        return Finding("consistent", f"Consistent: {text}. That does not mean optimal; {tune}")
