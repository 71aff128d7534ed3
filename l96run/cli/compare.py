import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from l96run.cli.failures import Skipping
from l96run.cli.flags import ConfigFile, Csv, Json, Plugin, Quiet, Set
from l96run.cli.text import print_records, print_wrapped
from l96run.runtime.errors import InputError

if TYPE_CHECKING:
    from l96run.review.compare.outcome import ComparedFile


def command(
    config: ConfigFile,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Your analyses, a row for each cycle.")],
    variables: Annotated[
        list[str] | None,
        typer.Option("--variable", metavar="QUANTITY=NAME", help="The file's own name, as in analysis=x. Repeatable."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FIGURE",
            help="For several files, a folder. [default: results/<file>_compare.png, for a file that differs]",
        ),
    ] = None,
    overrides: Set = None,
    plugins: Plugin = None,
    as_json: Json = False,
    as_csv: Csv = False,
    quiet: Quiet = False,
) -> None:
    """Check your own filter against ours, and find its slip."""
    from l96run.api.arguments import configured
    from l96run.api.comparing import compared
    from l96run.planning.naming import RESULTS, distinct_stems
    from l96run.planning.plan import plan_assimilation
    from l96run.review.compare.comparison import Comparer

    named = {quantity or "analysis": name for quantity, _, name in (text.rpartition("=") for text in variables or ())}
    is_alone = len(files) == 1
    if output is not None and not is_alone and output.suffix and not output.is_dir():
        raise InputError(f"-o {output}: each file has a figure of its own; name a folder")
    comparer = Comparer(plan_assimilation(configured(config, overrides or (), plugins)))

    def one(item: tuple[Path, str]) -> tuple["ComparedFile", dict[str, Any]]:
        file, stem = item
        if is_alone and output is not None and output.suffix and not output.is_dir():
            return compared(comparer, file, named, lambda agrees: output)
        usual = (output or RESULTS) / f"{stem}_compare.png"
        return compared(comparer, file, named, lambda agrees: None if agrees else usual)

    skipping, lines = Skipping(), []
    for comparison, summary in skipping.each(zip(files, distinct_stems(files), strict=True), one):
        if as_json:
            print_records([summary], as_json)
        elif as_csv:
            lines.append(_flat(summary))
        elif is_alone:
            _print(comparison, summary, quiet)
        else:
            print_wrapped(_line(summary))
        sys.stdout.flush()
    print_records(lines, as_json=False)
    skipping.finish()


def _line(summary: dict[str, Any]) -> str:
    if summary["agrees"]:
        return f"{summary['file']}: agrees. {summary['explanation']}"
    first = summary["first_difference"]
    where = f"the {first['quantity'].replace('_', ' ')} of cycle {first['cycle']}"
    return f"{summary['file']}: differs from {where}. {summary['explanation']}"


def _print(comparison: "ComparedFile", summary: dict[str, Any], quiet: bool) -> None:
    held = ", ".join(summary["quantities"]).replace("_", " ")
    print_wrapped(f"{summary['file']}: {'agrees' if summary['agrees'] else 'differs'} ({held})")
    for text in filter(None, [comparison.difference, summary["explanation"], *summary["notes"] * (not quiet)]):
        print_wrapped(text)
    if summary["figure"] and not quiet:
        print_wrapped(f"The differences are drawn in {summary['figure']}.")


def _flat(summary: dict[str, Any]) -> dict[str, Any]:
    from l96run.config.yaml_writer import one_line

    causes = " ".join(f"{key}={one_line(value)}" for key, value in summary["explained_by"].items())
    first = summary["first_difference"] or dict.fromkeys(("cycle", "quantity", "stage"))
    return (
        {key: summary[key] for key in ("file", "agrees")}
        | first
        | {"explained_by": causes}
        | {key: summary[key] for key in ("explanation", "compared", "cycles", "figure")}
    )
