from pathlib import Path
from typing import Annotated

import typer

from l96run.cli.failures import Skipping
from l96run.cli.flags import BurnIn, Quiet
from l96run.cli.ranking import RankBy
from l96run.cli.systems import By, Columns, DayFirst, Join, Keep
from l96run.runtime.errors import printable


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Results, nature runs, sweeps, tunings, or another system's innovations."
        ),
    ],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="The page. [default: <file>_report.html]")
    ] = None,
    burn_in: BurnIn = None,
    rank_by: RankBy = None,
    by: By = None,
    join: Join = False,
    columns: Columns = None,
    keep: Keep = None,
    day_first: DayFirst = None,
    quiet: Quiet = False,
) -> None:
    """Write one HTML page: verdict, numbers, figures and a replay."""
    from l96run.inputs.layouts.innovations.choices import Choices
    from l96run.pages.report import reportable, write_report
    from l96run.review.outside import sources_of

    skipping, choices = Skipping(), Choices.of(by, join, columns, keep, day_first)
    if stored := list(skipping.each(sources_of(files, choices), lambda source: reportable(source, choices, burn_in))):
        path = write_report(stored, output, burn_in, rank_by)
        if not quiet:
            print(printable(str(path)))
    skipping.finish()
