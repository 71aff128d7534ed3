"""The size of R where no station has a series: in one cycle, or with stations that move.

Background errors are correlated over long distances, so one cycle holds few samples of them. These tests rest on the
difference Δ between neighbouring observations, in which a bias and most of the background error cancel.
"""

import math
from collections.abc import Collection
from functools import cached_property

import numpy as np

from l96run.innovations.sums import Estimate
from l96run.runtime.arrays import Array, ratio
from l96run.verdict import sizes
from l96run.verdict.checks.base import DISTORTING, Check, Departure
from l96run.verdict.checks.r_in_time import r_departure, wrong_r
from l96run.verdict.evidence import Terms
from l96run.verdict.findings import Finding
from l96run.verdict.whitened import Whitened

_FOURTH_MOMENT = 3
"""The variance of a mean of squared differences, times their number. Each observation enters two of them."""


def _difference(w: Whitened, values: Array) -> Array:
    """Between neighbours, each in units of its own √R, and scaled so that independent errors give the variance 1."""
    scaled = values / np.sqrt(w.r)
    return (scaled - w.beside(scaled)) / math.sqrt(2)


class RInSpace(Check):
    """mean(ΔOMA ΔOMB) / 2R should be 1. It is (1 - k) times the factor on R plus k times that on B, at the gain k."""

    subject = "the size of R"
    needs = ("r",)
    masked_by = (*DISTORTING, "overconfident", "underconfident", "unexplained")

    def applies(self) -> bool:
        return not self.evidence.follows_stations and self.evidence.has("oma")

    def terms(self, w: Whitened) -> Terms:
        omb, oma = _difference(w, w.d), _difference(w, w.a)
        yield from {"neighbour_fit": oma * omb, "neighbour_gain": (omb - oma) * oma, "fit": w.a * w.d / w.r}.items()

    @cached_property
    def _near(self) -> Estimate:
        return self.evidence.mean_square("neighbour_fit", _FOURTH_MOMENT)

    @cached_property
    def _gain(self) -> float:
        return float(np.clip(ratio(self.evidence.mean("neighbour_gain"), self._near.value), 0, 1))

    def departure(self) -> Departure:
        near, if_halved = self._near, (1 + self._gain) / 2  # What errors of half the assumed R would give.
        would_show = r_departure(self.evidence, Estimate(if_halved, if_halved * near.margin / near.value)).is_fault
        doubt = "" if would_show else "the analysis follows the observations too closely to judge R"
        return r_departure(self.evidence, self._near, doubt)

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        near, whole = self._near.value, self.evidence.mean("fit")
        b_factor, size = 1 + float(ratio(near - 1, self._gain)), "small" if near > 1 else "large"
        b_error = max(b_factor, 1 / b_factor) if b_factor > 0 else math.inf
        if b_error < sizes.B_FACTOR:
            code = "overconfident" if near > 1 else "underconfident"
            seen = f"the analysis implies {near:.2g} times the assumed R, but follows these observations so closely"
            seen = f"{code.capitalize()}: {seen} that either R or B may be assumed too {size}."
            return self.found(code, seen, self.setup.to_be_tried())
        if near < 1 and whole > (1 + near) / 2:
            seen = f"Correlated errors: neighbours differ by only {near:.2g} times what R implies, though OMA OMB / R"
            return self.found(
                "correlated", f"{seen} averages {whole:.2g}. Too large an R with too small a B looks the same."
            )
        caveat = f" A B that is {b_error:.1f} times too {size} would look the same." * (b_error < sizes.B_FACTOR**2)
        # Of the two estimates, the one nearer to the assumed R is the safer correction.
        factor = max(near, whole) if near < 1 else min(near, max(whole, 1 + sizes.R_EXCESS))
        return wrong_r(self, factor, caveat=caveat, is_sure=near < 1 and not caveat)


class RFromBackground(Check):
    """Without OMA: mean(ΔOMB²) / 2 lies between R and HBHᵀ + R, so it bounds the factor on R from both sides."""

    subject = "the size of R"
    needs = ("r",)
    masked_by = DISTORTING

    def applies(self) -> bool:
        return not self.evidence.has("oma")

    def terms(self, w: Whitened) -> Terms:
        yield from {"neighbour_square": _difference(w, w.d) ** 2, "hbh_over_r": w.piece["hbh"] / w.piece["r"]}.items()

    def _beyond(self, b_factor: float) -> Departure:
        """How far it lies outside the range from R to R plus that multiple of HBHᵀ."""
        near, hbh = self.evidence.mean_square("neighbour_square", _FOURTH_MOMENT), self.evidence.mean("hbh_over_r")
        bound = min(max(near.value, 1), 1 + b_factor * hbh if math.isfinite(hbh) else math.inf)
        would_show = 1 / 2 + hbh < 1  # That is what errors of half the assumed R would give.
        doubt = "" if would_show else "background departures test only the sum HBH' + R, in which a wrong R can hide"
        return r_departure(self.evidence, Estimate(near.value / bound, near.margin / bound), doubt)

    def departure(self) -> Departure:
        return self._beyond(1)

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        near = self.evidence.mean("neighbour_square")
        if near < 1:
            return wrong_r(self, near, "at most ", " Errors that neighbours share would look the same.", is_sure=False)
        if self._beyond(sizes.B_FACTOR).is_fault:
            return wrong_r(self, near - self.evidence.mean("hbh_over_r"), "at least ", is_sure=False)
        seen = f"neighbours differ by {math.exp(departure.value):.2g} times the most that HBH' + R allows"
        return self.found("overconfident", f"Overconfident: {seen}. Either R or B may be the cause.")
