"""What a user can say of another system's output: how to read it, and how to split it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from l96run.inputs.layouts.innovations.roles import ALIASES, NAMES
from l96run.runtime.errors import InputError, as_called, excerpt, named, suggestion


@dataclass(frozen=True)
class Choices:
    by: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """For each column, the edges of its bins if they are given."""
    join: bool = False
    columns: dict[str, str | int | None] = field(default_factory=dict)
    """The file's name for each role. None leaves a role unfilled."""
    keep: dict[str, tuple[float | str, ...]] = field(default_factory=dict)
    day_first: bool | None = None
    """Whether 01/02/2024 is in February, where no date in the file shows it."""

    @classmethod
    def of(
        cls, by: Any = None, join: Any = False, columns: Any = None, keep: Any = None, day_first: bool | None = None
    ) -> "Choices":
        """From Python's arguments, or from the text of the flags."""
        return cls(
            {name: _edges(name, edges) for name, edges in _entries(by, "by", "pressure=100,500,1000").items()},
            bool(join),
            {_role(role): _column(name) for role, name in _entries(columns, "columns", "omb=departure").items()},
            {name: _allowed(name, values) for name, values in _entries(keep, "keep", "qc=0,1").items()},
            day_first,
        )

    @property
    def given(self) -> list[str]:
        return [name for name, value in vars(self).items() if value or (name == "day_first" and value is False)]

    @property
    def names(self) -> list[str | int]:
        """The names of all the columns that `by`, `keep` and `columns` mention."""
        return [*self.by, *self.keep, *(name for name in self.columns.values() if name is not None)]


def _entries(given: Any, argument: str, example: str) -> dict[str, Any]:
    """Text is NAME, NAME=VALUE,VALUE or several such, or else a mapping in YAML, as under `file`."""
    if given is None or isinstance(given, Mapping):
        return {str(name): value for name, value in (given or {}).items()}
    problem = f"{named(argument)}: cannot read {excerpt(given)}; write it as in {example}"
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    entries: dict[str, Any] = {}
    for text in texts:
        if not isinstance(text, str):
            raise InputError(problem)
        if text.lstrip().startswith("{"):
            entries |= _entries(_mapping(text, problem), argument, example)
            continue
        values = None
        for item in text.split(","):
            name, equals, value = (part.strip() for part in item.partition("="))
            if equals and name:
                values = entries[name] = [*(entries.get(name) or ()), value.strip("[]")]
            elif values is not None and not equals and (argument != "by" or _is_number(name.strip("[]"))):
                values.append(name.strip("[]"))
            elif argument == "by" and name:
                entries[name], values = None, None
            else:
                raise InputError(f"{named(argument)}: cannot read {excerpt(text)}; write it as in {example}")
    return entries


def _mapping(text: str, problem: str) -> Any:
    import yaml

    try:
        mapping = yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError):
        raise InputError(problem) from None
    if not isinstance(mapping, dict):
        raise InputError(problem)
    return mapping


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _is_number(value: Any) -> bool:
    try:
        return math.isfinite(float(value))
    except (TypeError, ValueError):
        return False


def _edges(name: str, given: Any) -> tuple[float, ...]:
    edges = [] if given is None else _listed(given)
    if not all(map(_is_number, edges)) or len(set(map(float, edges))) == 1:
        raise InputError(f"{named('by')}: the bins of {excerpt(name)} need two edges or more, each a number")
    return tuple(sorted(set(map(float, edges))))


def _role(word: str) -> str:
    if (role := ALIASES.get(word, word)) not in NAMES:
        example = as_called("omb=departure", "{'omb': 'departure'}")
        hint = suggestion(word, [*(role for role in NAMES if role not in ALIASES.values()), *ALIASES])
        raise InputError(f"{named('columns')}: unknown key {excerpt(word)}; ours comes first, as in {example}; {hint}")
    return role


def _column(given: Any) -> str | int | None:
    name, *others = _listed(given) or [None]
    if others or not (name is None or isinstance(name, str) or (isinstance(name, int) and name >= 0)):
        raise InputError(f"{named('columns')}: each key takes the name or number of one column (got {excerpt(given)})")
    return int(name) if isinstance(name, str) and name.isdecimal() and len(name) < 7 else None if name == "" else name


def _allowed(name: str, given: Any) -> tuple[float | str, ...]:
    values = _listed(given)
    if not values or not all(isinstance(value, str) or _is_number(value) for value in values):
        raise InputError(f"{named('keep')}: {excerpt(name)} needs the numbers or names to keep (got {excerpt(given)})")
    return tuple(value if isinstance(value, str) else float(value) for value in values)
