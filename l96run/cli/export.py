from pathlib import Path
from typing import Annotated

import typer

from l96run.cli.flags import Force, Quiet
from l96run.runtime.errors import InputError, printable


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A nature run, a result or a sweep.")],
    output: Annotated[
        Path,
        typer.Option(
            "-o",
            "--output",
            metavar="OUT",
            help=".csv, .npy, .npz, .mat, or obs_seq.out for DART; for a sweep .tex, .md or .csv.",
        ),
    ],
    variables: Annotated[
        list[str] | None,
        typer.Option(
            "--variable",
            metavar="NAME...",
            help="Datasets, or a sweep's keys of --json. [default: observation; all for .npz and .mat; a sweep's RMSE]",
        ),
    ] = None,
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="[NAME]")] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Write datasets for NumPy, MATLAB or DART, or a sweep as a table."""
    from l96run.api.figures import export_any
    from l96run.storage.reader import StoredFile

    if more and not variables:
        raise InputError(f"export takes one file; to choose datasets, write --variable {' '.join(more)}")
    names = [name for given in (*(variables or ()), *(more or ())) for name in given.split(",")]
    written = export_any(StoredFile(file), output, names, force)
    if not quiet:
        print(printable(f"{output}: {', '.join(written)}"))
