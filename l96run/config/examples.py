"""The configs that ship in the package: examples that teach, and the set-ups of papers."""

import re
from pathlib import Path

from l96run.config.yaml_writer import one_line
from l96run.runtime.errors import InputError, excerpt, suggestion

_EXAMPLES = Path(__file__).parent.parent / "examples"
FOLDERS = {"example": _EXAMPLES, "paper": _EXAMPLES / "papers"}


def example_headlines(family: str) -> dict[str, str]:
    """The first sentence of each example's opening comment, by the example's name."""
    firsts = {path.stem: path.read_text("utf-8").splitlines()[0] for path in sorted(FOLDERS[family].glob("*.yaml"))}
    return {name: re.split(r"(?<=\.) ", line.removeprefix("# "))[0] for name, line in firsts.items()}


def example_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_EXAMPLES.rglob("*.yaml"))}


def example(name: str) -> str:
    """An example's text, with absolute paths so that it runs from any folder."""
    paths, stem = example_paths(), name.lower().removesuffix(".yaml").replace("-", "_")
    if stem not in paths:
        papers = [one for one, path in paths.items() if path.parent == FOLDERS["paper"] and stem in one]
        hint = f"did you mean {' or '.join(map(repr, papers))}?" if 0 < len(papers) <= 4 else suggestion(name, paths)
        raise InputError(f"--example: unknown example {excerpt(name)}; {hint}")
    text = paths[stem].read_text("utf-8")
    return re.sub(r"(?<=file: )\w+\.csv", lambda found: one_line(str(_EXAMPLES / found[0])), text)
