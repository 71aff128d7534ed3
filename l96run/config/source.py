"""A config before validation: its values, where each came from, and overrides by dotted key."""

import contextlib
import hashlib
import os
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from l96run.config.yaml_reader import MAX_DEPTH, parse_yaml
from l96run.config.yaml_writer import one_line
from l96run.extension.registry import lookup
from l96run.runtime.errors import InputError, Key, SettingError, dotted, excerpt
from l96run.runtime.shell import command_line
from l96run.runtime.text_files import HDF5_SIGNATURE, decode, open_input, read_limited

if TYPE_CHECKING:
    from l96run.inputs.formats.table import Table

Given: TypeAlias = "Table | bytes"
"""What a Python caller gives in place of a file: an array, or the bytes of a result in memory."""
CONFIG_LIMIT = 2**20
_PATH_KEY = re.compile(
    r"(^|\.)(file|error_covariance|noise_covariance|observations(\.types\.[^.]+)?\.matrix|nature\.start"
    r"|initial\.covariance|model\.(?P<of_model>matrix|noise_rate|inputs(?=\.))((?<=inputs)\.[^.]+)?)(\.path)?$"
)
_ARRAY_KEY = re.compile(r"(^|\.)((observations|nature|initial|background)\.file|nature\.start)(\.path)?$")
_SERIES_KEY = re.compile(r"(^|\.)model\.inputs\.[^.]+(\.path)?$")


def is_path_key(key: Key) -> bool:
    return bool(_PATH_KEY.search(_without_indices(key)))


def _without_indices(key: Key) -> str:
    return ".".join(part for part in key if isinstance(part, str))


@dataclass(frozen=True)
class SettingOrigin:
    """Where a value of a config was given: a file, a flag or an argument."""

    label: str
    folder: Path
    """What a relative path given there is relative to."""


