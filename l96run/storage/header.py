"""A file's root attributes: what it is, and which experiment it holds."""

import json
import sys
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import h5py

from l96run.config.yaml_reader import parse_stored, parse_yaml
from l96run.config.yaml_writer import one_line, to_stored
from l96run.extension.declared import Declared
from l96run.geometry import Grid
from l96run.geometry.fields import StateLayout
from l96run.observations.types import StationTypes
from l96run.runtime.errors import InputError
from l96run.storage.hdf5 import set_attributes
from l96run.storage.layout import FORMAT_VERSION
from l96run.storage.thinning import Thinning
from l96run.version import __version__

COMPLETE, INTERRUPTED, BLEW_UP = "complete", "interrupted", "blew_up"
_LIBRARIES = ("numpy", "numba", "scipy", "h5py")
_OPTIONAL = ("plugins", "overrides", "source", "plugin_files", "moves", "rank_by")
"""Attributes in JSON, left out when empty."""
_NEUTRAL = {"rotate": False, "fade": True}
"""Options that files from before their time lack, each with the value that changes nothing."""
_SHOWN_CHARACTERS = 60


@dataclass(frozen=True)
class Header:
    kind: str
    config: dict[str, Any]
    inputs: dict[str, str]
    """A digest of each input file, by path."""
    status: str = INTERRUPTED
    completed: int = 0
    """Cycles, or the runs of a sweep."""
    plugins: dict[str, str] = field(default_factory=dict)
    """By dotted key, such as 'model': the digest of the plug-in file that defines it."""
    overrides: dict[str, Any] = field(default_factory=dict)
    """The values given to --set, by dotted key. They label a run, and are no part of its identity."""
    source: str | None = None
    """The config file that, with the overrides, gave the experiment. It is no part of the experiment's identity."""
    plugin_files: list[str] = field(default_factory=list)
    overflowed: str | None = None
    """In a run that blew up: 'truth' or 'estimate'. Older files do not say."""
    grid: Grid | None = None
    """The model's grid, or None for a ring."""
    moves: bool = False
    """Whether the axis `station` counts the observations of a cycle, whose places are in the dataset `position`."""
    layout: StateLayout | None = None
    """The model's fields, or None if it declares none."""
    types: StationTypes | None = None
    """The types of observation, or None if the config has no `observations.types`."""

    @property
    def has_uneven_cycles(self) -> bool:
        observations = self.config.get("observations")
        return isinstance(observations, dict) and observations.get("every") == "any"

    @property
    def format_version(self) -> int:
        """The lowest version of the format that can hold the file."""
        if self.layout is not None or self.types is not None or self.has_uneven_cycles:
            return 4
        return 3 if self.grid or self.moves else 1 if self.thinning.is_whole else 2

    declared: Declared | None = None
    """What the method and the options say about themselves. Older files lack it; see `StoredFile.declared`."""
    rank_by: str | None = None
    """The key of the summary by which a sweep was asked to rank its settings."""

    @cached_property
    def identity(self) -> dict[str, Any]:
        """The settings by dotted key. Input files and plug-ins count by content, the output's name not at all."""

        def by_content(value: Any) -> Any:
            if isinstance(value, dict):
                if list(value) == ["path"]:  # The long way to name a file.
                    return by_content(value["path"])
                return {key: by_content(item) for key, item in value.items() if not _is_neutral(key, item)}
            if isinstance(value, list):
                return [by_content(item) for item in value]
            return (
                f"a file with digest {self.inputs[value]}" if isinstance(value, str) and value in self.inputs else value
            )

        flat = _flattened(by_content(self.config), "")
        if types := self.config.get("observations", {}).get("types"):
            flat["observations.types"] = list(types)  # Their order numbers the stations.
        flat |= {f"{key}.plug-in": f"a file with digest {digest}" for key, digest in self.plugins.items()}
        return {key: value for key, value in flat.items() if key != "output.file"}

    @property
    def thinning(self) -> Thinning:
        return Thinning.of(self.kind, self.config)

    def differences(self, other: "Header", ignoring: tuple[str, ...] = ()) -> list[str]:
        """In words, how the stored experiment `other` differs from this one, outside some keys or blocks."""
        skipped = tuple(f"{key}." for key in ignoring)
        return [
            f"{key} is {_shown(other.identity.get(key))} there and {_shown(self.identity.get(key))} here"
            for key in self.identity | other.identity
            if self.identity.get(key) != other.identity.get(key) and not f"{key}.".startswith(skipped)
        ]

    def with_overrides(self, assignments: Iterable[str]) -> "Header":
        """The header with `overrides` taken from the texts given to --set."""
        pairs = (assignment.partition("=") for assignment in assignments)
        return replace(self, overrides={key.strip(): parse_yaml(text, "--set")[0] for key, _, text in pairs})

    def labelled(self, summary: dict[str, Any]) -> dict[str, Any]:
        """A line of --json or --csv with the seed and the --set values, which tell a shell loop's runs apart."""
        line = {**summary, "seed": self.config.get("seed")}
        for key, value in self.overrides.items():
            cell = one_line(value) if isinstance(value, dict | list) else value
            if key != "seed":
                line[f"set.{key}" if key in line else key] = cell
        return line

    def write(self, file: h5py.File) -> None:
        """Write the attributes into a new file, or into the copy that a resumed run continues."""
        _record_versions(file)
        described = {
            "inputs": self.inputs,
            "grid": None if self.grid is None else asdict(self.grid),
            "fields": None if self.layout is None else self.layout.as_json(),
            "declared": None if self.declared is None else self.declared.plain(),
            "types": None if self.types is None else self.types.as_json(),
            **{name: getattr(self, name) or None for name in _OPTIONAL},
        }
        texts = {name: json.dumps(value) for name, value in described.items() if value is not None}
        for name in set(file.attrs).intersection(_OPTIONAL).difference(texts):
            del file.attrs[name]
        set_attributes(
            file.id, format_version=self.format_version, kind=self.kind, config=to_stored(self.config), **texts
        )
        write_progress(file, self.status, self.completed)


