from pathlib import Path
from typing import Annotated

import typer

from l96run.cli.failures import Skipping
from l96run.cli.flags import BurnIn, Quiet
from l96run.errors import printable

_KINDS = (
    "overview, hovmoller, series, matrices, triangle, covariance, ranks, forecast; compare for several results; "
    "heatmap or lines for a sweep. [default: overview, compare or heatmap]"
)


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Results, a nature run or a sweep.")],
    kind: Annotated[str | None, typer.Option("--kind", metavar="KIND", help=_KINDS)] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help=".png, .pdf or .svg. [default: <file>_<kind>.png]"),
    ] = None,
    site: Annotated[int | None, typer.Option(min=0, metavar="N", help="For series. [default: 0]")] = None,
    lead: Annotated[int | None, typer.Option(min=1, metavar="N", help="For forecast, in cycles.")] = None,
    burn_in: BurnIn = None,
    quiet: Quiet = False,
) -> None:
    """Draw a figure. No display is needed."""
    from l96run.api import load
    from l96run.plots import draw

    skipping = Skipping()
    if stored := list(skipping.each(files, load)):
        path = draw(stored, kind, output, site=site, lead=lead, burn_in=burn_in)
        if not quiet:
            print(printable(str(path)))
    skipping.finish()
