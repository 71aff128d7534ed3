"""The verdict on one type, from one cycle or from a series whose stations need not stay.

Background errors are correlated over long distances, so one cycle holds few samples of them. The tests therefore rest
on terms that stay independent however far that correlation reaches: with the right B and R, the mean of OMA OMB / R is
a chi-square of n degrees of freedom over n, and the OMA of one observation is uncorrelated with the OMB of any other.
"""

import math

import numpy as np

from l96run.diagnostics.findings import Finding
from l96run.diagnostics.segments import Estimate
from l96run.diagnostics.systems.sums import SHORTEST_SERIES, TypeSums
from l96run.runtime.arrays import ratio
from l96run.runtime.errors import named

FEWEST_OBSERVATIONS = 50
INTERVALS = 1.5
"""How many half-widths of its 95% interval a deviation must exceed, since several things are tested."""
VARIANCE_FACTOR, BIAS, AUTOCORRELATION = 1.2, 0.1, 0.2
"""Smaller deviations do not matter. The bias is in standard deviations of OMB."""
B_FACTOR = 3.0
"""R is named only if a B that is wrong by this factor could not explain what is seen."""
WIDEST_INTERVAL = 0.3
"""As a share of the estimate. A wider one could hide a fault."""
OPEN = ("inconclusive", "too_short")
"""The codes that name no fault, and yet do not clear a type."""


def verdict_on(sums: TypeSums) -> list[Finding]:
    count = sums.count_of("omb")
    if not count:
        return [_inconclusive("there are no background departures to judge")]
    if count < FEWEST_OBSERVATIONS:
        return [_inconclusive(f"it takes {FEWEST_OBSERVATIONS} observations to judge a type")]
    bias = _bias(sums)
    sizes = _by_analysis(sums) if _has_analysis(sums) else _by_background(sums)
    if not bias and not sizes:  # A bias alone makes the innovations larger.
        sizes = _background(sums)
    return [*sizes, *bias, *_persistence(sums)] or [_no_fault(sums)]


def _inconclusive(reason: str) -> Finding:
    return Finding("inconclusive", f"Inconclusive: {reason}.")


def _has_analysis(sums: TypeSums) -> bool:
    return sums.count_of("neighbour_fit") >= FEWEST_OBSERVATIONS - 1


def _square(sums: TypeSums, name: str) -> Estimate:
    """A mean of squares. Its interval is at least that of Gaussian terms, which a few blocks can understate."""
    found, terms = sums.estimate(name), 3 if name.startswith("neighbour") else 2
    return Estimate(found.value, max(found.margin, 2 * abs(found.value) * math.sqrt(ratio(terms, sums.count_of(name)))))


def _side(found: Estimate, expected: float = 1.0) -> int:
    """1 if a variance is clearly larger than expected, -1 if it is clearly smaller, and otherwise 0."""
    if not (found.value > 0 and expected > 0):
        return 0
    gap = math.log(found.value) - math.log(expected)
    is_clear = abs(gap) > math.log(VARIANCE_FACTOR) and abs(gap) > INTERVALS * found.margin / found.value
    return int(math.copysign(is_clear, gap))


def _wrong_r(factor: float, qualified: str = "", caveat: str = "") -> Finding:
    size = "small" if factor > 1 else "large"
    text = f"R is assumed too {size}: the errors have {qualified}{factor:.2g} times its variance."
    return Finding(f"r_too_{size}", text + caveat)


def _misplaced_confidence(side: int, text: str) -> Finding:
    code = "overconfident" if side > 0 else "underconfident"
    return Finding(code, f"{code.capitalize()}{text}")


def _by_analysis(sums: TypeSums) -> list[Finding]:
    """Desroziers's estimate of R from differences between neighbours, in which a bias and most of B cancel."""
    near, whole = _square(sums, "neighbour_fit"), sums.mean("fit")
    if not (side := _side(near)):
        return []
    # The estimate is (1 - gain) times the factor on R, plus gain times the factor on B.
    gain = min(max(sums.mean("neighbour_gain") / near.value, 0), 1)
    b_factor, size = 1 + float(ratio(near.value - 1, gain)), "small" if side > 0 else "large"
    b_error = max(b_factor, 1 / b_factor) if b_factor > 0 else math.inf
    if b_error < B_FACTOR:
        text = f": the analysis implies {near.value:.2g} times the assumed R, but follows these observations so closely"
        return [_misplaced_confidence(side, f"{text} that either R or B may be assumed too {size}.")]
    if side < 0 and whole > (1 + near.value) / 2:
        text = f"Correlated errors: neighbours differ by only {near.value:.2g} times what R implies, though OMA OMB / R"
        text += f" averages {whole:.2g}. Too large an R with too small a B looks the same."
        return [Finding("correlated", text)]
    caveat = f" A B that is {b_error:.1f} times too {size} would look the same." if b_error < B_FACTOR**2 else ""
    # Of the two estimates, the one nearer to the assumed R is the safer correction.
    factor = max(near.value, whole) if side < 0 else min(near.value, max(whole, VARIANCE_FACTOR))
    return [_wrong_r(factor, caveat=caveat)]


def _by_background(sums: TypeSums) -> list[Finding]:
    """Half the variance of the difference between neighbours lies between R and HBH' + R."""
    near, hbh = _square(sums, "neighbour_variance"), sums.mean("hbh_over_r")
    if _side(near) < 0:
        return [_wrong_r(near.value, "at most ", " Errors that neighbours share would look the same.")]
    return [_wrong_r(near.value - hbh, "at least ")] if _side(near, 1 + B_FACTOR * hbh) > 0 else []


