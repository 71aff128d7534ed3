"""The flags for another system's output, and its table of types."""

from typing import TYPE_CHECKING, Annotated

import typer

from l96run.cli.summaries import print_diagnoses, print_types
from l96run.cli.text import counted, print_wrapped
from l96run.runtime.errors import printable

if TYPE_CHECKING:
    from l96run.review.systems import DiagnosisByType

By = Annotated[
    list[str] | None,
    typer.Option(
        "--by", metavar="COLUMN", help="Split another system's types further: channel, or pressure=100,500,1000."
    ),
]
Join = Annotated[bool, typer.Option("--join", help="Take another system's files as one series, like one table.")]
Columns = Annotated[
    list[str] | None,
    typer.Option("--columns", metavar="OURS=THEIRS", help="Name a table's columns, as in omb=departure. Repeatable."),
]
Keep = Annotated[
    list[str] | None,
    typer.Option("--keep", metavar="COLUMN=VALUES", help="Use only the rows with these values: qc=0,1. Repeatable."),
]
DayFirst = Annotated[
    bool | None,
    typer.Option("--day-first/--month-first", show_default=False, help="How to read a table's dates like 01/02/2024."),
]


def print_by_type(diagnosis: "DiagnosisByType") -> None:
    """Print another system's diagnosis. A single type from fixed stations is laid out like a result of ours."""
    if not (diagnosis.is_one_series and list(diagnosis["types"]) == ["all"]):
        system = "" if diagnosis["method"] == "unknown" else f"{diagnosis['method']}, "
        used = f"{diagnosis['count']:,} of {diagnosis['in_file']:,} observations used"
        print(printable(f"{diagnosis.label}: {system}{counted(diagnosis['cycles'], 'cycle')}, {used}"), end="\n\n")
        for key, title, count in (("types", "type", "used"), ("evaluated", "evaluated only", "count")):
            if diagnosis[key]:
                print_types(diagnosis[key], title, count)
                print()
    if diagnosis.is_one_series:
        print_diagnoses([diagnosis])
        return
    print("Verdict")
    for text in filter(None, [*(finding.text for finding in diagnosis.findings), diagnosis.outlook]):
        print_wrapped(text, "  ")
