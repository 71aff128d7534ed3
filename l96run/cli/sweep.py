from typing import Annotated

import typer

from l96run.cli.flags import ConfigFile, Csv, Force, Json, Output, Quiet, Resume, Set
from l96run.cli.progress import progress_bar
from l96run.cli.reports import print_ranking
from l96run.cli.text import print_records
from l96run.errors import SystemFailure


def command(
    config: ConfigFile,
    output: Output = None,
    overrides: Set = None,
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", "-j", min=1, metavar="N", help="Worker processes. [default: one a core]"),
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    keep: Annotated[bool, typer.Option("--keep", help="Also keep each run's file, in <output>_runs/.")] = False,
    force: Force = False,
    resume: Resume = False,
    as_json: Json = False,
    as_csv: Csv = False,
    quiet: Quiet = False,
) -> None:
    """Run every combination under `sweep:`, and rank them."""
    from l96run.api import configured
    from l96run.batch.runner import run_sweep

    source = configured(config, overrides or ())
    with progress_bar("runs", quiet) as progress:
        sweep = run_sweep(
            source,
            output,
            jobs=jobs,
            scheduler=scheduler,
            keep=keep,
            force=force,
            resume=resume,
            progress=progress,
        )
    if as_json or as_csv:
        print_records(sweep.rows(), as_json)
    elif not quiet:
        print_ranking(sweep)
    if failed := sweep.status.size - sweep.file.header.completed:
        raise SystemFailure(f"{failed} runs failed; --resume tries them again")
