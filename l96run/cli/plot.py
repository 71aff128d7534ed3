import re
from pathlib import Path
from typing import Annotated

import typer

from l96run.cli import completion
from l96run.cli.failures import Skipping
from l96run.cli.flags import BurnIn, Quiet
from l96run.cli.ranking import RankBy
from l96run.cli.systems import By, Columns, DayFirst, Join, Keep
from l96run.runtime.errors import printable

_KINDS = (
    "overview, rmse, consistency, hovmoller, map, series, phase, update, window, cost, increment, "
    "parameters, matrices, triangle, covariance, ranks, forecast, "
    "influence, impact; compare for several results; heatmap or lines for a sweep; search for a tuning; "
    "types, evolution, profile or omb_map for another system's output. "
    "[default: what suits the file]"
)


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Results, a nature run, a sweep, a tuning, or another system's innovations."
        ),
    ],
    kind: Annotated[
        str | None, typer.Option("--kind", metavar="KIND", help=_KINDS, autocompletion=completion.kinds)
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help=".png, .pdf or .svg. [default: <file>_<kind>.png]"),
    ] = None,
    site: Annotated[
        str | None,
        typer.Option(metavar="N", help="For series, phase, update, window, increment, map and covariance; or as Y,X."),
    ] = None,
    cycle: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="For map, update, window, cost, increment and covariance.")
    ] = None,
    cycles: Annotated[
        str | None, typer.Option(metavar="FIRST:LAST", help="Draw only these cycles. Either end may be left out.")
    ] = None,
    time: Annotated[
        str | None, typer.Option(metavar="UNIT", help="Of a time axis: model, days or cycles. [default: model]")
    ] = None,
    field: Annotated[str | None, typer.Option(metavar="NAME", help="Draw only this field of the model.")] = None,
    type_name: Annotated[
        str | None, typer.Option("--type", metavar="NAME", help="Draw only this type of observation.")
    ] = None,
    x: Annotated[
        str | None, typer.Option("--x", metavar="KEY", help="For lines and heatmap: the swept key along the x axis.")
    ] = None,
    lead: Annotated[int | None, typer.Option(min=1, metavar="N", help="For forecast and impact, in cycles.")] = None,
    rank_by: RankBy = None,
    burn_in: BurnIn = None,
    width: Annotated[
        float | None, typer.Option(metavar="INCHES", help="Panels move to fit it. [default: what suits the kind]")
    ] = None,
    dpi: Annotated[float | None, typer.Option(metavar="N", help="Dots per inch. [default: 120]")] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help='In place of ours; "" for none.')] = None,
    style: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="One of Matplotlib's styles, or a .mplstyle file. Repeatable."),
    ] = None,
    by: By = None,
    join: Join = False,
    columns: Columns = None,
    keep: Keep = None,
    day_first: DayFirst = None,
    quiet: Quiet = False,
) -> None:
    """Draw a figure. No display is needed."""
    from l96run.inputs.layouts.innovations.choices import Choices
    from l96run.plots import draw, opened
    from l96run.review.outside import sources_of

    skipping, choices = Skipping(), Choices.of(by, join, columns, keep, day_first)
    if stored := list(skipping.each(sources_of(files, choices), lambda source: opened(source, choices, burn_in))):
        place = None if site is None else [int(x) if re.fullmatch(r"\s*\d{1,18}\s*", x) else x for x in site.split(",")]
        content = {"site": place, "cycle": cycle, "x": x, "rank_by": rank_by, "lead": lead, "burn_in": burn_in}
        content |= {"cycles": cycles, "time": time, "field": field, "type": type_name}
        path = draw(stored, kind, output, width=width, dpi=dpi, title=title, style=style, **content)
        if not quiet:
            print(printable(str(path)))
    skipping.finish()
