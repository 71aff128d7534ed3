"""A whole tuning: from a config to the tuned config, and the record of the search."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace

from l96run.config.assumed_errors import WITHHOLD
from l96run.config.source import Source
from l96run.experiment.run import Progress
from l96run.planning.plan import Plan, plan_assimilation
from l96run.runtime.errors import InputError, Overflow, excerpt, named, suggestion
from l96run.storage.tuning_file import StoredTuning
from l96run.tuning.changes import replanned, truth_held, with_settings
from l96run.tuning.findings import findings_of, remedies, searched, trial_table
from l96run.tuning.likelihood import maximise_likelihood
from l96run.tuning.numbers import check_over, every_number, is_kalman_filter, is_usual
from l96run.tuning.outputs import Outputs, tuned_text
from l96run.tuning.search import run_search
from l96run.tuning.state import Scope, Search
from l96run.tuning.trial_runner import running_trials

SCORES = ("forecast", "likelihood")
_FEWEST_CYCLES = 10
_USUAL_TRIALS = 50
_SIZES_OF_R = ("error_variance", "factor")


def run_tuning(
    source: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    over: Iterable[str] = (),
    hold: Iterable[str] = (),
    score: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> StoredTuning:
    over, hold = ([keys] if isinstance(keys, str) else list(keys) for keys in (over, hold))
    if score not in (None, *SCORES):
        raise InputError(f"{named('score')}: unknown score {excerpt(score)}; {suggestion(str(score), SCORES)}")
    # Tuning is about to add the inflation, so there is no need to warn of its lack.
    plan = plan_assimilation(with_settings(source, {"inflation": source.data.get("inflation") or "none"}))
    _require_tunable(plan)
    scope, keys = _scope(plan, over, hold)
    header = replace(plan.header, kind="tuning", config=plan.header.config | {"tuned": keys})
    outputs = Outputs(source, header, output, force)
    if score == "likelihood":
        # The Kalman filter's likelihood is exact from the first cycle.
        burn_in = 0 if is_kalman_filter(plan) and source.data.get("burn_in") is None else plan.burn_in
        if not plan.method.gives_likelihood(plan.config.model):
            problem = f"'{plan.method.name}' gives no joint likelihood of this model; use ekf or an ensemble filter"
            raise InputError(f"{named('score', score)}: {problem}")
        plan = replanned(plan, {"output.likelihood": True, "burn_in": burn_in})

    with running_trials(plan, _USUAL_TRIALS, jobs, scheduler, progress) as runner:
        search, errors = Search(runner, scope), None
        if search.fit().sums is not None and not search.fit().is_scored:
            raise InputError(f"no station reports after cycle {plan.burn_in}, so nothing can be tuned")
        given = searched(search) | {one.key: one.value for one in search.numbers()}
        if score == "likelihood":
            errors = maximise_likelihood(search)
        else:
            run_search(search)
        if not search.fit().is_scored:
            raise Overflow(f"every setting that was tried overflowed; {remedies(plan)}, or reduce initial.variance")
        findings = findings_of(search, given, errors)
        trials = trial_table(search, findings)

    held = {key: value for one in scope.over for key, value in truth_held(plan, one).items()}
    text = tuned_text(with_settings(source, held), findings.given, search.settings(search.kept), outputs.config)
    return outputs.write(text, findings, trials)


def _require_tunable(plan: Plan) -> None:
    if not plan.method.uses_observations:
        raise plan.source.located(("method",), f"'{plan.method.name}' assimilates nothing, so it cannot be tuned")
    if plan.cycles < _FEWEST_CYCLES:
        raise plan.source.located(("cycles",), f"tuning needs {_FEWEST_CYCLES} cycles at least, and is sure with 1000")


def _scope(plan: Plan, over: Sequence[str], hold: Sequence[str]) -> tuple[Scope, list[str]]:
    """The search's Scope, and the keys of its numbers. The ensemble's size stays, unless it is asked for."""
    numbers, blocks = every_number(plan), [plan.observing.types.key(name) for name in plan.observing.types.names]
    of_r = {f"{block}.assumed.{name}": block for block in blocks for name in _SIZES_OF_R}
    usual = [key for key, number in numbers.items() if is_usual(plan, number)]
    faults = [WITHHOLD, "robust", *(key for key in numbers if key.startswith(("model.", "inflation.factor")))]
    faults += [f"{block}.assumed.{name}" for block in blocks for name in ("bias", "error_autocorrelation")]
    faults += [f"{block}.assumed.error_correlation_length" for block in blocks]

    def meant(name: str) -> set[str]:
        """The keys that a name under --over or --hold stands for. Any key for the size of R stands for them all."""
        if name.removeprefix("observations.").removeprefix("assumed.") in (*_SIZES_OF_R, "error_covariance"):
            return set(of_r)
        if name == "observations.assumed":
            return {key for key in (*of_r, *faults) if ".assumed." in key}
        block = of_r.get(name) or of_r.get(".assumed.".join(name.rsplit(".", 1)))
        return {
            key for key in (*usual, *of_r, *faults) if f"{key}.".startswith(f"{name}.") or block == of_r.get(key, 0)
        }

    held = set[str]()
    for name in hold:
        if not meant(name):
            known = [*usual, *of_r, *faults]
            raise InputError(f"{named('hold')}: {excerpt(name)} would not be tuned anyway; {suggestion(name, known)}")
        held |= meant(name)
    for name in (name for name in over if meant(name) & held):
        raise InputError(f"{excerpt(name)} is given to both {named('over')} and {named('hold')}; remove one")
    over = [key for key in dict.fromkeys(over) if key == "method" or not meant(key) & {*usual, *of_r} or key in usual]
    check_over(plan, over)
    held |= {one.key for one in plan.declared.with_role("members", "window", "shift")} - set(over)
    keys = [key for key in dict.fromkeys([*usual, *over, *of_r]) if key not in held]
    if not keys:
        raise plan.source.located(("method",), f"has nothing left to tune; name a number with {named('over')}")
    return Scope(True, tuple(over), ("initial", *sorted(held))), keys
