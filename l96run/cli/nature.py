import typer

from l96run.cli.flags import Csv, Force, Json, OptionalConfig, Output, Plugin, Quiet, Resume, Set
from l96run.cli.progress import progress_bar
from l96run.cli.text import print_records
from l96run.runtime.errors import Overflow, printable
from l96run.runtime.lazy import importing
from l96run.runtime.shell import command_line, near_path


def command(
    config: OptionalConfig = None,
    output: Output = None,
    overrides: Set = None,
    plugins: Plugin = None,
    force: Force = False,
    resume: Resume = False,
    as_json: Json = False,
    as_csv: Csv = False,
    quiet: Quiet = False,
) -> None:
    """Simulate a truth and its observations."""
    with importing():
        from l96run.api.functions import nature

    with progress_bar("cycles", quiet) as progress:
        result = nature(
            config,
            output=output,
            overrides=overrides or (),
            force=force,
            resume=resume,
            progress=progress,
            plugins=plugins,
        )
    if as_json or as_csv:
        print_records([result.summary], as_json)
    elif not quiet:
        cycles, sites, stations = (result.shapes[axis][0] for axis in ("time", "site", "station"))
        where = f"at {sites} sites"
        if len(result.layout) > 1 and result.layout.is_declared:
            where = f"in {len(result.layout)} fields at {result.grid.size} sites"
        print(f"{printable(str(result.path))}: {cycles} cycles of truth {where}, seen by {stations} stations")
        named = "CONFIG" if config in (None, "-") else config
        words = ["l96run", "assimilate", named, *(word for path in plugins or () for word in ("--plugin", str(path)))]
        words += [word for text in overrides or () if not text.startswith("nature.") for word in ("--set", text)]
        print("To assimilate these observations, and not those of a new truth:")
        print(f"  {printable(command_line([*words, '--nature', near_path(result.path)]))}")
    if result.status == "blew_up":
        raise typer.Exit(Overflow.exit_code)
