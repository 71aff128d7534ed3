"""The table of tests, and the one rule that combines them."""

from dataclasses import replace

from l96run.innovations.record import Record
from l96run.verdict import sizes
from l96run.verdict.checks.base import Check, listed
from l96run.verdict.checks.bias import Bias, StationBias
from l96run.verdict.checks.correlated_errors import CorrelatedErrors
from l96run.verdict.checks.faulty_station import FaultyStation
from l96run.verdict.checks.gain import Gain
from l96run.verdict.checks.heavy_tails import HeavyTails
from l96run.verdict.checks.lost_track import LostTrack
from l96run.verdict.checks.method_signs import Collapsed, Overscreened, Unconverged
from l96run.verdict.checks.persistent_errors import PersistentErrors, PersistentInnovations
from l96run.verdict.checks.r_in_space import RFromBackground, RInSpace
from l96run.verdict.checks.r_in_time import NoisyStation, RInTime
from l96run.verdict.checks.response import Response
from l96run.verdict.checks.variance import AnalysisFit, Variance
from l96run.verdict.evidence import Evidence
from l96run.verdict.findings import NO_FAULT, OPEN, Finding, Remedy
from l96run.verdict.setup import TO_RUN, TO_VERIFY

CHECKS: tuple[type[Check], ...] = (
    *(LostTrack, FaultyStation, HeavyTails, PersistentErrors, NoisyStation, RInTime, CorrelatedErrors, RFromBackground),
    *(PersistentInnovations, Overscreened, Collapsed, Unconverged, Bias, StationBias, Response, Gain, RInSpace),
    *(Variance, AnalysisFit),
)
"""A divergence is told first, and then each cause before what it leads to."""
_OF_SPREAD = ("overconfident", "underconfident")
_EXPLAINS_A_DIVERGENCE = ("faulty_station", "overscreened", "collapsed")
_TOLD_LAST = {"biased": 1, "unexplained": 2, "overconfident": 2, "underconfident": 2}
_MOST_FINDINGS = 30


def gather(record: Record, types: list[Evidence]) -> None:
    """Read the record for the tests' sums, and once more for the types that turn out to have outliers."""
    _read(record, {number: one for number, one in enumerate(types) if one.statistics.count_of("omb")})
    tails = {number: HeavyTails(one) for number, one in enumerate(types) if "gross" in one.whole}
    with_outliers = {number: types[number] for number, check in tails.items() if check.departure().is_fault}
    for evidence in with_outliers.values():
        evidence.leave_out_outliers()
    _read(record, with_outliers)


def _read(record: Record, types: dict[int, Evidence]) -> None:
    terms = {number: [check.terms for check in _checks(one)] for number, one in types.items()}
    for pieces in record.pieces() if types else ():
        for number in pieces.keys() & types.keys():
            types[number].add(pieces[number], terms[number])


def _checks(evidence: Evidence) -> list[Check]:
    return [check for kind in CHECKS if (check := kind(evidence)).applies()]


def verdict_on(evidence: Evidence) -> list[Finding]:
    """The findings on one type.

    A departure is a fault if it is large enough to matter, beyond sampling error, and not masked by an earlier finding.
    Without a fault, a type is `consistent` only if every test that applies had its data, and would have shown one.
    """
    name, count, findings = evidence.kind.name, evidence.statistics.count_of("omb"), list[Finding]()
    lacking: dict[str, list[str]] = {}
    doubts, too_wide = [], []
    for check in _checks(evidence):
        codes = [finding.code for finding in findings]
        if count < sizes.FEWEST_OBSERVATIONS and not isinstance(check, LostTrack) or set(codes) & set(check.masked_by):
            continue
        if needed := check.lacks():
            lacking.setdefault(needed, []).append(check.subject)
        elif (departure := check.departure()).is_fault:
            findings.append(check.finding(departure, codes))
        elif departure.doubt:
            doubts.append(departure.doubt)
        elif departure.could_hide_a_fault:
            too_wide.append(check.subject)
    if findings:
        return _made_safe(sorted(findings, key=lambda one: _TOLD_LAST.get(one.code, 0)), evidence)
    if evidence.cycles < sizes.FEWEST_CYCLES and (evidence.stations_stay or (evidence.setup.config and not count)):
        seen = f"Too short to judge: it takes {sizes.FEWEST_CYCLES} observed cycles after the burn-in."
        return [Finding("too_short", seen, Remedy("Raise cycles." * bool(evidence.setup.config)), name)]
    if count < sizes.FEWEST_OBSERVATIONS:
        reason = f"it takes {sizes.FEWEST_OBSERVATIONS} observations to judge a type"
        reason = reason if count else "there are no background departures to judge"
        return [Finding("inconclusive", f"Inconclusive: {reason}.", type=name)]
    reasons = [f"without {needed} nothing tests {_either(subjects)}" for needed, subjects in lacking.items()] + doubts
    if too_wide:
        reasons.append(f"the observations are too few or too uneven to test {_either(too_wide)} closely")
    if reasons:
        return [Finding("inconclusive", f"Inconclusive: no fault shows, but {'; and '.join(reasons)}.", type=name)]
    better = "`l96run tune` compares settings." if evidence.setup.config else "only another run can show a better one."
    seen = "Consistent: the innovations match the assumed errors, within sampling error or too closely to matter."
    return [Finding("consistent", seen, Remedy(f"That does not mean optimal; {better}" * evidence.is_series), name)]


