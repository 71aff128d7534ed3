"""The move that withholds faulty stations, for a stretch of cycles or for good."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from l96run.config.assumed_errors import WITHHOLD
from l96run.config.withheld import withheld_values
from l96run.runtime.arrays import Array
from l96run.tuning.changes import Change, Changes, Must, combined
from l96run.tuning.scores import Fit
from l96run.tuning.state import Search
from l96run.tuning.stretches import PROVEN, SUSPECT, running_sums, stretches_of
from l96run.verdict.findings import NO_FAULT, Finding

_ROUNDS, _FEW = 5, 4
_MOST_FAULTY_SHARE = 0.25
_LASTING = 0.25
"""A station that is broken for this share of the run, and still in its last tenth, is withheld for good."""
_SETTLED = 0.1
"""The stretches have settled when a new look changes less than this share of their values."""
_PADDING = 6
"""Cycles that are also left out at either end of a suspect stretch, so that its ends can be seen."""
_MOST_NAMED = 12


def faulty_stations(search: Search, probe: Changes, fit: Fit) -> Iterator[Change]:
    """The stretches that the probe shows, and beside them each station that the plain verdict suspects."""
    if fit.broken is None or not search.scope.allows({WITHHOLD: None}):
        return
    given = search.plan.config.observations.settings().get("withhold", [])
    kept = next((one for one in search.kept if WITHHOLD in one.settings), None)
    cycles, count = np.arange(1, len(fit.broken) + 1), fit.broken.shape[1]
    before, known = (withheld_values(one, cycles, count) for one in (kept.settings[WITHHOLD] if kept else given, given))
    convicted = before & before.all(axis=0) if kept and kept.must == "help" else known
    must: Must = "help" if (convicted != known).any() else "seem_to_help"
    # A filter follows part of a fault and drags the neighbours along, so all are judged afresh without the suspects.
    evidence, hidden = fit.broken, before
    for _ in range(_ROUNDS):
        suspects = known | convicted | _with_lasting(evidence > SUSPECT)
        is_settled = not (suspects & ~hidden).any() and (hidden & ~_padded(suspects)).sum() <= _SETTLED * hidden.sum()
        if is_settled or not _is_few((suspects | before) & ~known):
            break
        hidden = known | _padded(suspects & ~known)
        fit = search.fits([combined(probe, _withholding(hidden, known, given))], examined=True)[0] or Fit()
        if fit.broken is None:
            break
        evidence = fit.broken
    is_new = False
    for bar in (2 * PROVEN, PROVEN):  # The doubtful stretches must earn their place beside the sure ones.
        found = known | convicted | _with_lasting(evidence > bar)
        if _is_few(found & ~known) and (found ^ before).sum() > _SETTLED * (found & ~known).sum():
            is_new = True
            yield _withholding(found, known, given, must)
    if not (faults := [one for one in search.findings() if one.code not in NO_FAULT]):
        return
    # Among a few stations, one can pull the filter so far that all look alike. So each is looked at from outside.
    accused = [*(one for finding in faults for one in _accused(finding)), *range(count if count <= _FEW else 0)]
    alone = [np.arange(count) == one for one in dict.fromkeys(accused) if not before[:, one].all()][:_FEW]
    wholes = [_withholding(before | one, known, given) for one in alone]
    fits = search.fits([combined(probe, one) for one in wholes], examined=True)
    for is_it, whole, other in zip(alone, wholes, fits, strict=True):
        if other is not None and other.broken is not None and not is_new:
            more = before | (is_it & _with_lasting(other.broken > PROVEN))
            if (more ^ before).sum() > _SETTLED * (more & ~known).sum() and _is_few(more & ~known):
                yield _withholding(more, known, given, must)
        if _is_few((before | is_it) & ~known):
            yield whole


def _accused(finding: Finding) -> list[int]:
    withheld = (one for settings in (finding.remedy.sure, *finding.remedy.to_try) for one in settings.get(WITHHOLD, ()))
    return [*finding.stations, *(one for one in withheld if isinstance(one, int))]


def _is_few(mask: Array) -> bool:
    """Whether some values are withheld, and not too many."""
    return bool(0 < mask.mean(axis=0).sum() <= math.ceil(_MOST_FAULTY_SHARE * mask.shape[1]))


def _padded(mask: Array) -> Array:
    return running_sums(mask, _PADDING) > 0


def _with_lasting(is_broken: Array) -> Array:
    still = is_broken[-max(1, len(is_broken) // 10) :].any(axis=0)
    return is_broken | (still & (is_broken.mean(axis=0) > _LASTING))


def _withholding(mask: Array, known: Array, given: list[Any], must: Must = "help") -> Change:
    """The change that withholds these values [cycle, station], of which the config withholds the `known` already."""
    whole = [int(station) for station in np.flatnonzero(mask.all(axis=0) & ~known.all(axis=0))]
    partly = np.flatnonzero(~mask.all(axis=0) & mask.any(axis=0)).tolist()
    spans = sorted((*cycles, one) for one in partly for cycles in stretches_of(mask[:, one] & ~known[:, one]))
    stretches = [{"station": one, "cycles": [first, last]} for first, last, one in spans]
    named = [*(f"station {one}" for one in whole), *(f"station {one} in cycles {a} to {z}" for a, z, one in spans)]
    more = f", and {len(named) - _MOST_NAMED} more" * (len(named) > _MOST_NAMED)
    seen = f"Faulty: {', '.join(named[:_MOST_NAMED])}{more}. The other observations are predicted better without these."
    numbers = sorted([*whole, *(one for one in given if isinstance(one, int))])
    entries = [*numbers, *(one for one in given if not isinstance(one, int)), *stretches]
    return Change("faulty_station", seen, {WITHHOLD: entries}, must)
