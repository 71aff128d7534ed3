"""The code `correlated`, from a series at each station."""

import math
from collections.abc import Collection

import numpy as np

from l96run.observations.covariance import MAX_CORRELATED_STATIONS, exponential_correlation
from l96run.runtime.errors import SettingError
from l96run.verdict import sizes
from l96run.verdict.checks.base import DISTORTING, Check, Departure, nearest_to
from l96run.verdict.evidence import Evidence, Terms
from l96run.verdict.findings import Finding, Remedy
from l96run.verdict.setup import Setup, trying
from l96run.verdict.whitened import Whitened


def neighbour_correlation(evidence: Evidence) -> float:
    """The first of the two estimates, as `diagnose --json` gives it."""
    return float(np.clip(evidence.quotient("neighbour_desroziers", "desroziers").value, -1, 1))


class CorrelatedErrors(Check):
    """Both products of `RInTime`, taken between neighbours and divided by a station's own, differ from the assumed."""

    subject = "whether neighbours' errors correlate"
    needs = ("oma",)
    masked_by = DISTORTING

    def applies(self) -> bool:
        return self.evidence.follows_stations and self.evidence.heard.size > 1

    def terms(self, w: Whitened) -> Terms:
        yield from zip(("neighbour_desroziers", "neighbour_by_change"), w.error_products(True), strict=True)

    def departure(self) -> Departure:
        assumed = self.setup.neighbour_correlation
        first, second = (self.evidence.quotient(f"neighbour_{name}", name) for name in ("desroziers", "by_change"))
        found = nearest_to(assumed, neighbour_correlation(self.evidence), second.value)
        # It takes both estimates to show a fault, and the closer one to rule it out.
        margin = (max if abs(found - assumed) > sizes.CORRELATION else min)(first.margin, second.margin)
        return Departure(found - assumed, margin, sizes.CORRELATION, sizes.CORRELATION)

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        assumed = self.setup.neighbour_correlation
        found = assumed + departure.value
        seen = f"Correlated errors: neighbouring stations correlate by {found:.2f}, but {assumed:.2f} is assumed."
        if not self.setup.config:
            seen = f"Correlated errors: neighbouring stations correlate by {found:.2f}, which R may leave out."
        return self.found("correlated", seen, correlation_remedy(self.setup, found), size=found)


def correlation_remedy(setup: Setup, correlation: float) -> Remedy:
    errors, network = setup.errors, setup.network
    if errors is None or network is None:
        return Remedy("Put that correlation in R, or thin the stations.")
    whole = Remedy(f"Give the whole of R in {errors.key('error_covariance')}.")
    length = -network.spacing / math.log(min(correlation, 0.99)) if correlation > sizes.CORRELATION else 0.0
    change = errors.correlated(length)
    if not change or correlation < -sizes.CORRELATION or not network.spacing > 0:
        return whole
    if length and errors.stations.size > MAX_CORRELATED_STATIONS:
        return Remedy("Thin the stations, which are too many for a correlated R.")
    try:  # On a cylinder or torus, a long one is no correlation.
        if length and network.positions is not None and network.grid.ndim > 1:
            exponential_correlation(network.positions[errors.stations], network.grid, *change.values())
    except SettingError:
        return whole
    return trying("Correct it", change)
