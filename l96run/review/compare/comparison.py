"""Compare a file with a config's run: whether they agree, and if not, why."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from l96run.planning.plan import Plan
from l96run.review.compare.agreement import Agreement, FirstDifference, Judge
from l96run.review.compare.causes import CLEAR, Cause, CauseSearch
from l96run.review.compare.distribution import differs_in_distribution
from l96run.review.compare.outcome import ComparedFile
from l96run.review.compare.perturbations import SHARED, are_shared, fault_in
from l96run.review.compare.references import Reference, references
from l96run.review.compare.submission import open_submission, read_submission
from l96run.review.compare.variants import Assignment, Variant
from l96run.runtime.errors import InputError
from l96run.runtime.threads import computing

_FIRST_CYCLES = 3
_FEWEST_STATIONS = 6
"""With fewer, a fitted number could imitate what the draws did to one analysis."""


class Comparer:
    """Compares any number of files with one config."""

    def __init__(self, plan: Plan) -> None:
        with computing(), plan.source.locating():
            self._assignment = Assignment(plan)
            self._first_rows = Variant(self._assignment, _FIRST_CYCLES, keeps_members=True).run(_FIRST_CYCLES)
        if not self._first_rows:
            raise InputError(f"{plan.source.origin.label}: its run overflows in the first cycle; check the config")

    def compare(self, source: Any, variables: Mapping[str, str]) -> ComparedFile:
        """Call it, and read its result, while `computing`."""
        reading = open_submission(source, self._assignment)
        theirs = read_submission(reading, self._assignment, self._first_rows, variables)
        base = Variant(self._assignment, theirs.cycles, theirs.has_members)
        return _compared(Judge(theirs, base), base)


def _compared(judge: Judge, base: Variant) -> ComparedFile:
    """Compare the file.

    An exact cause is preferred to an agreement that needs an excuse, or is only in distribution.
    """
    checks = []
    for reference in references(judge, base):
        found = judge.best(reference.variant, reference.excuses)
        checks.append((reference, found))
        if found.first is None and not found.excuse.noise.other_draws:
            if found.excuse == reference.excuses[0] or judge.is_within_last_digit(found):
                return _after_further_tests(judge, reference, found)
        elif found.first is None and found.sharp["analysis"][0]:
            break
    passed = [(reference, found) for reference, found in checks if found.first is None and reference.is_possible]
    for reference, found in checks:
        is_searched = reference.is_searched and not (passed and _may_be_chance(judge, base, found))
        if is_searched and (explained := _explained(judge, reference, found)):
            return explained
    outcomes = [_after_further_tests(judge, *check) for check in passed]
    if settled := [one for one in outcomes if one.found.first is None or one.causes]:
        return settled[0]
    failed = [ComparedFile(judge, *check) for check in checks if check[1].first is not None]
    furthest = max(failed + outcomes, key=_progress)
    if are_shared(judge, base):
        return replace(furthest, causes=[Cause({}, *SHARED, base, furthest.found)])
    return furthest


def _may_be_chance(judge: Judge, base: Variant, found: Agreement) -> bool:
    """Whether a cause could only be judged by one random analysis, which has too few values or digits for that."""
    first = found.first
    if first is None or first.quantity != "analysis" or not found.excuse.noise.other_draws:
        return False
    stations = np.isfinite(base.assignment.nature(first.cycle)["observation"][-1]).sum()
    return not judge.restarts(found.excuse) and (
        stations < _FEWEST_STATIONS or judge.is_within_last_digit(found, CLEAR)
    )


def _explained(judge: Judge, reference: Reference, found: Agreement) -> ComparedFile | None:
    excuses = reference.excuses
    if found.first is None:  # Then the difference to explain is the one without its excuse.
        excuses = [one for one in excuses if not one.noise.other_draws]
        if not excuses or (found := judge.check(reference.variant, excuses[0])).first is None:
            return None
    causes = CauseSearch(judge, reference.variant, found, excuses).causes()
    return ComparedFile(judge, reference, found, causes) if causes else None


def _after_further_tests(judge: Judge, reference: Reference, found: Agreement) -> ComparedFile:
    """Test the perturbations and the unchecked cycles of a file in which no checked value differs."""
    cycles, is_random = judge.theirs.cycles, found.excuse.noise.other_draws
    if reference.perturbations is not None and (fault := fault_in(reference.perturbations)):
        found = replace(found, first=FirstDifference(1, "perturbations", "the rest of your filter agrees with ours"))
        return ComparedFile(judge, reference, found, [Cause({}, *fault, reference.variant, found)])
    if found.checked < cycles and not is_random:
        found = judge.restarted(reference.variant, found)
    if found.first is None and (found.checked < cycles or is_random):
        found = replace(found, first=differs_in_distribution(judge, reference.variant, found))
    return ComparedFile(judge, reference, found)


def _progress(compared: ComparedFile) -> tuple[int, bool, int, bool]:
    """How far a file got. Of two differences in one cycle, one of a value says more than one of distribution."""
    first = compared.found.first
    assert first is not None
    return (
        first.cycle,
        first.is_exact,
        list(compared.found.excess).index(first.quantity),
        compared.reference.is_searched,
    )
