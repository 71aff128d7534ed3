from typing import Annotated

import typer

from l96run.cli import completion
from l96run.cli.flags import Plugin
from l96run.runtime.errors import InputError


def command(
    method: Annotated[
        str | None,
        typer.Argument(
            metavar="[METHOD]", help="See `l96run list`. [default: letkf]", autocompletion=completion.methods
        ),
    ] = None,
    example_name: Annotated[
        str | None,
        typer.Option(
            "--example",
            metavar="NAME",
            help="Print one of `l96run list examples` or `list papers` instead.",
            autocompletion=completion.examples,
        ),
    ] = None,
    plugins: Plugin = None,
) -> None:
    """Print a commented config that runs well as it is."""
    from l96run.config.examples import example
    from l96run.config.template import template
    from l96run.extension.plugins import load

    if example_name is not None and (method or plugins):
        raise InputError("--example prints a fixed config; give either that, or a method and its plug-in")
    if example_name is None:
        load(plugins)
    print(template(method or "letkf") if example_name is None else example(example_name), end="")
