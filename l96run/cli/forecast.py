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
_BRIEF = {"rmse": "RMSE", "spread": "spread", "rms_omf": "rms OMF"}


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
    columns = {key: (title, errors[key]) for key, title in _COLUMNS.items()}
    for group in (group for group in ("fields", "types") if len(errors[group]) > 1):
        for name, own in errors[group].items():
            for key, values in own.items():
                columns[f"{group}.{name}.{key}"] = f"{name} {_BRIEF[key]}", values
                columns[key] = "", columns[key][1]  # The terminal shows it under the first one's name.
    if as_json or as_csv:
        rows = [{key: values[index] for key, (_, values) in columns.items()} for index in errors["lead"]]
        print_records([errors] if as_json else rows, as_json)
        return
    shown = {title: values for title, values in columns.values() if title and any(one is not None for one in values)}
    print(f"{printable(errors['file'])}: mean of {errors['starts']} forecasts\n")
    print_table(list(shown), [list(map(number, row)) for row in zip(*shown.values(), strict=True)], 0)
