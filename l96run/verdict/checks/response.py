"""The code `unexplained`, for innovations that follow the value observed."""

import math
from collections.abc import Collection

from l96run.runtime.arrays import ratio
from l96run.verdict import sizes
from l96run.verdict.checks.base import OF_THE_ERRORS, Check, Departure, is_clear
from l96run.verdict.evidence import Terms
from l96run.verdict.findings import Finding
from l96run.verdict.whitened import Whitened


class Response(Check):
    """The variance of d that its regressions on the background's anomaly b, and on b², account for. It should be 0.

    A background error covaries with b by no more than its own variance, so the first counts only beyond that.
    """

    subject = "the response of the instruments"
    masked_by = (*OF_THE_ERRORS, "unexplained")

    def applies(self) -> bool:
        return self.evidence.is_series and not self.setup.is_truncated

    def terms(self, w: Whitened) -> Terms:
        square = w.background_c**2
        yield from {"slope": w.d_c * w.background_c, "curve": w.d_c * square, "background_fourth": square**2}.items()

    def _parts(self) -> tuple[float, float]:
        """The variances that the line and the parabola account for."""
        evidence = self.evidence
        slope, curve, square = (
            evidence.estimate("slope"),
            evidence.estimate("curve"),
            evidence.mean("background_square"),
        )
        if not evidence.background_varies:
            return 0, 0
        of_line = (
            slope.value**2 / square if is_clear(*slope) and abs(slope.value) > evidence.mean("square") - 1 > 0 else 0
        )
        of_curve = ratio(curve.value**2, evidence.mean("background_fourth") - square**2) if is_clear(*curve) else 0
        return of_line, float(of_curve)

    def departure(self) -> Departure:
        evidence = self.evidence
        lasting = evidence.mean("persistent") if evidence.follows_stations else evidence.mean("centred_square") - 1
        return Departure(sum(self._parts()), 0, max(2 * sizes.BIAS**2, sizes.SYSTEMATIC * lasting))

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        of_line, of_curve = self._parts()
        slope = 1 + self.evidence.quotient("slope", "background_square").value
        how = f"which varies {slope:.2f} times as much as the background has it"
        how = how if of_line > of_curve else f"along a curve of {math.sqrt(of_curve):.2f} standard deviations"
        seen = f"Unexplained: the innovations follow the value observed, {how}. "
        return self.found(
            "unexplained", seen + "A wrong operator, calibration or model does that.", self.setup.to_be_tried()
        )
