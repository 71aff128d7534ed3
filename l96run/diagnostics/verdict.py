"""What the innovations say about a filter, in plain words, with the settings to change.

A departure is reported only if it is both well beyond sampling error and large enough to matter.
"""

import math
from dataclasses import dataclass

import numpy as np

from l96run.diagnostics import suggestions
from l96run.diagnostics.divergence import diverged_from, innovations_diverged_from
from l96run.diagnostics.findings import Finding, Suggestion
from l96run.diagnostics.measures import Measures, mean_of
from l96run.diagnostics.sample import Sample
from l96run.diagnostics.segments import Estimate, Segments
from l96run.diagnostics.setup import Setup
from l96run.runtime.arrays import Array, ratio

FEWEST_CYCLES = 40
CYCLES_TO_CLEAR = 80
MARGINS = 1.5
"""How many 95% margins a departure must exceed. Several things are tested, so one margin would cry wolf."""
R_FACTOR = 1.2
WIDEST_HALF_WIDTH = 0.17
SHORTFALL, EXCESS = 0.3, -0.21
BIAS, STATION_BIAS = 0.1, 0.3
"""In standard deviations of the innovation."""
CORRELATION = 0.1


def _finding(code: str, text: str, suggestion: Suggestion | None = None) -> Finding:
    return Finding.of(code, text, suggestion or Suggestion())