def _background(sums: TypeSums) -> list[Finding]:
    """What is left to blame once R has passed, or cannot be judged."""
    variance, fit = sums.cautious("variance_ratio"), _square(sums, "fit")
    side = _side(variance) * _samples_background(sums)
    if not _has_analysis(sums):
        side = side or max(0, _side(_square(sums, "neighbour_variance"), 1 + sums.mean("hbh_over_r")))
        text = f": OMB has {variance.value:.2g} times the assumed variance. Either R or B may be the cause."
        return [_misplaced_confidence(side, text)] if side else []
    if side:
        return [_misplaced_confidence(side, f": OMB has {variance.value:.2g} times the assumed variance, HBH' + R.")]
    if not (side := _side(fit)):
        return []
    fits_r = abs(sums.mean("neighbour_fit") - 1) < abs(fit.value - 1) / 3
    cause = "Differences between neighbours fit R, which points to B." if fits_r else "Either R or B may be the cause."
    return [_misplaced_confidence(side, f": OMA OMB / R averages {fit.value:.2g}. {cause}")]


def _samples_background(sums: TypeSums) -> bool:
    """Whether the batches hold independent background errors. In space, those must vary mostly within a block."""
    if sums.is_series:
        return True
    totals, counts = sums.batches("omb")
    smooth = sums.variance - sums.mean("step")
    between = np.var(totals / counts, ddof=1) - sums.variance / counts.mean()
    return bool(smooth > 4 * sums.variance / math.sqrt(counts.sum()) and between < 0.2 * smooth)


def _is_off_centre(sums: TypeSums) -> bool:
    mean = sums.cautious("omb")
    return abs(mean.value) > max(INTERVALS * mean.margin, BIAS * math.sqrt(max(sums.variance, 0)))


def _bias(sums: TypeSums) -> list[Finding]:
    """One background error that spans the whole region looks the same, unless B rules it out."""
    if not _is_off_centre(sums):
        return []
    mean, left = sums.mean("omb"), sums.estimate("scaled_oma")
    exceeds_b = mean**2 > 9 * (sums.mean("hbh_assumed") + sums.variance / sums.count_of("omb"))
    survives_analysis = abs(left.value) > INTERVALS * left.margin
    if not (_samples_background(sums) or exceeds_b or survives_analysis):
        return []
    return [Finding("biased", f"Biased: the observations lie {mean:+.2g} from the background.")]


def _persistence(sums: TypeSums) -> list[Finding]:
    found, pairs = sums.autocorrelation, sums.count_of("lagged")
    if not sums.is_series or pairs < FEWEST_OBSERVATIONS:
        return []
    if not abs(found.value) > max(AUTOCORRELATION, INTERVALS * max(found.margin, 2 / math.sqrt(pairs))):
        return []
    seen = f"a station's OMB correlates by {found.value:.2f} with its previous one."
    if found.value < 0:
        return [_misplaced_confidence(-1, f" in the background: {seen} The increments are too large.")]
    causes = "Its errors last, or the increments are too small."
    return [Finding("persistent_errors", f"Persistent errors: {seen} {causes}")]


def _no_fault(sums: TypeSums) -> Finding:
    name = "neighbour_fit" if _has_analysis(sums) else "variance_ratio"
    if not sums.mean("r_assumed") > 0:
        return _inconclusive("no fault shows, but without the assumed R the size of the innovations cannot be judged")
    if not sums.count_of(name):
        return _inconclusive("no fault shows, but it takes the analysis or the assumed HBH' to judge the size of OMB")
    if _is_off_centre(sums):
        seen = f"the mean OMB of {sums.mean('omb'):+.2g} is a bias, or a background error as wide as the region"
        return _inconclusive(f"{seen}; only a series can tell which")
    if _side(variance := sums.cautious("variance_ratio")):
        seen = f"OMB has {variance.value:.2g} times the assumed variance"
        return _inconclusive(f"{seen}, but there are too few independent background errors to be sure of that")
    found = _square(sums, name)
    if not found.margin < WIDEST_INTERVAL * found.value:
        return _inconclusive("no fault shows, but the observations are too few or too uneven to rule one out")
    if _has_analysis(sums) and _could_hide_r(found, sums.mean("neighbour_gain") / found.value):
        return _inconclusive("no fault shows, but the analysis follows the observations too closely to judge R")
    caveat = "" if _has_analysis(sums) else " Background departures test the sum HBH' + R, and can miss a wrong R."
    return Finding("consistent", f"Consistent: the innovations match the assumed errors.{caveat}")


def _could_hide_r(found: Estimate, gain: float) -> bool:
    """Whether errors of half the assumed R would pass too. The larger the gain, the less they change the estimate."""
    if_halved = (1 + gain) / 2
    return _side(Estimate(if_halved, if_halved * found.margin / found.value)) >= 0


def what_a_series_adds(cycles: int) -> str:
    needed = "a series" if cycles == 1 else f"a series of {SHORTEST_SERIES} cycles or more"
    return (
        f"Only {needed} can show whether errors persist, a station is faulty or the filter diverges, and "
        f"tell a bias from a wide background error. {named('join', True)} takes one, with a file for each cycle."
    )
