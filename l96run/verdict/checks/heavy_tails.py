"""The code `heavy_tails`."""

import math
from collections.abc import Collection

import numpy as np

from l96run.verdict import sizes
from l96run.verdict.checks.base import Check, Departure
from l96run.verdict.evidence import Terms, median
from l96run.verdict.findings import Finding, Remedy
from l96run.verdict.whitened import Whitened

_GAUSSIAN_SHARE, _FROM_THE_SCALE = 1e-4, 0.15
"""Of gross values by chance; and what the error of a scale from n values adds to that, times n."""


class HeavyTails(Check):
    """The share of |d| > 4 σ among observations with calm surroundings; σ = exp(mean ln|d| + 0.635) at each station.

    An instrument fails whatever the filter does. A background error builds up, and shows at the neighbours too. So the
    surroundings are calm if both neighbours and the station's previous report have a mean (d / σ)² below 1. Where
    most of d is carried over from the last cycle, as in a divergence, it would hide the outliers, so d - d₋ is used.
    """

    subject = "for outliers"
    masked_by = ("faulty_station",)

    def terms(self, w: Whitened) -> Terms:
        scale, step_scale = self.evidence.scale, self.evidence.step_scale
        square, before = (w.d / scale) ** 2, (w.before("d") / scale) ** 2
        if self.evidence.follows_stations and median(step_scale / scale) < 1:
            square, before = (w.step / step_scale) ** 2, (w.before("step") / step_scale) ** 2
        around = np.array([w.beside(square), w.beside(square, -1), before])
        is_calm = np.nansum(around - 1, axis=0) <= 0
        yield "gross", (gross := (square > sizes.GROSS**2) + 0 * square)
        yield "calm_gross", np.where(is_calm, gross, np.nan)

    @property
    def _share(self) -> float:
        return self.evidence.whole.mean("calm_gross")

    def departure(self) -> Departure:
        whole = self.evidence.whole
        calm, scales = whole.total("calm_gross_count"), np.isfinite(self.evidence.scale).sum()
        by_chance = calm * (_GAUSSIAN_SHARE + _FROM_THE_SCALE * scales / self.evidence.statistics.count)
        # Bursts of background error put most of their gross values where it is not calm.
        are_alone = 2 * self._share > whole.mean("gross")
        is_beyond_chance = whole.total("calm_gross") > by_chance + 4 * math.sqrt(np.nan_to_num(by_chance)) + 3
        return Departure(self._share if are_alone and is_beyond_chance else 0.0, 0, sizes.OUTLIER_SHARE)

    def applies(self) -> bool:
        return not self.setup.traits.assumes_heavy_tails

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        seen = f"Heavy tails: {self._share:.1%} of the observations are outliers, beyond 4 standard deviations."
        remedy = self._remedy()
        if not self.evidence.follows_stations:
            seen += " With no station seen again, a local background error looks the same."
            remedy = self.setup.to_be_tried(remedy) if self.setup.config else remedy
        return self.found("heavy_tails", seen, remedy, size=self._share)

    def _remedy(self) -> Remedy:
        if not self.setup.traits.screens_reports:
            return Remedy("Clip or reject large innovations, if the filter does not.")
        items = self.setup.listed("robust")
        name = "reject" if self._share > sizes.SHARE_TO_REJECT else "huber"
        others = [item for item in items if item["name"] != "huber"]
        if self.setup.traits.screens_outliers and (name == "huber" or len(others) == len(items)):
            return Remedy("The robust update limits them, but they inflate the variances.")
        return Remedy(f"Set robust: {name}.", {"robust": [{"name": name}, *others] if others else name})
