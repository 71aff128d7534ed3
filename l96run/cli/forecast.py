from pathlib import Path
from typing import Annotated

import typer

from l96run.cli.flags import BurnIn, Csv, Json, Plugin, Quiet
from l96run.cli.text import number, print_records, print_table
from l96run.runtime.errors import printable

_COLUMNS = {
    "lead": "lead",
    "time": "time",
    "rmse": "RMSE",
    "spread": "spread",
    "rms_omf": "rms obs - forecast",
}


def command(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A file from `assimilate`.")],
    lead: Annotated[int | None, typer.Option(min=1, metavar="N", help="Longest lead in cycles. [default: 40]")] = None,
    starts: Annotated[int, typer.Option(min=1, metavar="N", help="Most analyses to start from.")] = 200,
    burn_in: BurnIn = None,
    plugins: Plugin = None,
    as_json: Json = False,
    as_csv: Csv = False,
    quiet: Quiet = False,
) -> None:
    """Forecast error and spread against lead time."""
    from l96run.extension.plugins import load
    from l96run.review.forecast import forecast_errors
    from l96run.review.outside import open_any, require_ours

    load(plugins)
    errors = forecast_errors(require_ours(open_any(result), "a forecast"), lead, starts, burn_in)
    rows = [{key: errors[key][index] for key in _COLUMNS} for index in errors["lead"]]
    if as_json or as_csv:
        print_records([errors] if as_json else rows, as_json)
        return
    shown = [key for key in _COLUMNS if any(value is not None for value in errors[key])]
    print(f"{printable(errors['file'])}: mean of {errors['starts']} forecasts\n")
    print_table([_COLUMNS[key] for key in shown], [[number(row[key]) for key in shown] for row in rows], 0)
