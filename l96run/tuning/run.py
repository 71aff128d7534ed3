"""A whole tuning: from a config to the tuned config, and the record of the search."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import replace

from l96run.batch.pool import open_workers
from l96run.config.source import Source
from l96run.experiment.run import Progress
from l96run.planning.limits import memory_needed
from l96run.planning.plan import Plan, plan_assimilation
from l96run.storage.tuning_file import StoredTuning
from l96run.tuning.findings import findings_of, trial_table
from l96run.tuning.outputs import Outputs, truth_held, tuned_text
from l96run.tuning.parameters import AssumedR, Parameter, find_parameters, plan_with, with_settings
from l96run.tuning.search import Search
from l96run.tuning.second_opinion import second_opinion
from l96run.tuning.trial import Opening, Trial, TrialJob
from l96run.tuning.trial_runner import TrialRunner, cycles_used

_FEWEST_CYCLES = 10
_SLOW_START = 0.1
"""The share of the forecast's error variance that a start from the climate may add."""


def run_tuning(
    source: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    over: Sequence[str] = (),
    hold: Sequence[str] = (),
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
    plan = plan_with(plan.source, held, plan.files)
    parameters, assumed = find_parameters(plan, over, hold)
    if not parameters and assumed is None:
        raise source.located(("method",), "has nothing left to tune; name a number to search for with --over KEY")
    searched = [parameter.key for parameter in parameters] + ([assumed.key] if assumed else [])
    header = replace(plan.header, kind="tuning", config=plan.header.config | {"tuned": searched})
    outputs = Outputs(source, header, output, force)

    job = TrialJob(plan.source, plan.files.portable() if scheduler else plan.files, cycles_used(plan))
    memory = memory_needed(plan.config, plan.observing.H.positions.size)
    with contextlib.closing(open_workers(job, jobs, scheduler, memory)) as workers:
        runner = TrialRunner(plan, workers, progress)
        search = _searched(runner, parameters, assumed, runner.pilot_opening() or runner.own_opening())
        if runner.opening.cycle and _starts_from_the_climate(plan) and not _survives_its_start(runner, search):
            search = _searched(runner, parameters, assumed, runner.own_opening())
        opinion = second_opinion(runner, search, is_static=not plan.method.carries_covariance)
        findings = findings_of(plan, search, runner, opinion)

    changed = {key: value for key, value in findings.settings.items() if value != findings.given.get(key)}
    text = tuned_text(with_settings(source, held), findings.given, changed, outputs.config)
    return outputs.write(text, findings, trial_table(runner, search))


def _require_tunable(plan: Plan) -> None:
    if not plan.method.uses_observations:
        raise plan.source.located(("method",), f"'{plan.method.name}' assimilates nothing, so it cannot be tuned")
    if plan.cycles < _FEWEST_CYCLES:
        raise plan.source.located(("cycles",), f"tuning needs {_FEWEST_CYCLES} cycles at least, and is sure with 1000")


def _searched(runner: TrialRunner, parameters: list[Parameter], assumed: AssumedR | None, opening: Opening) -> Search:
    runner.open_at(opening)
    search = Search(parameters, assumed, runner.evaluate)
    search.run()
    return search


def _starts_from_the_climate(plan: Plan) -> bool:
    truth = plan.stored or plan.outside
    return not plan.config.simulates_truth and (truth is None or truth.initial_truth is None)


def _survives_its_start(runner: TrialRunner, search: Search) -> bool:
    warm = search.fit(search.best)
    (cold,) = runner.run([Trial(search.settings(search.best), runner.own_opening(), runner.burn_in, runner.cycles)])
    excess = cold.excess_over(warm)
    return not cold.is_lost and not excess.value > max(_SLOW_START * warm.forecast_variance, excess.margin)
