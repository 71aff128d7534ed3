"""Stations whose innovations persist far more than the others'.

A background error visits every station in turn, even after a divergence. A faulty instrument stays where it is, so
it has the most persistent innovations in one stretch of the run after another.
"""

import math
from typing import NamedTuple

import numpy as np

from l96run.diagnostics.outliers import median
from l96run.diagnostics.sample import Sample
from l96run.diagnostics.segments import means
from l96run.runtime.arrays import Array, ratio

_SHORTEST_STRETCH, _MOST_STRETCHES = 20, 40
_BY_CHANCE = 1e-4
"""That one of a network of equal stations leads so often."""
_MATTERS = 0.3
"""The persistent variance beyond the usual station's, in that station's whole variance."""


class Suspect(NamedTuple):
    column: int
    evidence: str
    is_stuck: bool = False
    rivals: tuple[int, ...] = ()
    """Neighbours that are nearly as bad. An analysis that follows a faulty station drags them along."""


def find_suspects(sample: Sample) -> list[Suspect]:
    """The worst first."""
    if sample.moves or sample.columns.size < 2 or len(sample.omb) < 2 * _SHORTEST_STRETCH:
        return []
    return _stuck(sample.observation) or _persistent(sample)


def _previous(values: Array) -> Array:
    """Each station's latest earlier value, or NaN."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]))
    return np.vstack([np.full(values.shape[1], np.nan), np.take_along_axis(values, latest[:-1], axis=0)])


def _stuck(observation: Array) -> list[Suspect]:
    """Rounded or bounded values repeat too, but at every station."""
    is_present = ~np.isnan(observation)
    seen = np.cumsum(is_present, axis=0)
    at_last_change = np.maximum.accumulate(seen * (is_present & (observation != _previous(observation))))
    longest = (seen - at_last_change).max(axis=0) + 1
    is_stuck = longest > np.maximum(seen[-1] / 10, _SHORTEST_STRETCH * median(longest))
    return [
        Suspect(int(column), f"repeats one value {longest[column]} times", is_stuck=True)
        for column in np.flatnonzero(is_stuck)
    ]


def _persistent(sample: Sample) -> list[Suspect]:
    assumed = np.where(np.isnan(sample.r), 1, sample.r) + np.nan_to_num(sample.hbh)
    # Scaled by its own small R, a precise station would stand out whenever the background is poor.
    omb = sample.omb / np.sqrt(np.fmax(assumed, median(means(assumed))))
    products = omb * _previous(omb)
    stretches = min(_MOST_STRETCHES, len(omb) // _SHORTEST_STRETCH)
    starts = np.arange(stretches) * len(omb) // stretches
    sums, counts = (np.add.reduceat(part, starts) for part in (np.nan_to_num(products), 1.0 - np.isnan(products)))
    leaders = np.nan_to_num(ratio(sums, np.sqrt(counts)), nan=-np.inf).argmax(axis=1)
    leads = np.bincount(leaders, minlength=omb.shape[1])

    persistent, variance = means(products), means(omb**2)
    excess = persistent - median(persistent)
    # A station that is merely noisy leads often too, but its innovations do not persist.
    stands_out = (excess > _MATTERS * median(variance)) & (persistent > variance / 4)
    blame = excess + means(omb) ** 2  # Dragged neighbours err both ways, so a steady offset counts twice.
    suspects: list[Suspect] = []
    for column in sorted(np.flatnonzero(stands_out), key=lambda column: -excess[column]):
        around = [int(other) for other in dict.fromkeys(sample.neighbours[:, column]) if other != column]
        is_dragged = any(suspect.column in around for suspect in suspects)
        if not is_dragged and _chance_of(leads[column], stretches, leads.size) < _BY_CHANCE:
            evidence = f"has the most persistent innovations in {leads[column]} of {stretches} stretches of the run"
            rivals = tuple(other for other in around if blame[other] > 2 / 3 * blame[column])
            suspects.append(Suspect(int(column), evidence, rivals=rivals))
    return suspects


def _chance_of(leads: int, stretches: int, stations: int) -> float:
    """That any station leads at least so often, if each is as likely as the next."""
    p = 1 / stations
    return stations * sum(
        math.comb(stretches, k) * p**k * (1 - p) ** (stretches - k) for k in range(leads, stretches + 1)
    )
