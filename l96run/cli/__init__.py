"""The command line: parse, call, print. Each command imports what it needs only when it runs."""

import importlib
import os
import re
import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from l96run.cli.failures import guarded
from l96run.cli.process import run_as_process
from l96run.runtime.errors import InputError
from l96run.runtime.shell import command_line
from l96run.version import __version__

COMMANDS = (
    *("init", "check", "list", "nature", "assimilate", "sweep", "tune", "lyapunov"),
    *("diagnose", "plot", "report", "forecast", "impact", "export", "compare"),
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"l96run {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Data-assimilation experiments on Lorenz-96.

    \b
    To start:
      l96run init letkf > a.yaml
      l96run assimilate a.yaml
      l96run diagnose
    """


def _run() -> None:
    raise InputError(
        "there is no command 'run'; use `l96run assimilate CONFIG` for one run, or `l96run sweep CONFIG` for many"
    )


class _Command(TyperCommand):
    """It notices a key=value that lacks its --set, which would pass for a file."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = [one for one in self.params if not getattr(one, "is_flag", True)]
        take_values = {name for option in options for name in option.opts}
        for before, word in zip(["", *args], args, strict=False) if "--set" in take_values else ():
            is_setting = re.match(r"[a-z_][\w.]*=", word) and before not in take_values and not os.path.exists(word)
            if is_setting and not ctx.resilient_parsing:
                guarded(_lacks_set)(word=word)
        return super().parse_args(ctx, args)


def _lacks_set(word: str) -> None:
    raise InputError(
        f"{word}: is no file; if it is a setting, each needs its own flag: {command_line(['--set', word])}"
    )


def make_app(commands: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})(_root)
    for name in commands:
        module = importlib.import_module(f"l96run.cli.{'listing' if name == 'list' else name}")
        summary = (module.command.__doc__ or "").partition("\n\n")[0]  # Click would cut it to one line.
        app.command(name, cls=_Command, short_help=summary)(guarded(module.command))
    anything = {"allow_extra_args": True, "ignore_unknown_options": True}
    app.command("run", hidden=True, add_help_option=False, context_settings=anything)(guarded(_run))
    return app


def main() -> None:
    called = [name for name in sys.argv[1:2] if name in COMMANDS]  # Describing the others would slow every start.
    run_as_process(lambda: make_app(called or COMMANDS)(prog_name="l96run"))
