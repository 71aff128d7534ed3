"""The codes `noisy_station`, `r_too_small` and `r_too_large`, from a series at each station."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from l96run.innovations.sums import Estimate
from l96run.runtime.arrays import Array, ratio
from l96run.verdict import sizes
from l96run.verdict.checks.base import DISTORTING, Check, Departure, is_clear, listed, nearest_to
from l96run.verdict.checks.persistent_errors import error_memory
from l96run.verdict.evidence import Evidence, Terms, median
from l96run.verdict.findings import Finding, Remedy
from l96run.verdict.setup import CUT_VARIANCE, trying
from l96run.verdict.whitened import Whitened

STANDARD_ERRORS = 3.5
"""By which a noisy station must stand out, since it is the largest of many."""


def _station_factors(evidence: Evidence) -> tuple[Array, Array, Array]:
    """By station: the lower and the higher estimate of its factor on R, and the margin of either."""
    sums = evidence.sums
    first, second, square = (sums.means(name, 0) / sums.means("r", 0) for name in ("desroziers", "by_change", "square"))
    margin = STANDARD_ERRORS * square * np.sqrt(ratio(3, sums.scored("square_count").sum(axis=0)))
    return np.fmin(first, second), np.fmax(first, second), margin


def noisy_stations(evidence: Evidence) -> dict[int, float]:
    """By column, the worst first: the factor on R of each station whose errors stand out from the others'."""
    if not evidence.is_by_station or "desroziers" not in evidence.sums:
        return {}
    low, high, margin = _station_factors(evidence)
    # With errors that are cut at a bound, only the stations far from it have the whole of R.
    usual, typical = max(median(high), evidence.setup.is_truncated), evidence.scale**2
    is_noisy = (low > sizes.NOISY * usual) & (low - margin > (1 + sizes.R_EXCESS) * usual)
    is_noisy &= typical > (1 + sizes.VARIANCE_EXCESS) * median(typical)  # Bursts of background error hardly move it.
    return {j: float(low[j]) for j in sorted(np.flatnonzero(is_noisy).tolist(), key=lambda j: -low[j])}


def _r_by_station(evidence: Evidence) -> Remedy | None:
    """The remedy of an R for each station, or None if one factor will do for all."""
    if not evidence.is_by_station:
        return None
    low, high, margin = _station_factors(evidence)
    usual = median(np.clip(1, low, high))
    own = np.clip(usual, low, high)
    is_apart = (np.abs(own - usual) > margin) & (np.abs(np.log(own / usual)) > math.log(sizes.NOISY))
    factors = {j: float(own[j]) for j in np.flatnonzero(is_apart).tolist()} | noisy_stations(evidence)
    if not factors:
        return None
    others, errors = median(np.delete(np.clip(1, low, high), list(factors))), evidence.setup.errors
    is_wrong = others > 0 and r_departure(evidence, Estimate(others, 0)).is_fault
    others = others if is_wrong and not may_be_persistence(evidence, others) else 1.0
    numbered = {evidence.station(j): factor for j, factor in factors.items()}
    change = errors.rescaled_at(numbered, others) if errors and not errors.is_learnt else {}
    return Remedy(f"Give each station its own {f'value in {next(iter(change))}' if change else 'R'}.", change)


def r_factor(evidence: Evidence) -> Estimate:
    """The true R over the assumed one at the stations that are not noisy, as far as both its estimates show it."""
    noisy = noisy_stations(evidence)
    groups: Array | slice = np.setdiff1d(np.arange(evidence.scale.size), list(noisy)) if noisy else slice(None)
    first, second = (evidence.quotient(name, "r", groups) for name in ("desroziers", "by_change"))
    whole, lasting, change = (
        evidence.quotient(name, "r", groups).value for name in ("square", "persistent", "change_square")
    )
    desroziers, by_change = first.value, second.value
    if desroziers > 1:  # Part of the background's error had faded a cycle later, faster than the state's anomaly.
        desroziers = max(1.0, desroziers - max(lasting, 0) * (1 / evidence.memory**2 - 1))
    if memory := error_memory(evidence):  # Such errors change less than their variance would have them.
        by_change = max(by_change, min(whole, float(ratio(change, 2 * (1 - memory)))))
    return Estimate(nearest_to(1, desroziers, by_change), float(np.fmin(first.margin, second.margin)))


