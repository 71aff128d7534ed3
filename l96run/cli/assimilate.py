import typer

from l96run.cli.flags import ConfigFile, Csv, Force, Json, Output, Quiet, Resume, Set
from l96run.cli.progress import progress_bar
from l96run.cli.reports import print_summary
from l96run.cli.text import print_records
from l96run.errors import Overflow


def command(
    config: ConfigFile,
    output: Output = None,
    overrides: Set = None,
    force: Force = False,
    resume: Resume = False,
    as_json: Json = False,
    as_csv: Csv = False,
    quiet: Quiet = False,
) -> None:
    """Run one experiment, and print its summary."""
    from l96run.api import assimilate

    with progress_bar("cycles", quiet) as progress:
        result = assimilate(
            config, output=output, overrides=overrides or (), force=force, resume=resume, progress=progress
        )
    if as_json or as_csv:
        print_records([result.summary], as_json)
    elif not quiet and result.summary["cycles"] > result.summary["burn_in"]:
        print_summary(result.summary)
    if result.status == "blew_up":
        raise typer.Exit(Overflow.exit_code)
