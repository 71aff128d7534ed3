"""What the innovations alone say about a filter, in plain words, with the setting to change.

A departure is reported only if it is both well beyond sampling error and large enough to matter.
"""

import math
from dataclasses import dataclass

import numpy as np

from l96run.arrays import Array, ratio
from l96run.diagnostics.divergence import innovations_diverged_from
from l96run.diagnostics.segments import Estimate, Segments

FEWEST_CYCLES = 40
MARGINS = 1.5
"""How many 95% margins a departure must exceed. Several things are tested, so one margin would cry wolf."""
R_FACTOR = 1.15
AUTOCORRELATION = 0.05
CONSISTENCY = 0.1
BIAS = 0.1
STATION_BIAS = 0.3
"""Both in standard deviations of the innovation."""
CORRELATION = 0.1
KURTOSIS = 4.5


@dataclass(frozen=True)
class Finding:
    code: str
    text: str


@dataclass(frozen=True)
class Setting:
    """What the verdict may know of a run besides its innovations."""

    assimilates: bool
    has_static_b: bool
    has_ensemble: bool
    robust: frozenset[str]
    r_is_uniform: bool
    neighbour_gap: float
    neighbour_correlation: float
    """As assumed."""


@dataclass(frozen=True)
class Measures:
    variance: Estimate
    mean: Estimate
    autocorrelation: Estimate
    r: Estimate
    """The Desroziers estimate, less the part that persists from cycle to cycle and so is the background's."""
    r_correlation: Estimate
    change_correlation: Estimate
    kurtosis: Estimate


def measures(sums: Segments) -> Measures:
    present = sums["present"]
    variance, mean = sums.estimate(sums["innovation_estimated"], present), sums.estimate(sums["omb"], present)
    bias_square = mean.value * mean.value
    lagged = sums.estimate(sums["omb_lagged"], sums["present_lagged"])
    r = sums.estimate(sums["r_estimated"], present)
    if math.isfinite(lagged.margin):
        r = Estimate(r.value - lagged.value, math.hypot(r.margin, lagged.margin))
    scaled_bias = sums.mean("scaled_omb", "present")

    def relative(name: str, per: str, offset: float, scale: float) -> Estimate:
        found = sums.estimate(sums[name], sums[per])
        return Estimate(float(ratio(found.value - offset, scale)), float(ratio(found.margin, abs(scale))))

    change, offset = sums.mean("change_square", "changes"), scaled_bias * scaled_bias
    return Measures(
        variance=variance,
        mean=mean,
        autocorrelation=relative("omb_lagged", "present_lagged", bias_square, variance.value - bias_square),
        r=r,
        r_correlation=relative("scaled_r_neighbour", "pairs", offset, sums.mean("scaled_r", "present") - offset),
        change_correlation=relative("change_neighbour", "change_pairs", 0, change),
        kurtosis=relative("change_fourth", "changes", 0, change * change),
    )


def _departs(found: Estimate, expected: float, matters: float) -> bool:
    gap = abs(found.value - expected)
    return gap > matters and gap > MARGINS * found.margin


def verdict(sums: Segments, stations: dict[str, Array], setting: Setting, blew_up: bool) -> list[Finding]:
    if not setting.assimilates:
        return [Finding("free_run", "This is a free run, so there is no filter to judge.")]
    onset = innovations_diverged_from(sums)
    findings = []
    if blew_up:
        cure = "Lower the inflation, observe more sites, or reduce model.dt."
        findings.append(Finding("diverged", f"Diverged: the state overflowed at cycle {sums.cycles + 1}. {cure}"))
    elif onset is not None:
        text = f"Diverged from cycle {onset}: overconfident, it no longer follows the observations."
        findings.append(Finding("diverged", f"{text} {_more_spread(setting)}"))
    if sums.cycles - sums.burn_in < FEWEST_CYCLES or not sums.total("present") >= FEWEST_CYCLES:
        text = f"Too short to judge: it takes {FEWEST_CYCLES} observed cycles after the burn-in. Raise cycles."
        return findings or [Finding("too_short", text)]

    found, is_lost = measures(sums), bool(findings)
    tails = _heavy_tails(found, setting)
    findings = tails + findings + _correlation(found, setting, is_lost)
    if not is_lost:
        findings += _bias(found, stations) + _screening(sums)
        # Outliers swamp every variance, and bias compensation departs from them on purpose.
        if not tails and "bias_compensation" not in setting.robust:
            findings += _variances(found, sums, setting)
    if sums.total("unconverged") > 0.1 * sums.total("windows"):
        text = f"{sums.total('unconverged'):.0f} of {sums.total('windows'):.0f} minimisations did not converge."
        findings.append(Finding("unconverged", f"{text} Shorten method.window, or allow more iterations."))
    text = "Consistent: the innovations match the assumed errors, within sampling error or too closely to matter."
    return findings or [Finding("consistent", text)]


def _more_spread(setting: Setting) -> str:
    if setting.has_static_b:
        return "Enlarge B (method.background), or observe more sites."
    localize = "; shorten method.localization.length, or add members" if setting.has_ensemble else ""
    return f"Raise inflation.factor or set inflation: adaptive{localize}."


