"""What only the truth shows. It adds to a verdict, and never changes what is suggested."""

import math
from dataclasses import replace

from l96run.diagnostics.divergence import EXCESS, diverged_from
from l96run.diagnostics.findings import Finding
from l96run.diagnostics.segments import Segments
from l96run.diagnostics.setup import Setup

_ALL_CLEAR = ("consistent", "inconclusive")
_NO_CAUSE_OF_LARGE_ERRORS = (*_ALL_CLEAR, "underconfident", "r_too_large", "unconverged", "unexplained")


def with_the_truth(findings: list[Finding], sums: Segments, setup: Setup) -> list[Finding]:
    """The findings of the innovations, and what the truth adds."""
    codes, onset = [finding.code for finding in findings], diverged_from(sums, bool(setup.overflowed))
    if "truth" not in sums or ("diverged" in codes and onset is not None):
        return findings
    if "diverged" in codes:
        return [replace(one, code="overconfident") if one.code == "diverged" else one for one in findings]
    faults = [finding for finding in findings if finding.code not in (*_ALL_CLEAR, "too_short")]
    if onset is not None:
        text = f"Diverged from cycle {onset}: the truth shows it, more than the innovations do."
        return [*faults, Finding("diverged", f"{text} {_where_to_look(sums)}", seen=text)]
    spreads = _error_in_spreads(sums, setup)
    is_far_beyond = spreads**2 > EXCESS or (spreads**2 > EXCESS / 2 and _follows_wrong_observations(sums))
    if not is_far_beyond or set(codes) - set(_NO_CAUSE_OF_LARGE_ERRORS):
        return findings
    text = f"The truth shows an error of {spreads:.2g} times the spread, which the innovations do not."
    return [*faults, Finding("error_beyond_spread", f"{text} {_where_to_look(sums)}", seen=text)]


def _error_in_spreads(sums: Segments, setup: Setup) -> float:
    """A static B makes no claim about the sites that it never corrects, so it is judged at the stations."""
    if setup.has_static_b:
        error, assumed = sums.total("hbh_actual"), sums.total("hbh_assumed")
    else:
        error, assumed = sums.total("rmse_analysis") ** 2, sums.total("spread_analysis") ** 2
    return math.sqrt(error / assumed) if assumed > 0 else math.nan


def _follows_wrong_observations(sums: Segments) -> bool:
    """The observations' own error is part of the innovation, unless the background shares it."""
    return sums.total("r_actual") > sums.total("innovation_estimated")


def _where_to_look(sums: Segments) -> str:
    if _follows_wrong_observations(sums):
        return (
            "The estimate follows observations that lie far from the truth: check that their times, positions and "
            "operator are those of the truth."
        )
    return "Look for it where no station sees it, as in a gap of the network."