def may_be_persistence(evidence: Evidence, factor: float) -> bool:
    """Whether errors that persist otherwise than is assumed could pass for this factor on R.

    Both estimates of R see only what is new in each cycle's error. That is about (1 - φ) / (1 - f) of R, if the errors
    correlate by φ and the method assumes f.
    """
    lasting, share = evidence.quotient("persistent", "r"), evidence.setup.r_share
    if not (is_clear(*lasting) and lasting.value * (1 - factor) > 0):
        return False
    if share < 1:  # That φ would leave this lag-1 covariance in OMB, less what the filter follows.
        f = math.sqrt(1 - share)
        phi = 1 - factor * (1 - f)
        return lasting.value / ((phi - f) * (1 - f * phi) / share) > 1 / 2
    # Independent errors give both estimates one value, and make each change tend to undo the one before.
    disagree = evidence.mean("desroziers") < evidence.mean("by_change") / 2
    return factor < 1 and (disagree or evidence.mean("change_lag_1") > 0 or error_memory(evidence) > sizes.PERSISTENCE)


def r_departure(evidence: Evidence, found: Estimate, doubt: str = "") -> Departure:
    """From any estimate of the true R over the assumed one."""
    matters = 1 + (sizes.R_EXCESS_BESIDE_OUTLIERS if evidence.has_outliers else sizes.R_EXCESS)
    return Departure.of_factor(found, matters, (CUT_VARIANCE if evidence.setup.is_truncated else 1) / matters, doubt)


def wrong_r(check: Check, factor: float, qualified: str = "", caveat: str = "", is_sure: bool = True) -> Finding:
    """The finding that the errors have `factor` times the assumed variance."""
    evidence, errors, size = check.evidence, check.setup.errors, "small" if factor > 1 else "large"
    apart = "apart from outliers, " * evidence.has_outliers
    seen = f"R is assumed too {size}: {apart}the errors have {qualified}{factor:.2g} times its variance.{caveat}"
    plain = float(ratio(evidence.statistics.mean("r_estimated"), evidence.statistics.mean("r_assumed")))
    if plain > 0 and abs(math.log(plain / factor)) > math.log(1 + sizes.R_EXCESS):
        seen += f" The table's ratio, {plain:.2g}, is of plain means. They "
        seen += "are ruled by the largest R, and " * (evidence.statistics.numbers()["r_disparity"] > 1 + sizes.R_EXCESS)
        seen += (
            f"hold {'the outliers and ' * evidence.has_outliers}any bias or background error that the analysis left."
        )
    remedy = Remedy(f"Multiply R by {factor:.2g}." if is_sure and evidence.is_series else "")
    if errors and not errors.is_learnt:
        remedy = trying("Correct it", errors.rescaled(factor))
        remedy = remedy if is_sure else check.setup.to_be_tried(remedy)
    return check.found(f"r_too_{size}", seen, remedy, size=factor)


class NoisyStation(Check):
    """A station's two estimates of R, as in `RInTime`, are both well above the median station's."""

    subject = "the stations' own errors"
    needs = ("oma",)
    masked_by = DISTORTING

    def applies(self) -> bool:
        return self.evidence.is_by_station

    def departure(self) -> Departure:
        return Departure(len(noisy_stations(self.evidence)), 0, 0)

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        evidence, noisy = self.evidence, noisy_stations(self.evidence)
        scale = 1 if evidence.has("r") else median(evidence.sums.means("by_change", 0))
        named = [f"{evidence.kind.station_name(j)} has {factor / scale:.2g} times" for j, factor in noisy.items()]
        seen = f"Noisy station: {listed(named)} the {'assumed' if evidence.has('r') else 'usual'} error variance."
        remedy = _r_by_station(evidence)
        return self.found("noisy_station", seen, remedy, stations=tuple(map(evidence.station, noisy)))


class RInTime(Check):
    """Two estimates of R over the assumed one, which fail in different ways, both lie to one side of 1.

    One is mean(a d - d₊ d), where d₊ is the station's next innovation. The other is mean(c (c - c₋)) / 3, where c is
    the change of the observation less that of the forecast. See `Whitened.error_products`.
    """

    subject = "the size of R"
    needs = ("oma", "r")
    masked_by = DISTORTING

    def applies(self) -> bool:
        return self.evidence.follows_stations

    def terms(self, w: Whitened) -> Terms:
        yield from zip(("desroziers", "by_change"), w.error_products(), strict=True)

    def departure(self) -> Departure:
        return r_departure(self.evidence, r_factor(self.evidence))

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        if may_be_persistence(self.evidence, factor := math.exp(departure.value)):
            seen = (
                f"Unexplained: what is new in each cycle's errors has {factor:.2g} times the assumed variance. "
                f"Either R is assumed too {'small' if factor > 1 else 'large'}, or the errors persist "
                f"{'less' if factor > 1 else 'more'} than is assumed, and these innovations cannot tell which."
            )
            return self.found("unexplained", seen, self.setup.to_be_tried(), size=factor)
        finding = wrong_r(self, factor)
        if "noisy_station" in earlier:
            return replace(finding, remedy=Remedy())
        if remedy := _r_by_station(self.evidence):
            return replace(finding, seen=f"{finding.seen} The stations differ widely in that.", remedy=remedy)
        return finding
