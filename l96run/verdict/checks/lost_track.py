"""The code `diverged`. `verdict.divergence` has the statistic."""

import math
from collections.abc import Collection

import numpy as np

from l96run.config.assumed_errors import rounded
from l96run.verdict import sizes, spread
from l96run.verdict.checks.base import Check, Departure
from l96run.verdict.divergence import diverged_from
from l96run.verdict.evidence import median
from l96run.verdict.findings import Finding, Remedy
from l96run.verdict.setup import trying

FIRST_CYCLES = 5
"""No inflation builds up to an overflow in so few."""


class LostTrack(Check):
    """The error that OMB shows exceeds a quarter of the climate's variance for long, or the state overflowed."""

    subject = "whether the filter diverged"

    def departure(self) -> Departure:
        return Departure(self.evidence.has_diverged, 0, 0)

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        setup, tracking = self.setup, self.evidence.tracking
        onset = diverged_from(setup.run, setup.overflowed) if setup.run.cycles else tracking.onset()
        recovery = None if setup.overflowed else tracking.recovered_by()
        if setup.overflowed or tracking.runs_away_from():
            seen = "the state overflowed" if setup.overflowed else "its innovations grow without bound"
        else:
            seen = "it no longer follows the observations"
            seen = f"it follows the observations only after cycle {recovery}" if recovery else seen
        start = self._start_error() if setup.config and not setup.overflowed else None
        seen += ". It started far off, so the start may be at fault, not the settings" * bool(start)
        lead = f"Diverged from cycle {onset}" if onset else "Far overconfident, though the truth shows no divergence"
        return self.found("diverged", f"{lead}: {seen}.", self._remedy(start, recovery))

    def _remedy(self, start: tuple[float, float] | None, recovery: int | None) -> Remedy:
        setup, evidence = self.setup, self.evidence
        if setup.overflowed and setup.run.cycles < FIRST_CYCLES:
            closer = "Start closer" if "climate" in setup.config.get("initial", {}) else "Reduce initial.variance"
            return Remedy(f"So soon, the likely cause is the start or the step. {closer}, or reduce model.dt.")
        more = spread.more_spread(evidence, has_diverged=True)
        if start and not spread.is_static(setup):
            closer_start = self._closer_start(*start)
            if recovery:
                return closer_start + Remedy(f"To judge the rest, diagnose it with a burn-in of {recovery}.")
            return closer_start if closer_start.sure else closer_start + Remedy("Or help it to catch up.") + more
        if 2 * evidence.mean("d") ** 2 > evidence.mean("square"):
            return Remedy("Most of that is a bias, of the instruments or of the model.") + setup.to_be_tried(more)
        if not setup.overflowed or spread.is_static(setup):
            return more
        if median(self.evidence.tracking.sizes[-sizes.WINDOW_CYCLES // 2 :]) > sizes.ERROR_EXCESS / 2:
            return Remedy("Before that it had left the observations, with too little spread.") + more
        return Remedy("Until then it followed the observations.") + spread.after_runaway_spread(evidence)

    def _start_error(self) -> tuple[float, float] | None:
        """If it diverged at once from a start far off: the first background's error variance, found and assumed.

        Such a run says nothing of whether its settings would hold a filter that had a better start.
        """
        sums, tracking = self.evidence.statistics.by_cycle, self.evidence.tracking
        first = int(np.argmax(sums["present"] > 0))
        square, r, assumed = (
            sums[name][first] / sums["present"][first] for name in ("innovation_estimated", "r_assumed", "hbh_assumed")
        )
        climate = tracking.climate * (sums.mean("r_assumed") + np.nan_to_num(sums.mean("hbh_assumed")))
        is_far = np.fmax(square - r, assumed) > 2 * sizes.CLIMATE_SHARE * climate
        return (square - r, assumed) if is_far and (tracking.onset() or math.inf) <= sizes.WINDOW_CYCLES else None

    def _closer_start(self, error: float, assumed: float) -> Remedy:
        """The advice to start closer to the truth. It has no settings if only a file can do that."""
        config = self.setup.config
        variance = config.get("initial", {}).get("variance")
        if isinstance(variance, int | float) and error > sizes.ERROR_EXCESS * assumed > 0:
            wider = {"initial.variance": rounded(variance * error / assumed)}
            return trying("Give the start the spread that its error has", wider)
        is_simulated = "file" not in config.get("initial", {}) and self.setup.errors and not self.setup.errors.has_file
        if isinstance(variance, int | float) and is_simulated:
            r = self.evidence.statistics.mean("r_assumed")
            if assumed > r:
                return trying("Start closer", {"initial.variance": rounded(variance * r / assumed, 1)})
        return Remedy("Give a closer start in initial.file, such as a late analysis of a run with more spread.")
