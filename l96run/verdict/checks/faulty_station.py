"""The code `faulty_station`, and the one ranking of odd stations."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from l96run.config.assumed_errors import withholding
from l96run.runtime.arrays import Array, ratio
from l96run.verdict import sizes
from l96run.verdict.checks.base import Check, Departure, listed
from l96run.verdict.evidence import MOST_STATIONS, Terms, median
from l96run.verdict.findings import Finding, Remedy
from l96run.verdict.whitened import Whitened

BY_CHANCE = 1e-4
"""That any of a network's equal stations leads so often. Batches are not quite independent, so it is kept small."""
_AROUND = np.array([-2, -1, 1, 2])


class Suspect(NamedTuple):
    column: int
    sign: str
    rivals: tuple[int, ...] = ()
    """Neighbours that are nearly as bad. An analysis that follows a faulty station drags them along."""
    cycles: tuple[int, int] | None = None
    """Of a fault that passed."""
    is_stuck: bool = False


class FaultyStation(Check):
    """P = mean(d d₋) of one station exceeds the median station's, in more batches than chance allows.

    A background error visits every station in turn, even after a divergence. A faulty instrument stays where it is.
    A station is also faulty if it repeats one value, or if its mean alone is far off in batches that follow each other.
    """

    subject = "the single stations"

    def applies(self) -> bool:
        return self.evidence.follows_stations and self.evidence.heard.size > 1

    def lacks(self) -> str:
        if not self.evidence.is_by_station:
            return f"a network of at most {MOST_STATIONS:,} stations"
        return f"{sizes.CYCLES_TO_CLEAR} cycles" * (self.evidence.cycles < sizes.CYCLES_TO_CLEAR)

    def terms(self, w: Whitened) -> Terms:
        yield "lagged", w.d * w.before("d")
        yield "repeats", 1.0 * (w.observation == w.before("observation")) + 0 * w.d

    @cached_property
    def _weights(self) -> Array:
        """Each station's weight. A precise one gets less, since its OMB is mostly the background's error."""
        share = 1 - self.evidence.whole.means("r", 0)
        return np.fmin(ratio(2 * median(share), share), 1)

    @cached_property
    def _excess(self) -> Array:
        """By station: P beyond the median station's, in that station's variance."""
        persistent = self._weights * self.evidence.whole.means("lagged", 0)
        return np.asarray((persistent - median(persistent)) / median(self.evidence.whole.means("square", 0)))

    @cached_property
    def _by_batch(self) -> Array:
        """[batch, station]: P, in the median cell's variance."""
        lagged, square = (
            ratio(self.evidence.whole.scored(name), self.evidence.whole.scored(f"{name}_count"))
            for name in ("lagged", "square")
        )
        return np.nan_to_num(self._weights * lagged / median(square))

    def ranking(self) -> dict[int, float]:
        """How suspect each station is, by its number: its excess, in which a steady offset counts twice."""
        if not self.applies() or "lagged" not in self.evidence.whole or not self.evidence.is_by_station:
            return {}
        return {self.evidence.station(j): float(one) for j, one in enumerate(self._blame) if math.isfinite(one)}

    @cached_property
    def _blame(self) -> Array:
        """Dragged neighbours err both ways, so the square of the mean is added."""
        whole = self.evidence.whole
        return np.asarray(self._excess + whole.means("d", 0) ** 2 / median(whole.means("square", 0)))

    def _around(self, column: int) -> list[int]:
        heard = self.evidence.heard
        around = heard[(np.searchsorted(heard, column) + _AROUND) % heard.size]
        return [other for other in dict.fromkeys(around.tolist()) if other != column]

    def _stuck(self) -> list[Suspect]:
        """The stations that repeat their values while the others do not.

        Rounded or bounded values repeat everywhere.
        """
        share = self.evidence.whole.means("repeats", 0)
        is_stuck = (share > sizes.STUCK_SHARE) & (median(share) < sizes.STUCK_SHARE * share)
        sign = "repeats its value in {:.0%} of its reports"
        return [Suspect(int(j), sign.format(share[j]), is_stuck=True) for j in np.flatnonzero(is_stuck)]

    def _lasting(self) -> list[Suspect]:
        whole, (batches, count) = self.evidence.whole, self._by_batch.shape
        weighted = self._by_batch * np.sqrt(whole.scored("lagged_count"))
        leads = np.bincount(weighted.argmax(axis=1)[weighted.max(axis=1) > 0], minlength=count)
        # A station that is merely noisy leads often too, but its innovations do not persist.
        persists = whole.means("lagged", 0) > sizes.SYSTEMATIC * whole.means("square", 0)
        suspects: list[Suspect] = []
        odd = np.flatnonzero((self._excess > sizes.STATION_PERSISTENCE) & persists).tolist()
        for j in sorted(odd, key=lambda j: -self._excess[j]):
            around, heard = self._around(j), self.evidence.heard.size
            if not any(one.column in around for one in suspects) and _chance_of(leads[j], batches, heard) < BY_CHANCE:
                sign = f"has the most persistent innovations in {leads[j]} of {batches} stretches of the run"
                suspects.append(Suspect(j, sign, self._rivals(j, self._blame)))
        return suspects

    def _passing(self) -> list[Suspect]:
        whole, suspects = self.evidence.whole, []
        means, square = (ratio(whole.scored(name), whole.scored(f"{name}_count")) for name in ("d", "square"))
        offset = np.nan_to_num(
            self._weights * means * means / np.fmax(median(square), [[median(row)] for row in square])
        )
        for j in np.flatnonzero((offset > sizes.EPISODE).sum(axis=0) > 1).tolist():
            is_off = offset[:, j] > np.maximum(sizes.EPISODE, offset[:, self._around(j)].max(axis=1) / sizes.RIVAL)
            is_off &= means[:, j] ** 2 > square[:, j] / 2
            pairs = np.flatnonzero(is_off[1:] & is_off[:-1] & (means[1:, j] * means[:-1, j] > 0))
            if pairs.size:
                cycles = self.evidence.cycles_of(pairs[0], pairs[-1] + 1)
                suspects.append(Suspect(j, "is far off from about cycle {} to {}".format(*cycles), (), cycles))
        return sorted(suspects, key=lambda one: -self._excess[one.column])

    def _rivals(self, column: int, blame: Array) -> tuple[int, ...]:
        return tuple(other for other in self._around(column) if blame[other] > sizes.RIVAL * blame[column])

    @cached_property
    def _suspects(self) -> list[Suspect]:
        """The worst first."""
        return self._stuck() or self._lasting() or ([] if self.evidence.has_diverged else self._passing())

    def departure(self) -> Departure:
        return Departure(len(self._suspects), 0, 0)

    def _is_outvoted(self, suspect: Suspect) -> bool:
        """Whether the other stations show what this one's innovations should be like."""
        network, number = self.setup.network, self.evidence.station(suspect.column)
        has_peers = self.evidence.heard.size >= sizes.FEWEST_PEERS and not suspect.rivals
        return bool(suspect.is_stuck or (has_peers and not (network and network.is_beside_a_gap(number))))

    def _withholding(self, columns: list[int]) -> Remedy:
        them = "it" if len(columns) == 1 else "them"
        if not self.setup.config:
            return Remedy(f"Check {them}, and leave {them} out meanwhile.")
        change = withholding(self.setup.config["observations"], map(self.evidence.station, columns))
        return Remedy(f"Withhold {them}: set " + "{}: {}.".format(*next(iter(change.items()))), change)

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        name, worst = self.evidence.kind.station_name, self._suspects[0]
        faulty = list(filter(self._is_outvoted, self._suspects))
        columns = [one.column for one in faulty] or [worst.column, *worst.rivals]
        details: dict[str, Any] = {
            "stations": tuple(map(self.evidence.station, columns)),
            "cycles": (faulty or [worst])[0].cycles,
        }
        details["size"] = math.inf if worst.is_stuck else self._blame[worst.column]
        if not faulty:
            seen = f"Unexplained: {name(worst.column)} {worst.sign}. It may be faulty, but so may a neighbour, or the "
            remedy = self.setup.to_be_tried(*(self._withholding([column]) for column in columns))
            return self.found("unexplained", seen + "background may be poor there.", remedy, **details)
        seen = f"Faulty station: {listed([f'{name(one.column)} {one.sign}' for one in faulty])}."
        seen += " A stuck, drifting, biased or misplaced instrument does that." * (not worst.is_stuck)
        remedy = self._withholding(columns)
        if worst.cycles:
            remedy = Remedy("Its other reports may be worth keeping.") + self.setup.to_be_tried(remedy)
        return self.found("faulty_station", seen, remedy, **details)


def _chance_of(leads: int, batches: int, stations: int) -> float:
    """The chance that any of these equal stations is the worst in at least `leads` of the batches."""
    p = 1 / stations
    return stations * sum(math.comb(batches, k) * p**k * (1 - p) ** (batches - k) for k in range(leads, batches + 1))
