"""A config before validation: its values, where each came from, and overrides by dotted key."""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from l96run.config.yaml_reader import MAX_DEPTH, parse_yaml
from l96run.errors import InputError, Key, SettingError, dotted, excerpt
from l96run.text_files import decode, open_input, read_limited

CONFIG_LIMIT = 2**20
PATH_KEYS = ("file", "error_covariance")


@dataclass(frozen=True)
class Origin:
    label: str
    folder: Path
    """What a relative path given there is relative to."""


@dataclass(frozen=True)
class Source:
    data: dict[str, Any]
    origin: Origin
    stem: str | None = None
    lines: dict[Key, int] = field(default_factory=dict)
    overrides: tuple[tuple[Key, Origin], ...] = ()
    assignments: tuple[str, ...] = ()
    """The texts given to --set."""

    def with_assignment(self, text: str) -> "Source":
        key, equals, value_text = text.partition("=")
        label = f"--set {text if len(text) < 80 else text[:77] + '...'}"
        if not equals or not key.strip():
            raise InputError(f"{label}: write it as dotted.key=value, such as method.members=20")
        value, _ = parse_yaml(value_text, label, numbered=False)
        changed = self.with_value(key.strip(), value, Origin(label, Path()))
        return replace(changed, assignments=(*self.assignments, text))

    def with_value(self, key: str, value: Any, origin: Origin) -> "Source":
        """The config with one key replaced; None unsets it."""
        parts = key.split(".", 1) if key.startswith("sweep.") else key.split(".")
        if len(parts) > MAX_DEPTH or not all(parts):
            raise InputError(f"{origin.label}: {excerpt(key)} is not a dotted key such as method.members")
        try:
            data, path = _assigned(self.data, parts, value, ())
        except SettingError as error:
            raise InputError(f"{origin.label}: {error}") from None
        return replace(self, data=data, overrides=(*self.overrides, (path, origin)))

    def origin_of(self, key: Key) -> Origin:
        for overridden, origin in reversed(self.overrides):
            if key[: len(overridden)] == overridden:
                return origin
        for length in range(len(key), 0, -1):
            if key[:length] in self.lines:
                return replace(self.origin, label=f"{self.origin.label}, line {self.lines[key[:length]]}")
        return next((origin for path, origin in self.overrides if key and path[: len(key)] == key), self.origin)

    def with_absolute_paths(self) -> dict[str, Any]:
        def resolve(value: Any, key: Key, is_path: bool) -> Any:
            if isinstance(value, dict):
                return {
                    name: resolve(item, (*key, name), name.rpartition(".")[2] in PATH_KEYS)
                    for name, item in value.items()
                }
            if isinstance(value, list):
                return [resolve(item, (*key, index), is_path) for index, item in enumerate(value)]
            if is_path and isinstance(value, str):
                if not value or "\0" in value:
                    raise self.located(key, "is not a file name")
                return os.path.abspath(self.origin_of(key).folder / os.path.expanduser(value))
            return value

        return resolve(self.data, (), False)

    def located(self, key: Key, problem: str) -> InputError:
        key = self._as_written(key)
        return InputError(": ".join(filter(None, [self.origin_of(key).label, dotted(key), problem])))

    @contextlib.contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and line to any SettingError."""
        try:
            yield
        except SettingError as error:
            raise self.located(error.key, error.problem) from None

    def _as_written(self, key: Key) -> Key:
        """Without the parts that a short form leaves out: the index of a lone item, and a bare 'name'."""
        node: Any = self.data
        written: list[str | int] = []
        for part in key:
            if isinstance(node, list) and isinstance(part, int):
                node = node[part] if part < len(node) else None
            elif isinstance(node, dict) and str(part) in node:
                node, part = node[str(part)], str(part)
            elif isinstance(part, int) or (part == "name" and not isinstance(node, dict)):
                continue
            else:
                node = None
            written.append(part)
        return tuple(written)


def _assigned(node: Any, parts: list[str], value: Any, path: Key) -> tuple[Any, Key]:
    """A copy of `node` with the value set, and the key at which it went."""
    head, rest = parts[0], parts[1:]
    if isinstance(node, list):
        if not head.isdecimal():
            owners = [index for index, item in enumerate(node) if isinstance(item, dict) and head in item]
            if len(owners) != 1 and len(node) != 1:
                raise SettingError(dotted(path), f"is a list; say which item, as in {dotted((*path, 0, head))}")
            head, rest = str(owners[0] if owners else 0), parts
        if int(head) >= len(node):
            raise SettingError(dotted(path), f"has only {len(node)} items, counted from 0")
        items, path = list(node), (*path, int(head))
        items[int(head)], path = _assigned(items[int(head)], rest, value, path) if rest else (value, path)
        return items, path
    if head == "0" and rest and path in (("inflation",), ("robust",)):
        return _assigned(node, rest, value, path)
    if isinstance(node, str):
        node = {"name": node}
    elif isinstance(node, int | float) and path[:1] == ("inflation",) and not isinstance(path[1:] and path[-1], str):
        node = {"factor": node}
    elif node is not None and not isinstance(node, dict):
        raise SettingError(dotted(path), f"is a single value, with no key '{head}'")
    mapping, path = dict(node or {}), (*path, head)
    if rest:
        mapping[head], path = _assigned(mapping.get(head), rest, value, path)
    elif value is None and head in mapping:
        del mapping[head]
    else:
        mapping[head] = value
    return mapping, path


def read_source(config: str | os.PathLike[str] | Mapping[str, Any] | None) -> Source:
    """From a path, '-' for standard input, a dict, or None for the defaults."""
    if config is None:
        return Source({}, Origin("the standard set-up", Path()), "nature")
    if isinstance(config, Mapping):
        return Source(_plain_copy(config, 0), Origin("config", Path()))
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"a config is a path or a dict, not {excerpt(config)}")
    path, is_piped = Path(config), config == "-"
    name = "standard input" if is_piped else str(path)
    with contextlib.nullcontext(sys.stdin.buffer) if is_piped else open_input(path) as stream:
        content = read_limited(stream, name, CONFIG_LIMIT, "put large tables in files of their own")
    data, lines = parse_yaml(decode(content, name), name)
    if data is None:
        raise InputError(f"{name}: is empty; `l96run init` prints a config to start from")
    if not isinstance(data, dict):
        raise InputError(f"{name}, line 1: a config is 'key: value' lines, such as 'method: letkf'")
    if is_piped:
        return Source(data, Origin(name, Path()), None, lines)
    return Source(data, Origin(name, path.parent), path.stem, lines)


def _plain_copy(value: Any, depth: int) -> Any:
    """Python callers also pass tuples, ranges, paths and NumPy values."""
    if depth > MAX_DEPTH:
        raise InputError(f"config: is nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(value, Mapping):
        return {str(key): _plain_copy(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain_copy(item, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