def _heavy_tails(found: Measures, setting: Setting) -> list[Finding]:
    if not (found.kurtosis.value > KURTOSIS and found.kurtosis.value - found.kurtosis.margin > 3):
        return []
    handled = setting.robust & {"huber", "reject"}
    cure = "The robust update limits them, but they inflate the variances." if handled else "Set robust: huber."
    text = f"Heavy tails: the observations hold outliers (kurtosis {found.kurtosis.value:.1f}, against 3)."
    return [Finding("heavy_tails", f"{text} {cure}")]


def _correlation(found: Measures, setting: Setting, is_lost: bool) -> list[Finding]:
    assumed, by_change = setting.neighbour_correlation, found.change_correlation
    if is_lost:
        estimate, is_wrong = by_change.value, _departs(by_change, assumed, 2.5 * CORRELATION)
    else:
        estimate = found.r_correlation.value
        confirmed = math.isnan(by_change.value) or abs(by_change.value - assumed) > CORRELATION
        is_wrong = confirmed and _departs(found.r_correlation, assumed, CORRELATION)
    if not is_wrong or not setting.neighbour_gap > 0:
        return []
    length = -setting.neighbour_gap / math.log(min(estimate, 0.99)) if estimate > CORRELATION else 0
    cure = f"observations.assumed.error_correlation_length: {length:.2g}"
    return [
        Finding(
            "correlated",
            f"Correlated errors: neighbouring stations correlate by {estimate:.2f}, but {assumed:.2f} is assumed. "
            f"Try {cure if estimate > -CORRELATION else 'observations.assumed.error_covariance'}.",
        )
    ]


def _bias(found: Measures, stations: dict[str, Array]) -> list[Finding]:
    cure = "Correct the observations; if it is the model that is biased, try robust: bias_compensation."
    if _departs(found.mean, 0, BIAS * math.sqrt(found.variance.value)):
        text = f"Biased: the observations lie {found.mean.value:+.2g} from the background on average."
        return [Finding("biased", f"{text} {cure}")]
    means = stations["omb_mean"]
    # With many stations, one of them passes the usual margin by chance.
    margins = (2 + math.log10(means.size) / 2) * stations["omb_mean_margin"]
    biased = np.abs(means) > np.maximum(STATION_BIAS * np.sqrt(stations["innovation_estimated"]), margins)
    biased &= stations["reports"] >= 5 * FEWEST_CYCLES
    if not biased.any():
        return []
    worst = np.where(biased, np.abs(means), 0).argmax()
    text = f"Biased: {biased.sum()} of the stations; the one at {stations['station'][worst]:g} by {means[worst]:+.2g}."
    return [Finding("biased", f"{text} {cure}")]


def _screening(sums: Segments) -> list[Finding]:
    share = sums.mean("clipped", "present") + sums.mean("rejected", "present")
    if not share > 0.3:
        return []
    text = f"{share:.0%} of the observations were clipped or rejected. Raise the robust clip or efficiency."
    return [Finding("overscreened", text)]


def _variances(found: Measures, sums: Segments, setting: Setting) -> list[Finding]:
    """A wrong R changes the size of the innovations. A wrong gain also makes them correlate in time."""
    assumed, persistence = sums.mean("r_assumed", "present"), found.autocorrelation.value
    # The persistent part is measured one cycle late, so part of it still passes for observation error.
    doubt = 0.5 * abs(persistence) * found.variance.value if math.isfinite(persistence) else 0
    findings, explained = [], 0
    both_agree = found.r.value > 0 and (found.r.value > assumed) == (sums.mean("r_estimated", "present") > assumed)
    if both_agree and _departs(found.r, assumed, (R_FACTOR - 1) * min(assumed, found.r.value) + doubt):
        explained = -1 if found.r.value > assumed else 1
        size, mood = ("small", "overconfident") if found.r.value > assumed else ("large", "underconfident")
        key = "observations.assumed.error_variance"
        cure = f"{key}: {found.r.value:.2g}" if setting.r_is_uniform else f"{key} x {found.r.value / assumed:.2g}"
        text = f"R is assumed too {size} ({assumed:.3g}), which makes the filter {mood}. Try {cure}."
        findings.append(Finding(f"r_too_{size}", text))

    expected = sums.mean("innovation_assumed", "present")
    if _departs(found.autocorrelation, 0, AUTOCORRELATION) and persistence * explained <= 0:
        is_overconfident = persistence > 0
        sign = "persist" if is_overconfident else "change sign"
        reason = f"innovations {sign} from cycle to cycle (autocorrelation {persistence:+.2f})"
    elif not findings and _departs(found.variance, expected, 2 * CONSISTENCY * expected + found.mean.value**2):
        is_overconfident = found.variance.value > expected
        reason = f"innovations have {found.variance.value / expected:.2g} times the assumed variance"
    else:
        return findings
    if is_overconfident:
        return [
            *findings,
            Finding("overconfident", f"Overconfident in the background: {reason}. {_more_spread(setting)}"),
        ]
    cure = "Shrink B (method.background)." if setting.has_static_b else "Lower the inflation."
    return [*findings, Finding("underconfident", f"Underconfident in the background: {reason}. {cure}")]
