"""A whole tuning: from a config to the tuned config, and the record of the search."""

import os
from collections.abc import Iterable
from dataclasses import replace

from l96run.config.source import Source
from l96run.experiment.run import Progress
from l96run.planning.plan import Plan, plan_assimilation
from l96run.runtime.errors import named
from l96run.storage.tuning_file import StoredTuning
from l96run.tuning.findings import findings_of, trial_table
from l96run.tuning.outputs import Outputs, truth_held, tuned_text
from l96run.tuning.parameters import WITHHOLD, find_parameters, replanned, with_settings
from l96run.tuning.schedule import Span
from l96run.tuning.trial_runner import running_trials
from l96run.tuning.tuner import Tuner

_FEWEST_CYCLES = 10
_USUAL_TRIALS = 60


def run_tuning(
    source: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    over: Iterable[str] = (),
    hold: Iterable[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> StoredTuning:
    over, hold = ([keys] if isinstance(keys, str) else list(keys) for keys in (over, hold))
    # Tuning is about to add the inflation, so there is no need to warn of its lack.
    plan = plan_assimilation(with_settings(source, {"inflation": source.data.get("inflation") or "none"}))
    _require_tunable(plan)
    held = truth_held(plan, over)
    plan = replanned(plan, held)
    parameters, assumed = find_parameters(plan, over, hold)
    if not parameters and assumed is None:
        raise source.located(("method",), f"has nothing left to tune; name a number to search for with {named('over')}")
    searched = [parameter.key for parameter in parameters] + ([assumed.key] if assumed else [])
    header = replace(plan.header, kind="tuning", config=plan.header.config | {"tuned": searched})
    outputs = Outputs(source, header, output, force)

    span = Span(plan)
    with running_trials(plan, span.cycles - span.burn_in, span.other_starts, jobs, scheduler, progress) as runner:
        runner.usual_count = _USUAL_TRIALS
        tuner = Tuner(runner, span, parameters, assumed)
        tuner.run(may_withhold=not (plan.moves or {WITHHOLD, "observations"} & set(hold)))
        findings, trials = findings_of(tuner), trial_table(tuner)

    changed = {key: value for key, value in findings.settings.items() if value != findings.given.get(key)}
    text = tuned_text(with_settings(source, held), findings.given, changed, outputs.config)
    return outputs.write(text, findings, trials)


def _require_tunable(plan: Plan) -> None:
    if not plan.method.uses_observations:
        raise plan.source.located(("method",), f"'{plan.method.name}' assimilates nothing, so it cannot be tuned")
    if plan.cycles < _FEWEST_CYCLES:
        raise plan.source.located(("cycles",), f"tuning needs {_FEWEST_CYCLES} cycles at least, and is sure with 1000")
