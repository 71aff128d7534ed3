import contextlib
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from l96run.cli.flags import Csv, Force, Json, Plugin, Quiet, Resume, Set
from l96run.cli.progress import progress_bar
from l96run.cli.summaries import print_summary
from l96run.cli.text import number, print_records, print_table, print_wrapped
from l96run.runtime.errors import Overflow
from l96run.runtime.lazy import importing
from l96run.runtime.shell import near_path

if TYPE_CHECKING:
    from l96run.planning.plan import Plan

Configs = Annotated[list[str], typer.Argument(metavar="CONFIG...", help="YAML files, or - for standard input.")]
Output = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="FILE", help="Where to write; for several configs, a folder. [default: results/]"
    ),
]
Nature = Annotated[
    Path | None,
    typer.Option("--nature", metavar="FILE", help="Take the truth and observations from this run of `l96run nature`."),
]
Jobs = Annotated[int, typer.Option("--jobs", "-j", min=1, metavar="N", help="How many of the configs run at once.")]


def command(
    configs: Configs,
    output: Output = None,
    overrides: Set = None,
    nature: Nature = None,
    plugins: Plugin = None,
    jobs: Jobs = 1,
    force: Force = False,
    resume: Resume = False,
    as_json: Json = False,
    as_csv: Csv = False,
    quiet: Quiet = False,
) -> None:
    """Run the experiment of each config, and print its summary."""
    with importing():
        from l96run.api.arguments import configured
        from l96run.experiment.run import run_to_file
        from l96run.planning.naming import output_path
        from l96run.planning.plan import plan_assimilation

    if len(configs) == 1:
        plan = plan_assimilation(configured(configs[0], overrides or (), plugins, nature))
        path = output_path(plan.source, plan.header, output)
        with progress_bar("cycles", quiet) as progress:
            summary = run_to_file(plan, path, force, resume, progress).announced(plan)
        if as_json or as_csv:
            logging.getLogger("l96run").info(_origin_of_truth(plan))
            print_records([summary], as_json)
        elif not quiet and summary["cycles"] > summary["burn_in"]:
            print_summary(summary, plan.added_quantities, plan.observing.H.layout, plan.observing.types.names)
            print()
            print_wrapped(_origin_of_truth(plan))
        raise typer.Exit(Overflow.exit_code if summary["status"] == "blew_up" else 0)

    from l96run.batch.configs import run_configs

    configured(None, (), plugins)  # A fault in a plug-in is reported once, not for each config.
    runs = run_configs(
        configs, lambda name: configured(name, overrides or (), plugins, nature), output, jobs, force, resume
    )
    lines, exit_code = [], 0
    try:
        with progress_bar("configs", quiet) as progress, contextlib.closing(runs):
            for count, ended in enumerate(runs, 1):
                exit_code = max(exit_code, ended.exit_code)
                if ended.line is not None and as_json:
                    print_records([ended.line], as_json)
                    sys.stdout.flush()
                elif ended.line is not None:
                    lines.append(ended.line)
                if progress is not None:
                    progress(count, len(configs))
    finally:  # Also after Ctrl-C.
        if as_csv:
            print_records(lines, as_json)
        elif lines and not quiet:
            _print_runs(lines)
    raise typer.Exit(exit_code)


def _origin_of_truth(plan: "Plan") -> str:
    config = plan.config
    truth, seen = (file and near_path(file.path) for file in (config.nature.file, config.observations.file))
    if config.simulates_truth:
        return f"The truth was simulated here, with seed {config.seed}; --nature FILE uses a stored one."
    if truth is None:
        return f"There is no truth; the observations are from {seen}."
    if plan.reuses_observations:
        return f"The truth and the observations are from {truth}."
    observations = f"are from {seen}" if seen else f"were drawn from it as the config says, with seed {config.seed}"
    return f"The truth is from {truth}; the observations {observations}."


def _print_runs(lines: list[dict[str, Any]]) -> None:
    numbers = {"cycles": "cycles", "rmse_analysis": "RMSE", "spread_analysis": "spread", "diverged": "diverged"}
    rows = [[line["file"], line["method"], *(number(line[key]) for key in numbers)] for line in lines]
    print_table(["file", "method", *numbers.values()], rows, text_columns=2)
