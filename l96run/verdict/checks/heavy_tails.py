"""The code `heavy_tails`."""

import math
from collections.abc import Collection

import numpy as np

from l96run.verdict import sizes
from l96run.verdict.checks.base import Check, Departure
from l96run.verdict.evidence import Terms
from l96run.verdict.findings import Finding, Remedy
from l96run.verdict.whitened import Whitened

_GAUSSIAN_SHARE, _FROM_THE_SCALE = 1e-4, 0.15
"""Of gross values by chance; and what the error of a scale from n values adds to that, times n."""


class HeavyTails(Check):
    """The share of z > 4 among the observations with calm surroundings, where z = min(|d|, |d - d₋|) / σ.

    σ is the smaller of the station's robust standard deviations of d and of d - d₋. An instrument fails at a stroke,
    whatever the filter does. A background error builds up, and shows at the neighbours too. So the surroundings are
    calm if both neighbours and the station's previous report have a mean z² below 1.
    """

    subject = "for outliers"
    masked_by = ("faulty_station",)

    def terms(self, w: Whitened) -> Terms:
        scale = (
            np.fmin(self.evidence.scale, self.evidence.step_scale)
            if self.evidence.follows_stations
            else self.evidence.scale
        )
        square, before = (w.jump / scale) ** 2, (w.before("jump") / scale) ** 2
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
        matters = sizes.OUTLIER_SHARE_IF_DIVERGED if self.evidence.has_diverged else sizes.OUTLIER_SHARE
        return Departure(self._share if are_alone and is_beyond_chance else 0.0, 0, matters)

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
