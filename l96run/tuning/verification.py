"""`diagnose --verify`: run an experiment again with each candidate change, and suggest only those that helped."""

import math
from dataclasses import replace
from typing import Any

from l96run.config.assumed_errors import WITHHOLD
from l96run.config.yaml_writer import one_line
from l96run.experiment.run import Progress
from l96run.review.diagnosis import Diagnosis
from l96run.review.repetition import plan_of, require_same_start
from l96run.runtime.errors import named
from l96run.storage.header import BLEW_UP
from l96run.storage.reader import StoredFile
from l96run.tuning.changes import FACTOR, replanned, without_numbers
from l96run.tuning.findings import blindness, r_ratio
from l96run.tuning.scores import Fit
from l96run.tuning.search import run_search
from l96run.tuning.state import OF_SPREAD, SEEN, Scope, Search
from l96run.tuning.trial import Trial
from l96run.tuning.trial_runner import running_trials
from l96run.verdict.findings import NO_FAULT, Finding, Remedy, Settings
from l96run.verdict.sizes import FEWEST_CYCLES

_USUAL_TRIALS = 15
_LONGEST_VALUE = 50
_INCONSISTENT = 1.15
"""From this mean of OMB² over its assumed variance, or its inverse, the innovations show a wrong spread."""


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
    record: dict[str, Any] = {"skipped": None, "trials": 0, "lead": None, "faulty_stations": [], "suggested": None}
    record |= {"tried": [], "stretches": []}
    if stored.header.overflowed == "truth" or cycles - burn_in < FEWEST_CYCLES:
        reason = f"it takes {FEWEST_CYCLES} cycles after the burn-in to compare two runs"
        reason = "the truth overflowed" if stored.header.overflowed == "truth" else reason
        findings = [replace(finding, remedy=Remedy(finding.remedy.text)) for finding in diagnosis.findings]
        return diagnosis.revised(stored, findings, verification=record | {"skipped": reason})
    plan = replanned(plan, {"cycles": cycles, "burn_in": burn_in})
    with running_trials(plan, _USUAL_TRIALS, jobs, scheduler, progress) as runner:
        search = Search(runner, Scope(is_thorough=False), diagnosis.findings)
        (given,) = runner.outcomes([Trial({}, cycles)])
        if given is not None and given.first_analysis is not None:
            require_same_start(stored, given.first_analysis)
        if plan.method.uses_observations:
            run_search(search)
        return diagnosis.revised(stored, _verdict(search), verification=record | _record(search))


def _as_written(search: Search, settings: Settings) -> Settings:
    """The settings as users write them: a lone factor gets the key `inflation`."""
    is_lone = all(one.settings().keys() == {"name", "factor"} for one in search.plan.config.inflation)
    return {"inflation" if is_lone and key == FACTOR else key: value for key, value in settings.items()}


def _verdict(search: Search) -> list[Finding]:
    """Whether the given run diverged, what helped, and what is still wrong then."""
    kept = [change for change in search.kept if search.settings((change,))]
    if not kept:
        *others, last = (replace(one, remedy=Remedy()) for one in search.findings(()))
        words = f"No change that was tried helped enough to matter. {blindness(search)}"
        return [*others, replace(last, remedy=Remedy(words.strip()))]
    is_named = any(one.code in OF_SPREAD.values() for one in search.findings(without_numbers(search.kept)))
    if not is_named and 1 / _INCONSISTENT < search.fit(without_numbers(search.kept)).mean("chi_square") < _INCONSISTENT:
        plain = {"code": OF_SPREAD[0], "seen": SEEN[0]}
        kept = [replace(one, **plain) if one.code in OF_SPREAD.values() else one for one in kept]  # type: ignore[arg-type]
    codes = {change.code for change in kept}
    findings = [Finding(one.code, one.seen) for one in search.findings(()) if one.code in {"diverged"} - codes]
    for code, seen in dict.fromkeys((change.code, change.seen) for change in kept):
        changes = tuple(change for change in kept if (change.code, change.seen) == (code, seen))
        settings = _as_written(search, search.settings(changes))
        texts = {key: one_line(value) for key, value in settings.items()}
        values = (f"{key}: {text}" if len(text) < _LONGEST_VALUE else key for key, text in texts.items())
        reason = "does no harm when tried" if changes[0].must == "not_harm" else "helped when tried"
        findings.append(Finding(code, seen, Remedy(f"Set {', '.join(values)}, which {reason}.", settings)))
    left = (one for one in search.findings() if one.code not in (*NO_FAULT, *OF_SPREAD.values()))
    return findings + [Finding(one.code, f"With the changes, this remains. {one.seen}") for one in left]


def _record(search: Search) -> dict[str, Any]:
    """The value of `verification` in --json."""
    settings, given, chosen = search.settings(search.kept), search.fit(()), search.fit()
    earlier = search.plan.config.observations.settings().get("withhold", [])
    new = [one for one in settings.get(WITHHOLD, ()) if one not in earlier]

    suggested = [settings, *(search.settings((one,)) for one in search.kept)]

    def row(change: Settings, before: Fit, after: Fit, made_to: int | None) -> dict[str, Any]:
        found = after.log_ratio(before)
        left = math.nan if made_to is None else math.exp(found.value)
        numbers = {"omf_square": after.mean("omf_square"), "gain": 1 - left, "gain_margin": left * found.margin}
        numbers["r_ratio"] = r_ratio(search, after)
        return {
            "settings": _as_written(search, change),
            "made_to": made_to,
            **{key: value if math.isfinite(value) else None for key, value in numbers.items()},
            "diverged": after.is_diverged,
            "is_suggested": bool(change) and change in suggested,
        }

    shown = {fit: one for fit, one in search.trials.items() if fit is given or one.settings}
    places, rows = {fit: place for place, fit in enumerate(shown)}, []
    for fit, trial in shown.items():
        # A trial that takes a change back is told from the given run.
        adds = search.trials[trial.before].settings.keys() <= trial.settings.keys() and trial.before is not fit
        base = trial.before if adds else given
        change = {key: one for key, one in trial.settings.items() if search.trials[base].settings.get(key) != one}
        rows.append(row(change, base, fit, None if fit is given else places[base]))
    return {
        "trials": search.runner.count,
        "lead": search.runner.lead,
        "faulty_stations": sorted({one if isinstance(one, int) else one["station"] for one in new}),
        "suggested": row(settings, given, chosen, 0) if settings else None,
        "tried": rows,
        "stretches": [one for one in new if not isinstance(one, int)],
    }