def _departs(found: Estimate, expected: float, matters: float) -> bool:
    gap = abs(found.value - expected)
    return gap > matters and gap > MARGINS * found.margin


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
            suggestion = "The method is not at fault: reduce the truth's dt, or check its model's settings."
            return [
                Finding("diverged", f"Diverged: the truth overflowed by cycle {self.sums.cycles + 1}. {suggestion}")
            ]
        loss = self._loss()
        if self.found.cycles < FEWEST_CYCLES:
            text = f"Too short to judge: it takes {FEWEST_CYCLES} observed cycles after the burn-in. Raise cycles."
            return [self._diverged(loss, [])] if loss else [Finding("too_short", text)]

        causes = self._tails() + self._observation_errors() + self._correlation() + self._screening(bool(loss))
        causes += self._collapse() + self._convergence()
        if loss:
            return [*causes, self._diverged(loss, causes), *self._bias(by_station=False)]
        findings = causes + self._bias(by_station=True) + self._gain(causes)
        return findings or [self._all_clear()]

    def _loss(self) -> str | None:
        if self.setup.overflowed:
            return f"Diverged: the state overflowed at cycle {self.sums.cycles + 1}."
        if (onset := innovations_diverged_from(self.sums)) is not None:
            return f"Diverged from cycle {onset}: overconfident, it no longer follows the observations."
        if (onset := diverged_from(self.sums)) is not None:
            return f"Diverged from cycle {onset}: the truth shows that it is lost, more than the innovations do."
        return None

    def _diverged(self, loss: str, causes: list[Finding]) -> Finding:
        setup, cured = self.setup, {cause.code for cause in causes if cause.suggested}
        if setup.overflowed and self.sums.cycles < 5:
            suggestion = Suggestion(
                "That is too soon for the filter's settings to matter: reduce initial.variance or model.dt."
            )
        elif "collapsed" in {cause.code for cause in causes} or cured & {"overscreened", "unconverged"}:
            suggestion = Suggestion()
        elif setup.has_static_b:
            suggestion = (
                self._new_b()[1] if self.found.cycles >= FEWEST_CYCLES else Suggestion("Check method.background.")
            )
        elif setup.overflowed and not self._was_overconfident():
            suggestion = Suggestion("Until then it followed the observations.") + suggestions.after_runaway_spread(
                setup
            )
        else:
            before = Suggestion(
                "Before that it had lost the observations, with too little spread." * bool(setup.overflowed)
            )
            suggestion = before + suggestions.more_spread(setup, self.found, is_lost=not cured)
        return _finding("diverged", loss, suggestion)

    def _was_overconfident(self) -> bool:
        recent = np.s_[-30:]
        size = self.sample.omb[recent] ** 2 / (self.sample.r[recent] + np.nan_to_num(self.sample.hbh[recent]))
        # The last cycles are wild whatever the cause.
        return bool(mean_of(np.minimum(size[:-3], 25)).value > 1.8 * max(1, self._r_factor()))

    def _tails(self) -> list[Finding]:
        outliers = self.found.outliers
        if not outliers.are_real or self.setup.assumes_heavy_tails:
            return []
        text = f"Heavy tails: {outliers.share:.1%} of the observations are outliers, beyond 4 standard deviations."
        return [_finding("heavy_tails", text, suggestions.against_outliers(self.setup, outliers.share))]

    def _r_factor(self) -> float:
        """The true R over the assumed one; 1 unless it is clearly something else."""
        found = self.found
        factor = found.r_factor.nearest_to(1)
        # The smaller outliers cannot be told from ordinary errors.
        least = 2 if found.outliers.are_real else R_FACTOR
        is_wrong = factor > 0 and not 1 / least < factor < least and abs(factor - 1) > MARGINS * found.r_factor.margin
        is_known = np.isfinite(self.sample.r).any() and found.cycles >= FEWEST_CYCLES
        return factor if is_wrong and is_known and not self.setup.has_robust("bias_compensation") else 1.0

    def _observation_errors(self) -> list[Finding]:
        factor, noisy, sample = self._r_factor(), self.found.noisy, self.sample
        if (factor == 1 and not noisy) or not np.isfinite(sample.r).any():
            return self._noisy(Suggestion("Give it a larger R, or leave it out.")) if noisy else []
        factors = np.full(self.setup.stations.size, factor)
        factors[sample.columns[list(noisy)]] = list(noisy.values())
        is_steady = not (np.fmax.reduce(sample.r) > 1.01 * np.fmin.reduce(sample.r)).any()
        suggestion = suggestions.new_r(self.setup, self.stations["r_assumed"], is_steady, factors if noisy else factor)
        findings = self._noisy(suggestion) if noisy else []
        if factor != 1:
            size, mood = ("small", "overconfident") if factor > 1 else ("large", "underconfident")
            text = f"R is assumed too {size}: the errors have {factor:.2g} times its variance, so the filter is {mood}."
            findings.append(_finding(f"r_too_{size}", text, None if noisy else suggestion))
        return findings

    def _noisy(self, suggestion: Suggestion) -> list[Finding]:
        worst = sorted(self.found.noisy.items(), key=lambda item: -item[1])
        scale = 1 if np.isfinite(self.sample.r).any() else self.found.r_factor.second
        named = [f"{self._name(self.sample.columns[column])} ({factor / scale:.2g} times)" for column, factor in worst]
        rest = f" and {len(named) - 5} more" if len(named) > 5 else ""
        text = f"Noisy station: the errors have more variance than assumed at {', '.join(named[:5])}{rest}."
        return [_finding("noisy_station", text, suggestion)]

    def _name(self, index: int) -> str:
        return f"station {self.setup.names[index]}" if self.setup.names else f"station {self.setup.stations[index]:g}"

    def _correlation(self) -> list[Finding]:
        assumed, found = self.setup.neighbour_correlation, self.found.r_correlation
        estimate = found.nearest_to(assumed)
        if not _departs(Estimate(estimate, found.margin), assumed, CORRELATION):
            return []
        text = f"Correlated errors: neighbouring stations correlate by {estimate:.2f}, but {assumed:.2f} is assumed."
        return [_finding("correlated", text, suggestions.new_correlation(self.setup, estimate))]

    def _screening(self, is_lost: bool) -> list[Finding]:
        share = self.sums.mean("clipped", "present") + self.sums.mean("rejected", "present")
        suggestion = suggestions.wider_clip(self.setup)
        # A lost filter screens most reports, whatever its clip.
        if not share > 0.3 or (not suggestion.suggested and (is_lost or self._r_factor() > 1)):
            return []
        text = f"{share:.0%} of the observations were clipped or rejected."
        return [
            _finding(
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
        return [_finding("collapsed", text, suggestions.more_particles(self.setup))]

    def _convergence(self) -> list[Finding]:
        missed, windows = self.sums.total("unconverged"), self.sums.total("windows")
        if not missed > 0.1 * windows:
            return []
        text = f"{missed:.0f} of {windows:.0f} minimisations did not converge."
        return [_finding("unconverged", text, suggestions.shorter_window(self.setup))]

    def _bias(self, by_station: bool) -> list[Finding]:
        suggestion = "Correct the observations; if it is the model that is biased, "
        suggestion += (
            "try robust: bias_compensation." if self.setup.is_ours and not self.setup.has_particles else "correct that."
        )
        if _departs(self.found.mean, 0, BIAS * math.sqrt(self.found.variance.value)):
            offset = self.sums.mean("omb", "present")
            return [Finding("biased", f"Biased: the observations lie {offset:+.2g} from the background. {suggestion}")]
        stations = self.stations
        means = stations["omb_mean"]
        # With many stations, one of them passes the usual margin by chance.
        margins = (2 + math.log10(means.size) / 2) * stations["omb_mean_margin"]
        biased = np.abs(means) > np.maximum(STATION_BIAS * np.sqrt(stations["innovation_estimated"]), margins)
        biased &= stations["reports"] >= 5 * FEWEST_CYCLES
        if not (by_station and biased.any()):
            return []
        worst = int(np.where(biased, np.abs(means), 0).argmax())
        text = f"Biased: {biased.sum()} of the stations, most of all {self._name(worst)}, by {means[worst]:+.2g}."
        return [Finding("biased", f"{text} {suggestion}")]

    def _is_fed_from_gaps(self) -> bool:
        """Whether errors keep flowing in from unobserved sites, which a static B cannot correct."""
        found, setup = self.found, self.setup
        is_plain = setup.has_static_b and setup.method.get("window", 1) == 1 and "members" not in setup.method
        return is_plain and setup.coverage < 1 and found.r_factor.first < 0.85 * found.r_factor.second

    def _new_b(self) -> tuple[float, Suggestion]:
        """The factor on a static B, and the cure. It allows for a correction of R."""
        found, r_factor = self.found, self._r_factor()
        if not found.gain > 0:
            return 1.0, Suggestion("Check method.background.")
        best, least = suggestions.best_gain(found), 1.15
        if self._is_fed_from_gaps():
            # Innovations then persist at any size of B, and a large one shocks the unobserved sites.
            best, least = min(0.7, 0.25 + 1.2 * (1 - found.memory)), 1.7
            best = best if found.memory > 0.85 else max(best, found.gain)
        factor = _odds(best) / _odds(found.gain) * r_factor
        if 1 / (least if r_factor == 1 else 1.7) < factor < (least if r_factor == 1 else 1.7):
            text = "Another size of B would not help: observe more sites, or use a method whose B follows the flow."
            return 1.0, Suggestion(text * (r_factor == 1))
        return factor, suggestions.scaled_b(self.setup, factor)

    def _gain(self, causes: list[Finding]) -> list[Finding]:
        """A wrong R changes the size of the innovations. A wrong gain lets the next ones be foreseen."""
        found, setup = self.found, self.setup
        is_disturbed = any(cause.suggested and not cause.code.startswith("r_too") for cause in causes)
        if is_disturbed or setup.has_robust("bias_compensation") or any(one.code == "collapsed" for one in causes):
            return []
        shortfall, variance = found.shortfall, found.variance
        has_sizes = np.isfinite(self.sample.hbh).any() and np.isfinite(self.sample.r).any() and not causes
        if self._is_fed_from_gaps():
            sign, reason = 0, "a static B cannot correct the unobserved sites, so its size must be a compromise"
        elif shortfall.value > max(SHORTFALL, MARGINS * shortfall.margin):
            sign, reason = 1, f"the next innovations ask for increments {1 + shortfall.value:.2g} times as large"
        elif shortfall.value < min(EXCESS - shortfall.margin / 2, -MARGINS * shortfall.margin):
            sign, reason = -1, f"the next innovations take back {min(1, -shortfall.value):.0%} of each increment"
        elif has_sizes and _departs(variance, 1, 0.25 + found.mean.value**2 if variance.value > 1 else 0.35):
            sign, reason = (
                np.sign(variance.value - 1),
                f"innovations have {variance.value:.2g} times the assumed variance",
            )
        else:
            return []

        if setup.has_static_b:
            factor, suggestion = self._new_b()
            if factor == 1 and (causes or sign == 0):
                return []
            sign = np.sign(factor - 1) or sign
        else:
            suggestion = (
                suggestions.more_spread(setup, found, is_lost=False)
                if sign > 0
                else suggestions.less_spread(setup, found)
            )
            if not suggestion.text and setup.listed("inflation"):
                return []
        code = "overconfident" if sign > 0 else "underconfident"
        return [_finding(code, f"{code.capitalize()} in the background: {reason}.", suggestion)]

    def _all_clear(self) -> Finding:
        found = self.found
        tune = "`l96run tune` compares settings." if self.setup.is_ours else "only another run can show a better one."
        if self._is_fed_from_gaps():
            text = "the innovations persist, as they do with a static B of any size when sites are unobserved"
            return Finding("inconclusive", f"Inconclusive: {text}. One run cannot tell the best size; {tune}")
        if not np.isfinite(self.sample.r).any():
            text = "the innovations show no fault, but without the assumed R their size cannot be judged"
            return Finding("inconclusive", f"Inconclusive: {text}. Add R to the file.")
        margin = float(ratio(found.variance.margin, found.variance.value))
        if found.cycles < CYCLES_TO_CLEAR or not margin < WIDEST_HALF_WIDTH:
            text = f"no fault shows, but {found.reports} reports in {found.cycles} cycles could hide one"
            return Finding("inconclusive", f"Inconclusive: {text}. Raise cycles.")
        text = "the innovations match the assumed errors, within sampling error or too closely to matter"
        return Finding("consistent", f"Consistent: {text}. That does not mean optimal; {tune}")
