from pathlib import Path
from typing import Annotated

import typer

from l96run.cli.failures import Skipping
from l96run.cli.flags import BurnIn, Quiet
from l96run.runtime.errors import printable


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Results, nature runs, sweeps or the records of `tune`.")
    ],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="The page. [default: <file>_report.html]")
    ] = None,
    burn_in: BurnIn = None,
    quiet: Quiet = False,
) -> None:
    """Write one HTML page: verdict, numbers, figures and a replay."""
    from l96run.pages.report import reportable, write_report

    skipping = Skipping()
    if stored := list(skipping.each(files, reportable)):
        path = write_report(stored, output, burn_in)
        if not quiet:
            print(printable(str(path)))
    skipping.finish()
