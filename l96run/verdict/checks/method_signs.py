"""The codes `overscreened`, `collapsed` and `unconverged`, which rest on what the method itself recorded."""

from collections.abc import Collection

import numpy as np

from l96run.runtime.arrays import ratio
from l96run.stages.screen import CLIPPED, REJECTED
from l96run.verdict import sizes, spread
from l96run.verdict.checks.base import Check, Departure
from l96run.verdict.evidence import Terms
from l96run.verdict.findings import Finding, Remedy
from l96run.verdict.setup import trying
from l96run.verdict.whitened import Whitened

NARROW_CLIP = 2.0
"""In standard deviations. A smaller clip screens over one sound observation in twenty."""
SPENT = 0.02
"""Particles whose variance is this share of the error that persists are copies of one."""
LONG_WINDOW = 8
"""In cycles. A window this long is more likely the cause of a slow minimisation than its limit of iterations."""


class Overscreened(Check):
    """The share of the observations that were clipped or rejected."""

    subject = "the screening"

    def applies(self) -> bool:
        return self.setup.traits.screens_outliers

    def terms(self, w: Whitened) -> Terms:
        yield "screened", np.isin(w.piece["qc_flag"], (CLIPPED, REJECTED)) + 0 * w.d

    def departure(self) -> Departure:
        # Where the innovations are far larger than assumed, any clip screens most of them.
        is_the_clip = bool(self._wider()) or self.evidence.whole.mean("square") < sizes.ERROR_EXCESS / 2
        return Departure(self.evidence.whole.mean("screened") * is_the_clip, 0, sizes.SCREENED_SHARE)

    def _wider(self) -> dict[str, float]:
        clips = self.setup.declared.with_role("clip")
        return {one.key: sizes.GROSS for one in clips if one.value is not None and one.value < NARROW_CLIP}

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        wider = self._wider()
        remedy = trying("Widen the clip", wider) if wider else Remedy("Raise the robust clip or efficiency.")
        return self.found(
            "overscreened", f"{departure.value:.0%} of the observations were clipped or rejected.", remedy
        )


class Collapsed(Check):
    """The share of the cycles in which the effective number of particles, 1 / Σ w², was below 2."""

    subject = "the particles' weights"

    def applies(self) -> bool:
        return self.setup.traits.resamples_states and self.evidence.is_series

    def departure(self) -> Departure:
        statistics, run = self.evidence.statistics, self.setup.run
        share = float(np.mean(ratio(run.scored("effective_size"), run.scored("cycles")) < 2))
        # Once all particles are copies of one, their weights are equal again, and only the spread tells.
        is_spent = statistics.mean("hbh_assumed") < SPENT * statistics.mean("omb_lagged")
        is_spent &= self.evidence.mean("square") > sizes.ERROR_EXCESS / 2
        return Departure(1.0 if is_spent else np.nan_to_num(share), 0, sizes.FAILED_SHARE)

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        seen = "The particles collapsed: nearly all the weight fell on one of them, or on its copies."
        return self.found("collapsed", seen, spread.more_particles(self.setup))


class Unconverged(Check):
    """The share of the minimisations that missed their tolerance."""

    subject = "the minimisations"

    def applies(self) -> bool:
        return self.setup.run.total("windows") > 0

    def departure(self) -> Departure:
        return Departure(self.setup.run.mean("unconverged", "windows"), 0, sizes.FAILED_SHARE)

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        run, window = self.setup.run, self.setup.traits.window
        seen = f"{run.total('unconverged'):.0f} of {run.total('windows'):.0f} minimisations did not converge."
        lengths = self.setup.declared.with_role("window", "shift")
        shorter = {one.key: window // 2 for one in lengths if (one.value or 0) > window // 2}
        if window < LONG_WINDOW or not shorter:
            return self.found(
                "unconverged", seen, Remedy("Allow more iterations" + ", or shorten the window" * (window > 1) + ".")
            )
        return self.found("unconverged", seen, trying("Allow more iterations, or shorten the window", shorter))
