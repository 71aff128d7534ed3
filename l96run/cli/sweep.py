from typing import Annotated

import typer

from l96run.cli.flags import ConfigFile, Csv, Force, Json, Output, Plugin, Quiet, Resume, Set
from l96run.cli.progress import progress_bar
from l96run.cli.ranking import RankBy, print_ranking
from l96run.cli.text import counted, print_records
from l96run.runtime.errors import SystemFailure

Jobs = Annotated[
    int | None, typer.Option("--jobs", "-j", min=1, metavar="N", help="Worker processes. [default: one a core]")
]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")]


def command(
    config: ConfigFile,
    output: Output = None,
    overrides: Set = None,
    plugins: Plugin = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    keep: Annotated[bool, typer.Option("--keep", help="Also keep each run's file, in <output>_runs/.")] = False,
    rank_by: RankBy = None,
    force: Force = False,
    resume: Resume = False,
    as_json: Json = False,
    as_csv: Csv = False,
    quiet: Quiet = False,
) -> None:
    """Run every combination under `sweep:`, and rank them."""
    from l96run.api.functions import configured
    from l96run.batch.ranking import ranked_rows
    from l96run.batch.runner import run_sweep

    source = configured(config, overrides or (), plugins)
    with progress_bar("runs", quiet) as progress:
        sweep = run_sweep(
            source,
            output,
            jobs=jobs,
            scheduler=scheduler,
            keep=keep,
            force=force,
            resume=resume,
            rank_by=rank_by,
            progress=progress,
        )
    if as_json or as_csv:
        print_records(ranked_rows(sweep, rank_by), as_json)
    elif not quiet:
        print_ranking(sweep, rank_by)
    if failed := sweep.status.size - sweep.file.header.completed:
        raise SystemFailure(f"{counted(failed, 'run')} failed; --resume tries {'it' if failed == 1 else 'them'} again")
