"""The command line: parse, call, print. Each command imports what it needs only when it runs."""

from typing import Annotated

import typer

from l96run.cli import (
    assimilate,
    check,
    diagnose,
    export,
    forecast,
    impact,
    init,
    listing,
    lyapunov,
    nature,
    plot,
    report,
    sweep,
    tune,
)
from l96run.cli.failures import guarded
from l96run.cli.process import run_as_process
from l96run.version import __version__

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"l96run {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Data-assimilation experiments on Lorenz-96.

    \b
    To start:  l96run init letkf > a.yaml && l96run assimilate a.yaml && l96run diagnose
    """


_ON_CONFIGS = (init, check, listing, nature, assimilate, sweep, tune, lyapunov)
_ON_RESULTS = (diagnose, plot, report, forecast, impact, export)
for _module in _ON_CONFIGS + _ON_RESULTS:
    app.command("list" if _module is listing else _module.__name__.rpartition(".")[2])(guarded(_module.command))


def main() -> None:
    run_as_process(lambda: app(prog_name="l96run"))