def write_progress(file: h5py.File, status: str, completed: int) -> None:
    set_attributes(file.id, status=status, completed=completed)


def write_overflow(file: h5py.File, is_truth: bool) -> None:
    file.attrs["overflowed"] = "truth" if is_truth else "estimate"


def read_header(file: h5py.File, name: str) -> Header:
    attributes = file.attrs
    names = set(attributes)  # Listing them once is quicker than asking for each.
    version = attributes["format_version"] if "format_version" in names else None
    if version is not None and "kind" in names and int(version) > FORMAT_VERSION:
        raise InputError(
            f"{name}: has format version {version}, from a newer l96run than {__version__}, "
            f"which reads up to {FORMAT_VERSION}; upgrade l96run"
        )
    if version is None or "l96run_version" not in names:
        raise InputError(f"{name}: is an HDF5 file, but not from l96run; give one that an l96run command wrote")
    return Header(
        kind=attributes["kind"],
        config=dict(parse_stored(attributes["config"], f"the config in {name}")),
        inputs=json.loads(attributes["inputs"]),
        status=attributes["status"],
        completed=int(attributes["completed"]),
        overflowed=attributes["overflowed"] if "overflowed" in names else None,
        grid=Grid(**json.loads(attributes["grid"])) if "grid" in names else None,
        layout=StateLayout.from_json(json.loads(attributes["fields"])) if "fields" in names else None,
        types=StationTypes.from_json(json.loads(attributes["types"])) if "types" in names else None,
        declared=Declared.from_plain(json.loads(attributes["declared"])) if "declared" in names else None,
        **{name: json.loads(attributes[name]) for name in _OPTIONAL if name in names},
    )


def _record_versions(file: h5py.File) -> None:
    """The versions that began a file stay. Each change of them on resuming is added to `resumed_with`."""
    ours = {"l96run_version": __version__} | {f"{library}_version": _version(library) for library in _LIBRARIES}
    if "l96run_version" not in file.attrs:
        set_attributes(file.id, **ours)
        return
    changes = json.loads(file.attrs.get("resumed_with", "[]"))
    latest = changes[-1] if changes else file.attrs
    if any(latest.get(name) != version for name, version in ours.items()):
        file.attrs["resumed_with"] = json.dumps([*changes, {"after": int(file.attrs["completed"]), **ours}])


def _version(library: str) -> str:
    if library in sys.modules:
        return str(sys.modules[library].__version__)
    from importlib.metadata import version  # Quicker than importing the library.

    return version(library)


def _is_neutral(key: str, value: Any) -> bool:
    return key in _NEUTRAL and value == _NEUTRAL[key]


def _flattened(mapping: dict[str, Any], prefix: str) -> dict[str, Any]:
    flat = {}
    for key, value in mapping.items():
        flat.update(_flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value})
    return flat


def _shown(value: Any) -> str:
    def beginning(value: Any) -> Any:  # A whole matrix would take seconds to write out.
        return [beginning(item) for item in value[: _SHOWN_CHARACTERS // 2]] if isinstance(value, list) else value

    text = "unset" if value is None else one_line(beginning(value))
    return text if len(text) <= _SHOWN_CHARACTERS else text[: _SHOWN_CHARACTERS - 3] + "..."
