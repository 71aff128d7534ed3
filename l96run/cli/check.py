import json
import logging
from typing import Annotated

import typer

from l96run.cli.flags import Json, Plugin, Quiet, Set
from l96run.runtime.errors import InputError, printable


def command(
    config: Annotated[str | None, typer.Argument(metavar="CONFIG", help="A YAML file, or -.")] = None,
    overrides: Set = None,
    schema: Annotated[bool, typer.Option("--schema", help="Print the JSON Schema of configs, for editors.")] = False,
    as_json: Json = False,
    quiet: Quiet = False,
    plugins: Plugin = None,
) -> None:
    """Validate a config; print how its files were read, and every default."""
    from l96run.api.arguments import configured
    from l96run.config.schema import json_schema
    from l96run.config.yaml_writer import to_yaml
    from l96run.extension.plugins import load
    from l96run.planning.own_code import check_derivatives
    from l96run.planning.plan import plan_assimilation

    if schema == (config is not None) or (schema and overrides):
        raise InputError("give either a config to check, or --schema")
    if schema:
        load(plugins)
        print(json.dumps(json_schema(), indent=None if as_json else 2))
        return
    source = configured(config, overrides or (), plugins)
    if source.data.get("sweep"):
        from l96run.batch.plan import plan_sweep

        plan = plan_sweep(source)
        logging.getLogger("l96run").info(
            f"all {len(plan.grid)} runs are valid; the defaults shown are their common ones"
        )
        settings, files = plan.filled_config, plan.files
        first = plan_assimilation(plan.grid.source(0), files)
    else:
        first = plan_assimilation(source)
        settings, files = first.header.config, first.files
    with first.source.locating():
        for line in check_derivatives(first.config):
            logging.getLogger("l96run").info(line)
    if as_json:
        for line in dict.fromkeys(files.understood):
            logging.getLogger("l96run").info(line)
        print(json.dumps(settings))
    elif not quiet:
        for line in dict.fromkeys(files.understood):
            print(_as_comments(line))
        print(to_yaml(settings), end="")


def _as_comments(line: str) -> str:
    """The line as YAML comments, so that the output is still a config."""
    return "# " + "\n#   ".join(printable(line).split("; "))