@dataclass(frozen=True)
class Source:
    data: dict[str, Any]
    origin: SettingOrigin
    stem: str | None = None
    lines: dict[Key, int] = field(default_factory=dict)
    overrides: tuple[tuple[Key, SettingOrigin], ...] = ()
    assignments: tuple[str, ...] = ()
    """The texts given to --set."""
    tables: dict[str, Given] = field(default_factory=dict)
    """The arrays that a Python caller gave in place of files, by the names that stand for them in `data`."""
    resolved: dict[tuple[Path, str], str] = field(default_factory=dict, compare=False)
    """Each path as it was first resolved. Derived sources share it, so that a worker elsewhere means the same files."""

    @property
    def file(self) -> str | None:
        """The path of the config file, if that and the --set values alone give this config."""
        is_file = self.stem is not None and len(self.overrides) == len(self.assignments)
        return str(Path(self.origin.label).absolute()) if is_file and os.path.isfile(self.origin.label) else None

    def with_assignment(self, text: str) -> "Source":
        key, equals, value_text = text.partition("=")
        label = f"--set {text if len(text) < 80 else text[:77] + '...'}"
        if not equals or not key.strip():
            raise InputError(f"{label}: write it as dotted.key=value, such as method.members=20")
        value, _ = parse_yaml(value_text, label, numbered=False)
        changed = self.with_value(key.strip(), value, SettingOrigin(label, Path()))
        return replace(changed, assignments=(*self.assignments, text))

    def with_override(self, key: str, value: Any, name: str | None = None) -> "Source":
        """The config with a key set from a Python value, and recorded like a --set value."""
        changed = self.with_argument(key, value, name or f"overrides[{excerpt(key)}]")
        text = one_line(_plain_copy(value, (key,), {}))
        return replace(changed, assignments=(*self.assignments, f"{key}={text}"))

    def with_argument(self, key: str, value: Any, name: str) -> "Source":
        """The config with a key set from a Python argument, which messages about that key then name."""
        tables = dict(self.tables)
        changed = self.with_value(key, _plain_copy(value, (key,), tables), SettingOrigin(name, Path()))
        return replace(changed, tables=tables)

    def with_value(self, key: str, value: Any, origin: SettingOrigin) -> "Source":
        """The config with one key replaced; None unsets it."""
        parts = key.split(".", 1) if key.startswith("sweep.") else key.split(".")
        if len(parts) > MAX_DEPTH or not all(parts):
            raise InputError(f"{origin.label}: {excerpt(key)} is not a dotted key such as method.members")
        try:
            data, path = _assigned(self.data, parts, value, ())
        except SettingError as error:
            raise InputError(f"{origin.label}: {error}") from None
        return replace(self, data=data, overrides=(*self.overrides, (path, origin)))

    def origin_of(self, key: Key) -> SettingOrigin:
        for overridden, origin in reversed(self.overrides):
            if key[: len(overridden)] == overridden:
                return origin
        for length in range(len(key), 0, -1):
            if key[:length] in self.lines:
                return replace(self.origin, label=f"{self.origin.label}, line {self.lines[key[:length]]}")
        return next((origin for path, origin in self.overrides if key and path[: len(key)] == key), self.origin)

    def with_absolute_paths(self) -> dict[str, Any]:
        def resolve(value: Any, key: Key) -> Any:
            if isinstance(value, dict):
                return {name: resolve(item, (*key, name)) for name, item in value.items()}
            if isinstance(value, list):
                return [resolve(item, (*key, index)) for index, item in enumerate(value)]
            if isinstance(value, str) and self._names_a_file(key) and value not in self.tables:
                if not value or "\0" in value:
                    raise self.located(key, "is not a file name")
                folder = self.origin_of(key).folder
                if (folder, value) not in self.resolved:
                    self.resolved[folder, value] = _absolute(folder / os.path.expanduser(value))
                return self.resolved[folder, value]
            return value

        return resolve(self.data, ())

    def _names_a_file(self, key: Key) -> bool:
        """A plug-in's model may have an option of its own under the name of one of our keys."""
        match = _PATH_KEY.search(_without_indices(key))
        if match is None or match["of_model"] is None:
            return match is not None
        nature = self.data.get("nature") if "nature.model." in match.string else None
        blocks = [nature.get("model") if isinstance(nature, dict) else None, self.data.get("model")]
        names = [block.get("name") if isinstance(block, dict) else block for block in blocks]
        try:
            return lookup("model", next(filter(None, names), "linear")).has_usual_key(match["of_model"])  # type: ignore[attr-defined]
        except SettingError:  # Validation reports it.
            return False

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
        """The key as the user wrote it: a short form has no index for a lone item, and no 'name'."""
        node: Any = self.data
        written: list[str | int] = []
        for part in key:
            if isinstance(node, list) and isinstance(part, int):
                node = node[part] if part < len(node) else None
            elif isinstance(node, dict) and str(part) in node:
                node, part = node[str(part)], str(part)
            elif isinstance(part, int) or (part in ("name", "path") and not isinstance(node, dict)):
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
        node = {"path" if is_path_key(path) else "name": node}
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
        return Source({}, SettingOrigin("the standard set-up", Path()), "nature")
    if isinstance(config, Mapping):
        tables: dict[str, Given] = {}
        return Source(_plain_copy(config, (), tables), SettingOrigin("config", Path()), tables=tables)
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"a config is a path or a dict, not {excerpt(config)}")
    path, is_piped = Path(config), config == "-"
    name = "standard input" if is_piped else str(path)
    with contextlib.nullcontext(sys.stdin.buffer) if is_piped else open_input(path) as stream:
        content = stream.read(len(HDF5_SIGNATURE))
        if content == HDF5_SIGNATURE:
            raise InputError(
                f"{name}: is an HDF5 file, and a config is YAML text. If it is a result, use "
                f"`{command_line(['l96run', 'diagnose', name])}`; "
                "if it is data, name it in a config as observations.file or nature.file"
            )
        content += read_limited(stream, name, CONFIG_LIMIT, "put large tables in files of their own")
    data, lines = parse_yaml(decode(content, name), name)
    if data is None:
        raise InputError(f"{name}: is empty; `l96run init` prints a config to start from")
    if not isinstance(data, dict):
        raise InputError(f"{name}, line 1: a config is 'key: value' lines, such as 'method: letkf'")
    if is_piped:
        return Source(data, SettingOrigin(name, Path()), None, lines)
    return Source(data, SettingOrigin(name, path.parent), path.stem, lines)


def _absolute(path: Path) -> str:
    """A link is followed before '..' is, as when the file is opened."""
    return os.path.abspath(Path(os.path.realpath(path.parent), path.name) if ".." in path.parts else path)


def _plain_copy(value: Any, key: Key, tables: dict[str, Given]) -> Any:
    """Python callers also pass tuples, ranges, paths, NumPy values, and arrays in place of files."""
    if len(key) > MAX_DEPTH:
        raise InputError(f"config: is nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(image := getattr(value, "image", None), bytes):  # A result that is only in memory.
        name = f"<result {hashlib.sha256(image).hexdigest()[:16]}>"
        tables[name] = image
        return name
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if _stands_for_a_file(value, key):
        from l96run.inputs.formats.in_memory import digest_of, table_of

        table = table_of(value, f"config: {dotted(key)}")
        table.name = f"<array {digest_of(table)}>"
        tables[table.name] = table
        return table.name
    if isinstance(value, Mapping):
        return {str(name): _plain_copy(item, (*key, str(name)), tables) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain_copy(item, (*key, index), tables) for index, item in enumerate(value)]
    return value.tolist() if hasattr(value, "tolist") else value


def _stands_for_a_file(value: Any, key: Key) -> bool:
    if isinstance(value, list | tuple):
        is_axis = len(key) == 2 and key[0] == "sweep" or str(key[0]).startswith("sweep.") and len(key) == 1
        is_data = not is_axis and len(value) > 0 and not isinstance(value[0], str)
    else:
        is_data = not isinstance(value, str) and (hasattr(value, "__array__") or hasattr(value, "data_vars"))
        if is_data and _SERIES_KEY.search(_without_indices(key)):
            return True
    return is_data and bool(_ARRAY_KEY.search(_without_indices(key)))
