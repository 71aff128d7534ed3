"""The example configs that ship in the package."""

import re
from pathlib import Path

from l96run.config.yaml_writer import one_line
from l96run.runtime.errors import InputError, excerpt, suggestion

_FOLDER = Path(__file__).parent.parent / "examples"


def example_headlines() -> dict[str, str]:
    """By name: the first sentence of each one's opening comment."""
    firsts = {path.stem: path.read_text("utf-8").splitlines()[0] for path in sorted(_FOLDER.glob("*.yaml"))}
    return {name: re.split(r"(?<=\.) ", line.removeprefix("# "))[0] for name, line in firsts.items()}


def example(name: str) -> str:
    """Its text, which runs from any folder."""
    names, stem = example_headlines(), name.lower().removesuffix(".yaml").replace("-", "_")
    if stem not in names:
        raise InputError(f"--example: unknown example {excerpt(name)}; {suggestion(name, names)}")
    text = (_FOLDER / f"{stem}.yaml").read_text("utf-8")
    return re.sub(r"(?<=file: )\w+\.csv", lambda found: one_line(str(_FOLDER / found[0])), text)