def _either(subjects: list[str]) -> str:
    *others, last = dict.fromkeys(subjects)
    return f"{', '.join(others)} or {last}" if others else last


def _made_safe(findings: list[Finding], evidence: Evidence) -> list[Finding]:
    """A divergence whose cause was found needs no remedy of its own, and no setting is sure from a short run."""
    has_cause = any(one.code in _EXPLAINS_A_DIVERGENCE or one.stations for one in findings)
    for index, one in enumerate(findings):
        if one.code == "diverged" and has_cause:
            findings[index] = replace(one, remedy=one.remedy.unsure)
        elif one.suggested and one.code != "diverged" and evidence.cycles < sizes.FEWEST_CYCLES:
            findings[index] = replace(one, remedy=evidence.setup.to_be_tried(one.remedy))
    return _saying_once(findings)


def _saying_once(findings: list[Finding]) -> list[Finding]:
    """The findings, with the sentence on how to test the advice left only in the last that has it."""
    for sentence in TO_VERIFY, TO_RUN:
        for index in [k for k, one in enumerate(findings) if sentence in one.remedy.text][:-1]:
            remedy = replace(findings[index].remedy, text=findings[index].remedy.text.replace(sentence, "").strip())
            findings[index] = replace(findings[index], remedy=remedy)
    return findings


def combined(by_type: dict[str, list[Finding]]) -> list[Finding]:
    """The findings on a whole run, from those on its types by their labels. It is consistent only if every type is."""
    if len(by_type) == 1:
        ((label, findings),) = by_type.items()
        return [one if label == "all" else replace(one, seen=f"{label}: {one.seen}") for one in findings]
    faults = [one for findings in by_type.values() for one in findings if one.code not in NO_FAULT]
    labels: dict[tuple[str, str], list[str]] = {}
    merged: dict[tuple[str, str], Finding] = {}
    for label, findings in by_type.items():
        for one in (_beside(finding, faults) for finding in findings if finding.code not in ("consistent", "unused")):
            labels.setdefault((one.code, one.text), []).append(label)
            merged.setdefault((one.code, one.text), one)
    findings = [replace(one, seen=f"{listed(labels[key])}: {one.seen}") for key, one in merged.items()]
    findings.sort(key=lambda one: (one.code in OPEN, one.code != "diverged"))
    if len(findings) > _MOST_FINDINGS:
        rest = findings[_MOST_FINDINGS - 1 :]
        findings[_MOST_FINDINGS - 1 :] = [
            Finding(rest[0].code, f"The other {len(rest)} findings are in the JSON, by type.")
        ]
    return _saying_once(findings) or [
        Finding("consistent", "Consistent: every type's innovations match the assumed errors.")
    ]


def _beside(finding: Finding, faults: list[Finding]) -> Finding:
    """A finding as it stands beside other types' faults.

    The types share one background, so only the first cause keeps its remedy.
    """

    def rank(one: Finding) -> tuple[int, float]:
        if one.code == "faulty_station":
            return 0, -(one.size or 0)
        return (1 if one.code == "diverged" else 3 if one.code in _OF_SPREAD else 2), 0

    if not finding.suggested:
        return finding
    others = [one for one in faults if one.type != finding.type]
    is_explained = any(rank(one) < rank(finding) for one in others)
    if finding.code in _OF_SPREAD:
        is_explained |= any(one.code in _OF_SPREAD and one.code != finding.code for one in others)
    if is_explained:
        cause = Remedy(f"Another type's fault may be the cause. {TO_VERIFY}")
        return replace(finding, remedy=cause + finding.remedy.unsure)
    if rank(finding)[0] in (1, 3) and finding is not next(
        one for one in faults if one.code == finding.code and one.suggested
    ):
        return replace(finding, remedy=finding.remedy.unsure)  # One step in the spread serves all.
    return finding
