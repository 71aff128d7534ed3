import textwrap
from typing import Annotated, Any

import typer

from l96run.cli.flags import Json, Plugin
from l96run.cli.text import print_records
from l96run.runtime.errors import InputError, excerpt, printable, suggestion

_WIDTH = 80
_FAMILIES = (
    "method",
    "model",
    "inflation",
    "localization",
    "background",
    "robust",
    "network",
    "operator",
    "distribution",
    "example",
    "paper",
)


def command(
    family: Annotated[
        str | None,
        typer.Argument(metavar="[FAMILY]", help=f"One of: {', '.join(_FAMILIES)}.", autocompletion=lambda: _FAMILIES),
    ] = None,
    as_json: Json = False,
    plugins: Plugin = None,
) -> None:
    """The registered methods, models and so on, with their options; the examples; and the papers' set-ups."""
    from l96run.config.yaml_writer import one_line
    from l96run.extension.plugins import load

    if family is not None and family.lower().removesuffix("s") not in _FAMILIES:
        raise InputError(f"unknown family {excerpt(family)}; {suggestion(family, _FAMILIES)}")
    load(plugins)
    families = _FAMILIES if family is None else [family.lower().removesuffix("s")]
    records = [record for one in families for record in _records(one)]
    if as_json:
        print_records(records, as_json)
        return
    for index, record in enumerate(records):
        if index == 0 or record["family"] != records[index - 1]["family"]:
            print("\n" * (index > 0) + record["family"])
        _print_entry(f"  {record['name']}", record["description"], 26 if record["family"] == "paper" else 22)
        for key, option in record["options"].items():
            default = (
                "(required)" if option["required"] else "" if option["default"] is None else one_line(option["default"])
            )
            _print_entry(f"    {key}: {default}", option["description"] or "", 30)


def _print_entry(name: str, description: str, column: int) -> None:
    """The description starts at this column: beside the name if there is room, and otherwise below it."""
    name, indent = printable(name).rstrip(), " " * column
    is_beside = len(name) + 1 < column and bool(description)
    if not is_beside:
        print(textwrap.fill(name, _WIDTH, subsequent_indent=" " * 6))
    first = name.ljust(column) if is_beside else indent
    for line in textwrap.wrap(
        printable(description), _WIDTH, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False
    ):
        print(line)


def _records(family: str) -> list[dict[str, Any]]:
    from l96run.config.examples import FOLDERS, example_headlines
    from l96run.config.template import described_options
    from l96run.extension.registry import choices

    if family in FOLDERS:
        found: list[tuple[str, str, dict[str, Any]]] = [(*pair, {}) for pair in example_headlines(family).items()]
    else:
        found = [(choice.name, choice.headline(), described_options(choice)) for choice in choices(family)]
    return [{"family": family, "name": name, "description": line, "options": options} for name, line, options in found]
