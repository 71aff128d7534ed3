from typing import Annotated

import typer


def command(
    method: Annotated[str, typer.Argument(metavar="[METHOD]", help="See `l96run list`.")] = "letkf",
) -> None:
    """Print a commented config that runs well as it is."""
    from l96run.config.template import template

    print(template(method), end="")
