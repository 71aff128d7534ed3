from pathlib import Path
from typing import Annotated, Any

import typer

from l96run.cli.flags import BurnIn, Csv, Json, Plugin, Quiet
from l96run.cli.progress import progress_bar
from l96run.cli.text import counted, print_records, print_table, print_wrapped
from l96run.runtime.errors import printable

_COLUMNS = ("station", "impact", "impact_margin")
_SHOWN_AT_EACH_END = 25


def command(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A file from `assimilate`.")],
    lead: Annotated[int | None, typer.Option(min=1, metavar="N", help="Lead in cycles. [default: 4]")] = None,
    starts: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Most analyses to start from. [default: 20000 / stations]")
    ] = None,
    no_truth: Annotated[bool, typer.Option("--no-truth", help="Verify against later observations.")] = False,
    burn_in: BurnIn = None,
    plugins: Plugin = None,
    as_json: Json = False,
    as_csv: Csv = False,
    quiet: Quiet = False,
) -> None:
    """Each station's effect on the forecast error."""
    from l96run.extension.plugins import load
    from l96run.review.impact import impact_of
    from l96run.review.outside import open_any, require_ours

    load(plugins)
    with progress_bar("cycles", quiet) as progress:
        found = impact_of(require_ours(open_any(result), "impact"), lead, starts, burn_in, not no_truth, progress)
    rows = [dict(zip(_COLUMNS, row, strict=True)) for row in zip(*(found[key] for key in _COLUMNS), strict=True)]
    if as_csv and len(found["types"]) > 1:
        rows = [row | {"type": name} for row, name in zip(rows, found["type"], strict=True)]
    if as_csv and len(found["fields"]) > 1:
        for name, own in found["fields"].items():
            for k, row in enumerate(rows):
                row |= {f"fields.{name}.{key}": own[key][k] for key in _COLUMNS[1:]}
    if as_json or as_csv:
        print_records([found] if as_json else rows, as_json)
    else:
        _print(found, rows)


def _cells(label: str, impact: float | None, margin: float | None) -> list[str]:
    if impact is None:
        return [label, "-", "-", ""]
    is_harmful = margin is not None and impact > margin
    return [label, f"{impact:+.2e}", "-" if margin is None else f"{margin:.1e}", "harmful" * is_harmful]


def _print_types(found: dict[str, Any]) -> None:
    """Each type's impact on each field, or on all later observations together."""
    for target, own in (found["fields"] or {"the observations": found}).items():
        rows = [_cells(name, *values.values()) for name, values in own["types"].items()]
        print_table(["type", f"impact on {target}", "±", ""], rows)
        print()


def _print(found: dict[str, Any], rows: list[dict[str, Any]]) -> None:
    from l96run.geometry.grid import written

    forecasts = f"{counted(found['starts'], 'forecast')} of {counted(found['lead'], 'cycle')}"
    print(f"{printable(found['file'])}: mean of {forecasts}\n")
    if found["total"] is None or found["actual"] is None:
        print("Some forecast overflowed; lower --lead, or see `l96run diagnose`.")
        return
    has_types, has_fields = len(found["types"]) > 1, len(found["fields"]) > 1
    if has_types or has_fields:
        _print_types(found)
    order = sorted(range(len(rows)), key=lambda k: -rows[k]["impact"])
    cells = [
        _cells(f"{found['type'][k]} " * has_types + written(rows[k]["station"]), *[*rows[k].values()][1:])
        for k in order
    ]
    if len(cells) > 2 * _SHOWN_AT_EACH_END:
        cells[_SHOWN_AT_EACH_END:-_SHOWN_AT_EACH_END] = [["...", "", "", "--csv lists all"]]
    sums = [["sum", f"{found['total']:+.2e}", "", ""], ["actual", f"{found['actual']:+.2e}", "", ""]]
    print_table(["station", "impact", "±", ""], cells + sums)
    left_out = ", ".join(written(station) for station in found["distrusted"])
    against = "the truth" if found["verified_by"] == "truth" else "the later observations"
    against += f"; the table of stations is for {next(iter(found['fields']))}" if has_fields else ""
    against += ", each in units of its R" * (has_types and not found["fields"])
    against += f", without those at {left_out}, which look biased" * bool(left_out)
    print()
    print_wrapped(
        f"An impact is the change in the forecast's mean square error from one analysis, against {against}. "
        "A station that helps is negative. The most harmful comes first.",
        width=80,
    )
