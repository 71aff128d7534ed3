"""The one search of `diagnose --verify` and `tune`: steady the filter, explain its faults, then set R and the numbers.

Trials are chosen in rounds, so the answer does not depend on the number of workers.
"""

import numpy as np

from l96run.tuning.changes import Changes, without_numbers
from l96run.tuning.descent import descend, drop_needless, leave_the_edge, refine, survey
from l96run.tuning.faults import explain
from l96run.tuning.scores import MATERIAL
from l96run.tuning.sizes_of_r import OF_R, SETTLED, settle_r, take_r_from_a_reference
from l96run.tuning.state import OF_SPREAD, Search

_ROUNDS = _FAULTS_A_ROUND = 4
_ROUGHLY = 1.12
_OBSERVATIONS_WANTED, _CYCLES_WANTED = 60_000, (500, 3000)
"""`tune` turns its numbers on the first cycles of a long record. More would make it slower, and hardly better."""


def run_search(search: Search) -> None:
    plan = search.plan
    wanted = plan.burn_in + int(np.clip(_OBSERVATIONS_WANTED // plan.observing.H.count, *_CYCLES_WANTED))
    span = min(plan.cycles, wanted) if search.scope.is_thorough else plan.cycles
    examined = None
    for _ in range(_ROUNDS):  # One fault hides another, so what is left is examined afresh.
        search.cycles = plan.cycles
        survey(search)
        faults = 0
        while faults < _FAULTS_A_ROUND and explain(search):
            faults += 1
        if examined is not None and not faults:
            break
        examined, search.cycles = search.settings(search.kept), span
        _set_numbers(search)
        if search.settings(search.kept) == examined:
            break
    search.cycles = span
    if take_r_from_a_reference(search):
        _set_numbers(search)
    refine(search)
    settle_r(search, SETTLED)
    drop_needless(search)
    leave_the_edge(search)
    search.cycles = plan.cycles
    _keep_what_is_no_worse(search)


def _set_numbers(search: Search) -> None:
    """Adjust the numbers and R in turn. A wrong gain biases the estimate of R, and the best numbers depend on R."""
    if search.plan.declared.traits.carries_covariance and (_doubts_r(search, search.kept) or search.fit().is_diverged):
        settle_r(search, _ROUGHLY)
    for _ in range(_ROUNDS):
        survey(search)
        descend(search)
        before = search.kept
        settle_r(search, _ROUGHLY)
        if search.kept == before:
            drop_needless(search)
        # A number may have made up for an explanation that has been dropped.
        if all(change in before for change in search.kept) and not _explanations(before) - _explanations(search.kept):
            return


def _doubts_r(search: Search, changes: Changes) -> bool:
    return any(finding.code in OF_R for finding in search.findings(changes))


def _explanations(changes: Changes) -> set[str]:
    return {change.code for change in changes} - set(OF_SPREAD.values())


def _keep_what_is_no_worse(search: Search) -> None:
    """The first of these that costs nothing: all the changes, those but the numbers, those but R too, and none.

    Only the correction of R may cost a little, as the score cannot find R.
    """
    # An R that the verdict did not doubt before, and doubts now, has made up for a wrong spread.
    plain = tuple(one for one in search.kept if one.code not in OF_R)
    if not search.scope.is_thorough and _doubts_r(search, search.kept) and not _doubts_r(search, plain):
        search.kept = search.kept if search.fit(plain).is_worse_than(search.fit()) else plain
    found, given = search.kept, search.fit(())
    rest = without_numbers(found)
    for search.kept in (found, rest, tuple(one for one in rest if one.code not in OF_R), ()):
        corrects_r = any(change.code in OF_R for change in search.kept)
        if not search.fit().costs_more_than(given, MATERIAL if corrects_r else MATERIAL / 10):
            break
    if search.kept != found:
        search.notes["edge"] = "The given settings did better on these observations than the search's own choice."
