"""The codes `overconfident` and `underconfident`, from what the next innovations say of each increment."""

import math
from collections.abc import Collection

import numpy as np

from l96run.verdict import sizes, spread
from l96run.verdict.checks.base import BEFORE_THE_SPREAD, Check, Departure, listed
from l96run.verdict.evidence import Terms, median
from l96run.verdict.findings import Finding, Remedy
from l96run.verdict.whitened import Whitened


def of_spread(check: Check, is_short: bool, sign: str, term: str, earlier: Collection[str]) -> Finding:
    """The finding of too little or too much spread. `term` names the sums that show the excess."""
    evidence, setup = check.evidence, check.setup
    code = "overconfident" if is_short else "underconfident"
    remedy = spread.more_spread(evidence, has_diverged=False) if is_short else spread.less_spread(evidence)
    if is_short and (uneven := _where_it_sits(check, term, remedy)):
        return uneven
    if is_short and "biased" in earlier:
        remedy = Remedy("Beside a bias, that is no reason for more spread.") + setup.to_be_tried(remedy)
    elif "heavy_tails" in earlier and not setup.traits.screens_outliers:
        remedy = Remedy("The outliers may be the cause.") + setup.to_be_tried(remedy)
    return check.found(code, f"{code.capitalize()} in the background: {sign}.", remedy)


def _where_it_sits(check: Check, term: str, remedy: Remedy) -> Finding | None:
    """Too little spread shows all the time and everywhere. None if the excess does."""
    evidence, sums = check.evidence, check.evidence.sums
    if not evidence.is_series:
        return None
    mean, by_batch, by_group = sums.mean(term), sums.means(term, 1), sums.means(term, 0)
    remedy = Remedy("That is no reason for more spread.") + check.setup.to_be_tried(remedy)
    if evidence.is_by_station and median(by_group) < sizes.EVEN_SHARE * mean:
        worst = [j for j in np.argsort(-np.nan_to_num(by_group)).tolist() if by_group[j] > mean / sizes.EVEN_SHARE]
        names = listed([evidence.kind.station_name(j) for j in worst]) or "some of the stations"
        seen = f"Unexplained: the errors are larger than assumed, but mostly at {names}."
        return check.found("unexplained", seen, remedy, stations=tuple(map(evidence.station, worst)))
    if median(by_batch) < sizes.EVEN_SHARE * mean:
        worst_batch = int(np.nanargmax(by_batch))
        cycles = evidence.cycles_of(worst_batch, worst_batch)
        seen = "Unexplained: the errors are larger than assumed, but only at times, most of all in cycles {} to {}."
        return check.found("unexplained", seen.format(*cycles), remedy, cycles=cycles)
    return None


class Gain(Check):
    """The regression of a station's next OMB on its increment AMB, divided by the memory. It is 0 at the best gain.

    The next forecasts would have been best with 1 + this times the increments. At g times the best gain it is
    (1 / g² - 1) / 2. Where the stations move, our own results give the earlier increment at each new place.
    """

    subject = "the gain"
    needs = ("oma",)
    masked_by = BEFORE_THE_SPREAD

    def applies(self) -> bool:
        has_increments = self.evidence.follows_stations or (self.evidence.is_series and self.setup.has_increments)
        return has_increments and not self.setup.traits.compensates_bias

    def terms(self, w: Whitened) -> Terms:
        increment = w.before("increment_c")
        if not self.evidence.follows_stations:
            increment = w.piece["earlier_increment"] / w.root - w.centres["increment"]
        yield "shortfall", (product := np.where(w.follows_analysis, w.d_c * increment, np.nan))
        yield "increment_square", increment * increment + 0 * product

    def departure(self) -> Departure:
        evidence, (value, margin) = self.evidence, spread.shortfall(self.evidence)
        if (
            value > 0 and not self.setup.is_truncated and evidence.mean("d") ** 2 > evidence.mean("persistent")
        ):  # Most of what lasts is a bias.
            value = 0.0
        overshoot = math.inf
        if evidence.gain > sizes.CAUTION:
            overshoot = max(sizes.OVERSHOOT, (1 - (1 - sizes.CAUTION / evidence.gain) ** 2) / 2)
        return Departure(value, margin, sizes.SHORTFALL, overshoot)

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        evidence, is_short = self.evidence, departure.value > 0
        sign = f"each analysis {'falls short' if is_short else 'overshoots'}, so that the next innovations point the "
        sign += "same way" if is_short else "other way"
        finding, (variance, margin) = of_spread(self, is_short, sign, "shortfall", earlier), evidence.estimate("square")
        # What persists is the background's error beyond the assumed, so it must show in the size of OMB as well.
        is_at_odds = variance - 1 + margin < evidence.mean("persistent") / 2 if is_short else variance - margin > 1
        if evidence.has("hbh") and is_at_odds:
            size, amount = ("larger", "little") if is_short else ("smaller", "much")
            seen = (
                f"Unexplained: {sign}, yet they are no {size} than assumed, as they would be with too {amount} spread."
            )
            return self.found("unexplained", seen, self.setup.to_be_tried(finding.remedy))
        return finding
