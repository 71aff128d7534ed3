import json
import logging
from typing import Annotated

import typer

from l96run.cli.flags import Json, Quiet, Set
from l96run.errors import InputError


def command(
    config: Annotated[str | None, typer.Argument(metavar="CONFIG", help="A YAML file, or -.")] = None,
    overrides: Set = None,
    schema: Annotated[bool, typer.Option("--schema", help="Print the JSON Schema of configs, for editors.")] = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Validate a config and its files; print it with every default."""
    from l96run.api import configured
    from l96run.config.schema import json_schema
    from l96run.config.yaml_writer import to_yaml
    from l96run.planning.plan import plan_assimilation

    if schema == (config is not None) or (schema and overrides):
        raise InputError("give either a config to check, or --schema")
    if schema:
        print(json.dumps(json_schema(), indent=None if as_json else 2))
        return
    source = configured(config, overrides or ())
    if source.data.get("sweep"):
        from l96run.batch.plan import plan_sweep

        plan = plan_sweep(source)
        logging.getLogger("l96run").info(
            f"all {len(plan.grid)} runs are valid; the defaults shown are their common ones"
        )
        settings = plan.filled_config
    else:
        settings = plan_assimilation(source).header.config
    if as_json:
        print(json.dumps(settings))
    elif not quiet:
        print(to_yaml(settings), end="")
