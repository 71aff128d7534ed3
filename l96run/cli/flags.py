"""Arguments that mean the same in every command."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[str, typer.Argument(metavar="CONFIG", help="A YAML file, or - for standard input.")]
OptionalConfig = Annotated[
    str | None, typer.Argument(metavar="[CONFIG]", help="A YAML file, or -. With none: the standard set-up.")
]
Output = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="FILE", help="Where to write. [default: results/<config>.h5]"),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key with a YAML value. Repeatable."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace a file that holds something else.")]
Resume = Annotated[bool, typer.Option("--resume", help="Continue from what the output already holds.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV with a header.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="No progress, notes or run summary; warnings stay.")]
BurnIn = Annotated[
    int | None,
    typer.Option("--burn-in", min=0, metavar="N", help="Cycles to leave out. [default: the run's own]"),
]
Plugin = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Load your own models and methods. Repeatable."),
]
