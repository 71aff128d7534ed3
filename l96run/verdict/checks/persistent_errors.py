"""The code `persistent_errors`."""

from collections.abc import Collection

from l96run.runtime.arrays import ratio
from l96run.verdict import sizes
from l96run.verdict.checks.base import DISTORTING, Check, Departure, is_clear
from l96run.verdict.evidence import Evidence, Terms
from l96run.verdict.findings import Finding, Remedy
from l96run.verdict.whitened import Whitened


def error_memory(evidence: Evidence) -> float:
    """The correlation φ of the observations' errors from cycle to cycle; 0 unless it clearly shows.

    Their change c has the correlations -(1 - φ) / 2 at lag 1, and φ times that at lag 2. A background error goes
    on growing, so that the second is positive; or else it makes mean(c²) larger than the 2 R of the errors alone.
    """
    variance, (first, second) = evidence.mean("change_square"), map(evidence.estimate, ("change_lag_1", "change_lag_2"))
    if not (0 < variance < 2 * evidence.mean("r") and second.value < sizes.INTERVALS * second.margin):
        return 0.0
    # Near φ = 1 both correlations are near 0 and their ratio is noise, so the first alone is used.
    if (by_first := 1 + 2 * first.value / variance) > 1 / 2:
        return min(by_first, 1.0)
    return second.value / min(first.value, second.value) if second.value < 0 and is_clear(*second) else 0.0


class PersistentErrors(Check):
    """φ of `error_memory` is above 0, and OMB itself persists: mean(d d₋) > 0."""

    subject = "whether the observations' errors persist"
    needs = ("oma",)
    masked_by = DISTORTING

    def applies(self) -> bool:
        return self.evidence.follows_stations

    def terms(self, w: Whitened) -> Terms:
        yield from {"change_square": w.change * w.change, "change_lag_1": w.change * w.change_before}.items()
        yield "change_lag_2", w.change * w.before("change_before")

    def departure(self) -> Departure:
        persistent, memory = self.evidence.estimate("persistent"), error_memory(self.evidence)
        # An R that is plainly too large makes the innovations persist too, so that is mended first.
        errors = ratio(self.evidence.mean("change_square"), 2 * (1 - memory) * self.evidence.mean("r"))
        fits_r = min(errors, self.evidence.quotient("square", "r").value) * (1 + sizes.R_EXCESS) > 1
        return Departure(
            memory if fits_r and persistent.value > 0 and is_clear(*persistent) else 0, 0, sizes.PERSISTENCE
        )

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        seen = (
            f"Persistent errors: the observations' own errors correlate by about {departure.value:.1f} from one cycle "
            "to the next, which the method takes to be independent."
        )
        errors = self.setup.errors
        allowing = Remedy(sure=errors.persisting(min(departure.value, 0.9)) if errors else {})
        remedy = Remedy("That is no sign of too little spread.") + self.setup.to_be_tried(allowing)
        return self.found("persistent_errors", seen, remedy, size=departure.value)


class PersistentInnovations(Check):
    """Without OMA there is only the correlation of OMB at lag 1, mean(d d₋) / mean(d²), which should be 0."""

    subject = "whether the innovations persist"
    masked_by = DISTORTING

    def applies(self) -> bool:
        return self.evidence.follows_stations and not self.evidence.has("oma")

    def departure(self) -> Departure:
        pairs, scale = self.evidence.estimate("persistent"), self.evidence.mean("square") - self.evidence.mean("d") ** 2
        lasting = self.evidence.mean("square") - self.evidence.mean("d") ** 2 - self.evidence.mean("centred_square")
        found = float(ratio(pairs.value + lasting, scale))  # The stations' own offsets last too.
        return Departure(found, float(ratio(pairs.margin, scale)), sizes.PERSISTENCE, sizes.PERSISTENCE)

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        seen = f"a station's OMB correlates by {departure.value:.2f} with its previous one."
        if departure.value < 0:
            return self.found(
                "underconfident", f"Underconfident in the background: {seen} The increments are too large."
            )
        causes = "Its errors last, or the increments are too small."
        return self.found("persistent_errors", f"Persistent errors: {seen} {causes}", size=departure.value)
