import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from l96run.cli.flags import ConfigFile, Force, Json, Plugin, Quiet, Set
from l96run.cli.progress import progress_bar
from l96run.cli.sweep import Jobs, Scheduler
from l96run.cli.text import number, print_table, print_wrapped
from l96run.cli.verification import score_text, setting_text
from l96run.runtime.errors import printable
from l96run.runtime.shell import command_line

if TYPE_CHECKING:
    from l96run.storage.tuning_file import StoredTuning


def command(
    config: ConfigFile,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="The tuned config. [default: results/<config>_tuned.yaml]"),
    ] = None,
    over: Annotated[
        list[str] | None,
        typer.Option("--over", metavar="KEY", help="Also tune this number, such as model.forcing. Repeatable."),
    ] = None,
    hold: Annotated[
        list[str] | None,
        typer.Option("--hold", metavar="KEY", help="Leave this as it is, such as inflation. Repeatable."),
    ] = None,
    score: Annotated[
        str | None,
        typer.Option(
            "--score", metavar="NAME", help="forecast, or likelihood for standard errors. [default: forecast]"
        ),
    ] = None,
    overrides: Set = None,
    plugins: Plugin = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    force: Force = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Find the best settings, and any faults, from the observations alone."""
    from l96run.api.arguments import configured
    from l96run.tuning import run_tuning

    source = configured(config, overrides or (), plugins)
    with progress_bar("trials", quiet) as progress:
        tuning = run_tuning(
            source,
            output,
            over=over or (),
            hold=hold or (),
            score=score,
            jobs=jobs,
            scheduler=scheduler,
            force=force,
            progress=progress,
        )
    from l96run.plots.tuning import save_search

    save_search(tuning)
    if as_json:
        print(json.dumps(tuning.summary, allow_nan=False))
    elif not quiet:
        print_tuning(tuning)
    if tuning.after["lost"] and tuning.notes and (as_json or quiet):
        logging.getLogger("l96run").warning(tuning.notes[0])


def print_tuning(tuning: "StoredTuning") -> None:
    from l96run.storage.tuning_file import SCORES

    first, last = tuning.scored_cycles
    print(printable(f"{tuning.path}: {tuning.file.header.completed} trials, scored on cycles {first} to {last}"))
    errors = tuning.standard_errors
    rows = [
        [key, setting_text(key, tuning.given[key]), setting_text(key, value), number(errors.get(key)) if errors else ""]
        for key, value in tuning.settings.items()
    ]
    rows.append([""] * 4)
    shown = {key: label for key, label in SCORES.items() if tuning.after.get(key) is not None}
    rows += [[label, number(tuning.before[key]), number(tuning.after[key]), ""] for key, label in shown.items()]
    print()
    print_table(["", "before", "after", "std error" if errors else ""], rows)
    print()
    for note in [score_text(tuning.lead or 1), *tuning.notes]:
        print_wrapped(note)
    print("\nVerdict on the tuned settings")
    print_wrapped(tuning.advice or "", "  ")
    print()
    print(printable(f"The search is drawn in {tuning.figure_path}. To run the tuned config:"))
    print(f"  {command_line(['l96run', 'assimilate', str(tuning.path)])}")
