"""`diagnose --verify`: run an experiment again with each candidate change, and suggest only those that helped."""

import math
from dataclasses import replace
from typing import Any

from l96run.config.yaml_writer import one_line
from l96run.diagnostics.findings import Finding
from l96run.diagnostics.verdict import FEWEST_CYCLES
from l96run.experiment.run import Progress
from l96run.review.diagnosis import Diagnosis
from l96run.review.repetition import plan_of, require_same_start
from l96run.runtime.errors import named
from l96run.storage.header import BLEW_UP
from l96run.storage.reader import StoredFile
from l96run.tuning.changes import OF_R, OF_SPREAD, settings_of
from l96run.tuning.parameters import WITHHOLD, Settings, replanned
from l96run.tuning.stations import Comparison
from l96run.tuning.trial_runner import running_trials
from l96run.tuning.verifier import Verifier

_USUAL_TRIALS = 15
_NO_FAULT = ("consistent", "inconclusive")
_LONGEST_LIST = 10


def verified(
    stored: StoredFile,
    diagnosis: Diagnosis,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Diagnosis:
    """The diagnosis with tested advice, and with the key `verification`."""
    plan, burn_in = plan_of(stored, named("verify", True)), diagnosis["burn_in"]
    cycles = plan.cycles if stored.status == BLEW_UP else stored.header.completed
    if stored.header.overflowed == "truth" or cycles - burn_in < FEWEST_CYCLES:
        reason = f"it takes {FEWEST_CYCLES} cycles after the burn-in to compare two runs"
        reason = "the truth overflowed" if stored.header.overflowed == "truth" else reason
        findings = [replace(finding, suggested={}) for finding in diagnosis.findings]
        return diagnosis.revised(stored, findings, verification=_record(None, reason))
    plan = replanned(plan, {"cycles": cycles, "burn_in": burn_in})
    with running_trials(plan, cycles - burn_in, [1], jobs, scheduler, progress) as runner:
        runner.usual_count = _USUAL_TRIALS
        verifier = Verifier(runner, diagnosis.findings)
        for start in verifier.first_analysis():
            require_same_start(stored, start)
        verifier.run()
        return diagnosis.revised(stored, _verdict(verifier), verification=_record(verifier))


def _verdict(verifier: Verifier) -> list[Finding]:
    """Whether the given run diverged, what helped, and what is still wrong then."""
    kept = verifier.kept
    if not kept:
        *others, last = (Finding(one.code, one.seen) for one in verifier.findings)
        return [*others, replace(last, text=f"{last.seen} No change that was tried helped enough to matter.")]
    findings = {one.code: Finding(one.code, one.seen) for one in verifier.first_findings if one.code == "diverged"}
    for code in dict.fromkeys(change.code for change in kept):
        changes = tuple(change for change in kept if change.code == code)
        values = ", ".join(f"{key}: {_short(value)}" for key, value in settings_of(changes).items())
        reason = "agrees with its estimate when tried" if code in OF_R else "helped when tried"
        seen = changes[-1].seen
        findings[code] = Finding(code, f"{seen} Set {values}, which {reason}.", settings_of(changes), seen=seen)
    for one in verifier.findings:
        if one.code not in (*_NO_FAULT, *OF_SPREAD.values()):  # The trials have settled the spread.
            earlier = findings.get(one.code, Finding(one.code, ""))
            findings[one.code] = replace(
                earlier, text=f"{earlier.text} With the changes, this remains. {one.seen}".strip()
            )
    return list(findings.values())


def _short(value: Any) -> str:
    is_long = isinstance(value, list) and len(value) > _LONGEST_LIST
    return f"a list of {len(value)} values" if is_long else one_line(value)


def _record(verifier: Verifier | None, skipped: str | None = None) -> dict[str, Any]:
    """The value of `verification` in --json."""
    record: dict[str, Any] = {
        "skipped": skipped,
        "trials": 0,
        "lead": None,
        "faulty_stations": [],
        "suggested": None,
        "tried": [],
    }
    if verifier is None:
        return record
    settings, runner = settings_of(verifier.kept), verifier.runner
    given = verifier.plan.config.observations.withhold or ()
    whole = Comparison(settings, verifier.fit(()), verifier.fit(verifier.kept))
    return record | {
        "trials": runner.count,
        "lead": runner.lead,
        "faulty_stations": [station for station in settings.get(WITHHOLD, ()) if station not in given],
        "suggested": _row(whole, 0, settings) if settings else None,
        "tried": _tried(verifier, settings),
    }


def _tried(verifier: Verifier, suggested: Settings) -> list[dict[str, Any]]:
    """The given run, and then each other one as a change to an earlier row."""
    given = verifier.fit(())
    rows, places = [_row(Comparison({}, given, given), None, suggested)], {given: 0}
    for one in verifier.comparisons:
        for comparison in (Comparison(verifier.settings.get(one.before, {}), given, one.before), one):
            if comparison.after not in places and comparison.after in verifier.settings:
                places[comparison.after] = len(rows)
                rows.append(_row(comparison, places[comparison.before], suggested))
    return rows


def _row(comparison: Comparison, made_to: int | None, suggested: Settings) -> dict[str, Any]:
    change, after = comparison.change, comparison.after
    found = after.log_ratio(comparison.before)
    left = math.nan if made_to is None else math.exp(found.value)
    numbers = {
        "omf_square": after.score,
        "gain": 1 - left,
        "gain_margin": left * found.margin,
        "r_ratio": after.r_factor,
    }
    return {
        "settings": change,
        "made_to": made_to,
        **{key: value if math.isfinite(value) else None for key, value in numbers.items()},
        "diverged": after.is_diverged,
        "is_suggested": bool(change) and all(suggested.get(key) == value for key, value in change.items()),
    }
