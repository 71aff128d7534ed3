"""The code `biased`."""

import math
from collections.abc import Collection

import numpy as np

from l96run.innovations.statistics import LARGE_BLOCKS
from l96run.innovations.sums import batch_half_width
from l96run.runtime.arrays import Array, ratio
from l96run.verdict import sizes
from l96run.verdict.checks.base import Check, Departure, is_clear
from l96run.verdict.evidence import Evidence, Terms
from l96run.verdict.findings import Finding, Remedy
from l96run.verdict.setup import CUT_MEAN
from l96run.verdict.whitened import Whitened

WITHIN_BLOCKS = 0.2
"""Blocks in space are independent if their means hold less than this share of the background's smooth variance."""


def samples_background(evidence: Evidence) -> bool:
    """Whether the batches hold independent background errors. In space, those must vary mostly within a block."""
    if evidence.is_series:
        return True
    variance, count = evidence.mean("centred_square"), evidence.statistics.count
    smooth = variance - evidence.mean("neighbour_step")
    blocks = evidence.sums.means("d", 0).reshape(-1, 3).mean(axis=1)
    between = np.var(blocks, ddof=1) - variance * blocks.size / count
    return bool(smooth > 4 * variance / math.sqrt(count) and between < WITHIN_BLOCKS * smooth)


def _remedy(check: Check) -> Remedy:
    errors = check.setup.errors
    where = f" in {errors.key('bias')}" if errors else ""
    advice = Remedy(f"If it is the instruments, give their bias{where}; a biased model looks the same.")
    return advice + check.setup.to_be_tried()


class Bias(Check):
    """mean(d) / rms(d) should be 0.

    The filter takes on a bias until the model pulls it back as fast, so that OMB shows only (1 - m) / (1 - m + k m)
    of it, at the gain k and the memory m. The size that matters shrinks by that factor.
    """

    subject = "for a bias"
    masked_by = ("faulty_station",)

    def terms(self, w: Whitened) -> Terms:
        if not self.evidence.is_series:
            yield from {
                "neighbour_step": (w.d - w.beside(w.d)) ** 2 / 2,
                "left_by_analysis": w.a / np.sqrt(w.r),
            }.items()

    def departure(self) -> Departure:
        evidence = self.evidence
        found, deviation = evidence.estimate("d"), math.sqrt(evidence.mean("square"))
        value, margin = float(ratio(found.value, deviation)), float(ratio(found.margin, deviation))
        if evidence.is_series:
            fading = max(1 - evidence.memory, 1 / sizes.WINDOW_CYCLES)
            shown = fading / (fading + np.fmax(evidence.gain, 0) * evidence.memory) if evidence.follows_stations else 1
            matters = min(sizes.BIAS, sizes.STATION_BIAS * shown)
            # A diverged filter has a climate of its own, so a bias is named only if it is most of OMB.
            matters = math.sqrt(1 / 2) if evidence.has_diverged else CUT_MEAN if self.setup.is_truncated else matters
            doubt = "errors that are cut at a bound have a mean, which hides a bias" * self.setup.is_truncated
            return Departure(value, margin, matters, matters, doubt, clears=sizes.BIAS)
        margin = max(margin, float(ratio(evidence.estimate("d", LARGE_BLOCKS).margin, deviation)))
        departure = Departure(value, margin, sizes.BIAS, sizes.BIAS, clears=math.inf)
        if not departure.is_fault or self._is_no_background_error():
            return departure
        doubt = (
            f"the mean OMB of {evidence.statistics.mean('omb'):+.2g} is a bias, or a background error as wide as the "
        )
        return departure._replace(value=0, doubt=doubt + "region; only a series can tell which")

    def _is_no_background_error(self) -> bool:
        """Whether the mean OMB is no wide background error: it is too large for B, or the analysis leaves it."""
        evidence = self.evidence
        of_b = 1 - evidence.mean("r") + evidence.mean("centred_square") / evidence.statistics.count
        exceeds_b = evidence.has("hbh") and evidence.mean("d") ** 2 > (2 * sizes.INTERVALS) ** 2 * of_b
        return samples_background(evidence) or exceeds_b or is_clear(*evidence.estimate("left_by_analysis"))

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        mean, margin = self.evidence.statistics.estimate("omb")
        seen = f"Biased: the mean OMB is {mean:+.3g}{f' ± {margin:.2g}' * math.isfinite(margin)}"
        seen += ", and the analysis may have taken on more." if self.evidence.is_series else "."
        return self.found("biased", seen, _remedy(self), size=mean)


class StationBias(Check):
    """mean(d) / rms(d) at each station. The margin is widened, since the largest of many exceeds it by chance."""

    subject = "the stations' own means"
    masked_by = ("diverged", "faulty_station", "biased")

    def applies(self) -> bool:
        return self.evidence.is_by_station and not self.setup.is_truncated

    def _biased(self) -> Array:
        sums = self.evidence.sums
        means, margins = sums.means("d", 0), batch_half_width(sums.scored("d"), sums.scored("d_count"))
        matters = np.maximum(
            sizes.STATION_BIAS * np.sqrt(sums.means("square", 0)),
            margins * (2 + np.log10(self.evidence.heard.size) / 2),
        )
        is_biased = (np.abs(means) > matters) & (sums.scored("d_count").sum(axis=0) >= sizes.CYCLES_TO_CLEAR)
        return np.flatnonzero(is_biased)[np.argsort(-np.abs(means[is_biased]))]

    def departure(self) -> Departure:
        return Departure(self._biased().size, 0, 0)

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        columns, evidence = self._biased().tolist(), self.evidence
        worst, mean = evidence.kind.station_name(columns[0]), evidence.statistics.by_group.means("omb", 0)[columns[0]]
        seen = f"Biased: {len(columns)} of the stations, most of all {worst}, by {mean:+.2g}."
        return self.found("biased", seen, _remedy(self), stations=tuple(map(evidence.station, columns)))
