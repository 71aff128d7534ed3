"""The codes `overconfident` and `underconfident`, from the size of the innovations."""

import math
from collections.abc import Collection

from l96run.innovations.statistics import LARGE_BLOCKS
from l96run.innovations.sums import Estimate
from l96run.verdict import sizes
from l96run.verdict.checks.base import BEFORE_THE_SPREAD, Check, Departure
from l96run.verdict.checks.bias import samples_background
from l96run.verdict.checks.gain import of_spread
from l96run.verdict.evidence import Terms
from l96run.verdict.findings import Finding
from l96run.verdict.whitened import Whitened

_MASKED_BY = (*BEFORE_THE_SPREAD, "overconfident", "underconfident", "heavy_tails")


def _of_variance(found: Estimate) -> Departure:
    return Departure.of_factor(found, 1 + sizes.VARIANCE_EXCESS, 1 - sizes.VARIANCE_DEFICIT)


class Variance(Check):
    """χ² = mean(OMB² / (HBHᵀ + R)) should be 1."""

    subject = "the size of the innovations"
    needs = ("r",)
    masked_by = _MASKED_BY

    def applies(self) -> bool:
        # With the analysis but no HBHᵀ, as from a variational system, `Fit` stands in for it.
        return self.evidence.has("hbh") or not self.evidence.has("oma")

    def lacks(self) -> str:
        return super().lacks() or "OMA or the assumed HBH'" * (not self.evidence.has("hbh"))

    def terms(self, w: Whitened) -> Terms:
        yield "excess", w.d * w.d - 1 + 0 * w.piece["hbh"]

    def departure(self) -> Departure:
        evidence = self.evidence
        excess, margin = evidence.estimate("excess")
        excess -= min(max(excess, 0), evidence.mean("d") ** 2)  # A bias alone makes the innovations larger.
        if evidence.is_series:
            return _of_variance(Estimate(1 + excess, margin))
        margin = max(margin, evidence.estimate("excess", LARGE_BLOCKS).margin)
        departure = _of_variance(Estimate(1 + excess, margin))._replace(clears=math.inf)
        if not departure.is_fault or samples_background(evidence):
            return departure
        doubt = (
            f"OMB has {1 + excess:.2g} times the assumed variance, but there are too few independent background errors"
        )
        return departure._replace(value=0, doubt=f"{doubt} to be sure of that")

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        sign = f"the innovations have {math.exp(departure.value):.2g} times the assumed variance"
        if self.evidence.has("oma") and self.evidence.is_series:
            return of_spread(self, departure.value > 0, sign, "excess", earlier)
        code = "overconfident" if departure.value > 0 else "underconfident"
        return self.found(code, f"{code.capitalize()}: {sign}, HBH' + R. Either R or B may be the cause.")


class AnalysisFit(Check):
    """mean(OMA OMB / R) should be 1. With the right B and R, it is a χ² of n degrees of freedom over n, however far the
    background errors correlate.
    """

    subject = "the size of the innovations"
    needs = ("r",)
    masked_by = (*_MASKED_BY, "biased")

    def applies(self) -> bool:
        return self.evidence.has("oma") and not self.evidence.follows_stations

    def departure(self) -> Departure:
        return Departure.of_factor(self.evidence.mean_square("fit"), 1 + sizes.R_EXCESS, 1 / (1 + sizes.R_EXCESS))

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        fit, code = math.exp(departure.value), "overconfident" if departure.value > 0 else "underconfident"
        fits_r = sizes.B_FACTOR * abs(self.evidence.mean("neighbour_fit") - 1) < abs(fit - 1)
        cause = (
            "Differences between neighbours fit R, which points to B." if fits_r else "Either R or B may be the cause."
        )
        return self.found(
            code, f"{code.capitalize()}: OMA OMB / R averages {fit:.2g}. {cause}", self.setup.to_be_tried()
        )
