"""What only the truth shows, field by field. It adds to a verdict, and never changes what is suggested."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType

from l96run.innovations.statistics import TypeStatistics
from l96run.runtime.arrays import ratio
from l96run.verdict import sizes, spread
from l96run.verdict.divergence import Truth, diverged_from
from l96run.verdict.findings import NO_FAULT, OPEN, Finding, Remedy
from l96run.verdict.setup import Setup

_NO_CAUSE_OF_LARGE_ERRORS = (*NO_FAULT, "underconfident", "r_too_large", "unconverged", "unexplained")


def with_the_truth(
    findings: list[Finding],
    types: Sequence[TypeStatistics],
    setup: Setup,
    field_names: Sequence[str] = (),
    field_of: Mapping[str, str] = MappingProxyType({}),
) -> list[Finding]:
    """The findings of the innovations, and what the truth adds. `field_of` gives the field that each type observes."""
    codes, onset = {finding.code for finding in findings}, diverged_from(setup.run, setup.overflowed)
    if "truth" not in setup.run or ("diverged" in codes and onset is not None):
        return findings
    if "diverged" in codes:
        return [replace(one, code="overconfident") if one.code == "diverged" else one for one in findings]
    faults, fields = [finding for finding in findings if finding.code not in NO_FAULT], Truth.of_fields(setup.run)

    def names(some: list[Truth]) -> tuple[str, ...]:
        return tuple(one.ending[1:] or field_names[0] for one in some) if field_names else ()

    def where(some: list[Truth]) -> str:
        return f" in {' and '.join(names(some))}" if len(fields) > 1 else ""

    # The observations' own error is part of the innovation, unless the background shares it.
    followed = [one.kind.name for one in types if one.mean("r_actual") > one.mean("innovation_estimated")]
    advice = Remedy("Look for it where no station sees it, as in a network's gap.")
    if follows_errors := bool(followed):
        advice = Remedy(_FOLLOWS_ERRORS.format(f" of {' and '.join(followed)}" * (len(types) > 1)))
    if onset is not None:
        lost = [one for one in fields if one.onset()]
        seen = f"Diverged from cycle {onset}{where(lost)}: the truth shows it, more than the innovations do."
        return [Finding("diverged", seen, advice, fields=names(lost)), *faults]
    if spread.is_static(setup):  # It makes no claim about the sites that it never corrects.
        excess = {one.kind.name: float(ratio(one.mean("hbh_actual"), one.mean("hbh_assumed"))) for one in types}
    else:
        excess = {
            one.ending: float(ratio(one.mean("rmse_analysis"), one.mean("spread_analysis"))) ** 2 for one in fields
        }
    beyond = {key: one for key, one in excess.items() if sizes.ERROR_EXCESS / (1 + follows_errors) < one < math.inf}
    is_explained = len(fields) == 1 and codes - set(_NO_CAUSE_OF_LARGE_ERRORS)
    if not beyond or is_explained or "too_short" in codes:
        return findings
    wrong = [one for one in fields if one.ending in beyond]
    place = " at the stations" if spread.is_static(setup) else where(wrong)
    seen = f"The truth shows an error of {math.sqrt(max(beyond.values())):.2g} times the spread{place}"
    seen += "." if faults else ", which the innovations do not."
    remedy = Remedy() if codes - set(_NO_CAUSE_OF_LARGE_ERRORS) else advice
    named = tuple(field_of[name] for name in beyond if name in field_of) if spread.is_static(setup) else names(wrong)
    return [*faults, Finding("error_beyond_spread", seen, remedy, fields=named)]


def of_its_field(own: list[Finding], field: str | None, findings: list[Finding]) -> list[Finding]:
    """The findings on one type. If they name no fault, whatever the truth shows in its field takes their place."""
    is_quiet = all(one.code in ("consistent", *OPEN) for one in own)
    return [one for one in findings if is_quiet and field in one.fields] or own


_FOLLOWS_ERRORS = (
    "The estimate follows observations{} that lie far from the truth: check that their times, positions and operator "
    "are those of the truth, and that they have no bias, which a filter can take on almost unseen."
)
