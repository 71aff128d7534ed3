"""What a test of the verdict declares."""

import math
from collections.abc import Collection
from typing import Any, ClassVar, NamedTuple

from l96run.innovations.sums import Estimate
from l96run.runtime.arrays import ratio
from l96run.verdict import sizes
from l96run.verdict.evidence import Evidence, Terms
from l96run.verdict.findings import Finding, Remedy
from l96run.verdict.whitened import Whitened

MOST_NAMED = 5


class Departure(NamedTuple):
    """A statistic less the value that a sound filter gives it."""

    value: float
    margin: float
    above: float
    """The size that matters above 0."""
    below: float = math.inf
    doubt: str = ""
    """Why the test cannot clear the run even if this is no fault."""
    clears: float | None = None
    """The size that the margin is held against to clear the run, if not `above`."""

    @classmethod
    def of_factor(cls, found: Estimate, above: float, below: float, doubt: str = "") -> "Departure":
        """The departure of a ratio from 1, on a log scale. `above` and `below` are the ratios that matter."""
        value = math.log(found.value) if found.value > 0 else math.nan
        return cls(value, float(ratio(found.margin, found.value)), math.log(above), -math.log(below), doubt)

    @property
    def is_fault(self) -> bool:
        """Whether it is both large enough to matter and beyond sampling error."""
        return (self.value > self.above or -self.value > self.below) and is_clear(self.value, self.margin)

    @property
    def could_hide_a_fault(self) -> bool:
        size = self.above if self.clears is None else self.clears
        return not (math.isfinite(self.value) and sizes.INTERVALS * self.margin <= sizes.HIDDEN * size)


def is_clear(value: float, margin: float) -> bool:
    return abs(value) > sizes.INTERVALS * margin


def nearest_to(expected: float, *estimates: float) -> float:
    """The point between the estimates that is nearest to the expected value: what all of them show."""
    known = [one for one in estimates if math.isfinite(one)]
    return min(max(expected, min(known)), max(known)) if known else math.nan


def listed(items: list[str]) -> str:
    return ", ".join(items[:MOST_NAMED]) + f" and {len(items) - MOST_NAMED} more" * (len(items) > MOST_NAMED)


class Check:
    """One test, on the evidence of one type. Its docstring gives the statistic as an equation."""

    subject: ClassVar[str]
    """Completes the sentence 'Nothing tests ...'."""
    needs: ClassVar[tuple[str, ...]] = ()
    """Columns of the record, of 'oma', 'r' and 'hbh'."""
    masked_by: ClassVar[tuple[str, ...]] = ()
    """The codes of earlier findings that would explain this one, or that distort its statistic."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.setup = evidence, evidence.setup

    def applies(self) -> bool:
        """False where the fault has no meaning, as that of a faulty station has none if all stations move."""
        return True

    def lacks(self) -> str:
        """What the record would need for this test, if anything."""
        if "r" in self.needs and self.setup.traits.compensates_bias:
            return "an analysis free of bias compensation, which shrinks R on purpose,"
        words = {"oma": "OMA", "r": "the assumed R", "hbh": "the assumed HBH'"}
        return " and ".join(words[column] for column in self.needs if not self.evidence.has(column))

    def terms(self, w: Whitened) -> Terms:
        """The terms whose sums this test needs, beyond those that all tests share."""
        return iter(())

    def departure(self) -> Departure:
        raise NotImplementedError

    def finding(self, departure: Departure, earlier: Collection[str]) -> Finding:
        """The words and the remedy for a departure that is a fault. `earlier` are the codes found so far."""
        raise NotImplementedError

    def found(self, code: str, seen: str, remedy: Remedy | None = None, **details: Any) -> Finding:
        return Finding(code, seen, remedy or Remedy(), self.evidence.kind.name, **details)


DISTORTING = ("diverged", "faulty_station")
"""Either of these distorts every statistic of the errors."""
OF_THE_ERRORS = (*DISTORTING, "persistent_errors", "noisy_station", "r_too_small", "r_too_large", "correlated")
"""These and the next let the next OMB be foreseen as a wrong spread does, so they are mended first."""
BEFORE_THE_SPREAD = (*OF_THE_ERRORS, "overscreened", "collapsed", "unexplained")
