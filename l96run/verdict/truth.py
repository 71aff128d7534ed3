"""What only the truth shows, field by field. It adds to a verdict, and never changes what is suggested."""

import math
from collections.abc import Sequence
from dataclasses import replace

from l96run.innovations.statistics import TypeStatistics
from l96run.runtime.arrays import ratio
from l96run.verdict import sizes, spread
from l96run.verdict.divergence import Truth, diverged_from
from l96run.verdict.findings import NO_FAULT, Finding, Remedy
from l96run.verdict.setup import Setup

_NO_CAUSE_OF_LARGE_ERRORS = (*NO_FAULT, "underconfident", "r_too_large", "unconverged", "unexplained")


def with_the_truth(
    findings: list[Finding], types: Sequence[TypeStatistics], setup: Setup, field_names: Sequence[str] = ()
) -> list[Finding]:
    """The findings of the innovations, and what the truth adds."""
    codes, onset = {finding.code for finding in findings}, diverged_from(setup.run, setup.overflowed)
    if "truth" not in setup.run or ("diverged" in codes and onset is not None):
        return findings
    if "diverged" in codes:
        return [replace(one, code="overconfident") if one.code == "diverged" else one for one in findings]
    faults, fields = [finding for finding in findings if finding.code not in NO_FAULT], Truth.of_fields(setup.run)

    def where(some: list[Truth]) -> str:
        return f" in {' and '.join(one.ending[1:] or field_names[0] for one in some)}" if len(fields) > 1 else ""

    # The observations' own error is part of the innovation, unless the background shares it.
    follows_errors = any(one.mean("r_actual") > one.mean("innovation_estimated") for one in types)
    advice = Remedy(
        _FOLLOWS_ERRORS if follows_errors else "Look for it where no station sees it, as in a network's gap."
    )
    if onset is not None:
        lost = where([one for one in fields if one.onset()])
        seen = f"Diverged from cycle {onset}{lost}: the truth shows it, more than the innovations do."
        return [Finding("diverged", seen, advice), *faults]
    if spread.is_static(setup):  # It makes no claim about the sites that it never corrects.
        excess = {"": max(float(ratio(one.mean("hbh_actual"), one.mean("hbh_assumed"))) for one in types)}
    else:
        excess = {
            one.ending: float(ratio(one.mean("rmse_analysis"), one.mean("spread_analysis"))) ** 2 for one in fields
        }
    beyond = {key: one for key, one in excess.items() if sizes.ERROR_EXCESS / (1 + follows_errors) < one < math.inf}
    is_explained = len(fields) == 1 and codes - set(_NO_CAUSE_OF_LARGE_ERRORS)
    if not beyond or is_explained or "too_short" in codes:
        return findings
    place = " at the stations" if spread.is_static(setup) else where([one for one in fields if one.ending in beyond])
    seen = f"The truth shows an error of {math.sqrt(max(beyond.values())):.2g} times the spread{place}"
    seen += "." if faults else ", which the innovations do not."
    return [
        *faults,
        Finding("error_beyond_spread", seen, Remedy() if codes - set(_NO_CAUSE_OF_LARGE_ERRORS) else advice),
    ]


_FOLLOWS_ERRORS = (
    "The estimate follows observations that lie far from the truth: check that their times, positions and operator are "
    "those of the truth."
)
