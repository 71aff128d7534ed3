"""`cases` under `sweep:`, an axis of named groups of settings."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from l96run.config.source import SettingOrigin, Source
from l96run.runtime.errors import InputError, Key, as_called, dotted, excerpt, named
from l96run.runtime.shell import command_line
from l96run.storage.sweep_file import CASES

_EXAMPLE = "{var: {method: 3dvar}, kalman: {method: ekf, inflation: 1.1}}"


class Setting(NamedTuple):
    key: str
    value: Any
    origin: SettingOrigin


def require_sweepable(key: str, source: Source, instead: str) -> None:
    if key.split(".")[0] == "sweep" or key in ("output", "output.file"):
        raise InputError(f"cannot be swept; {named('keep', True)} names each run's file after its values")
    for overridden, origin in source.overrides:
        if f"{dotted(overridden)}.".startswith(f"{key}."):
            way = as_called(command_line(["--set", instead]), f"the override {instead}")
            raise InputError(f"would overrule {origin.label}; use {way} instead")


def read_cases(source: Source, block: dict[str, Any]) -> tuple[dict[str, Any], dict[str, list[Setting]]]:
    """The block, with keys such as `cases.kalman.inflation` moved into their case, and each case's settings."""
    given = block.get(CASES, {})
    if not isinstance(given, dict) or (CASES in block and not given):
        raise source.located(("sweep", CASES), f"needs a name and settings for each case, such as {_EXAMPLE}")
    written = {name: _group(source, group, ("sweep", CASES, name)) for name, group in given.items()}
    places: dict[tuple[str, str], Key] = {
        (name, key): ("sweep", CASES, name, key) for name in written for key in written[name]
    }
    changes = [key for key in block if key.startswith(f"{CASES}.")]
    for change in changes:
        name, _, key = change.removeprefix(f"{CASES}.").partition(".")
        if key and name not in written:
            raise source.located(("sweep", change), f"there is no case {excerpt(name)}; give all its settings at once")
        group = {key: block[change]} if key else _group(source, block[change], ("sweep", change))
        kept = (
            {old: value for old, value in written[name].items() if not f"{old}.".startswith(f"{key}.")} if key else {}
        )
        written[name] = kept | group
        places |= {(name, new): ("sweep", change) if key else ("sweep", change, new) for new in group}

    cases: dict[str, list[Setting]] = {name: [] for name in written}
    for name, group in written.items():
        for top, whole in group.items():
            for key, value, place in _leaves(top, whole, places[name, top]):
                try:
                    if key in block:
                        raise InputError(f"would be overruled, since {key} is swept too; remove one of them")
                    require_sweepable(key, source, f"sweep.{CASES}.{name}.{key}=...")
                except InputError as error:
                    raise source.located(place, str(error)) from None
                cases[name].append(Setting(key, value, source.origin_of(place)))
    rest = {key: value for key, value in block.items() if key not in changes}
    return rest | ({CASES: written} if written else {}), cases


def _group(source: Source, given: Any, place: Key) -> dict[str, Any]:
    if not isinstance(given, dict | None):
        raise source.located(place, f"a case is a block of settings, such as {{method: ekf}} (got {excerpt(given)})")
    return dict(given or {})


def _leaves(key: str, value: Any, place: Key) -> Iterator[tuple[str, Any, Key]]:
    """A case's settings by dotted key.

    A block gives only the keys that it lists, unless it names a component or file.
    """
    if isinstance(value, dict) and value and not {"name", "path"} & value.keys():
        for inner, item in value.items():
            yield from _leaves(f"{key}.{inner}", item, (*place, inner))
    else:
        yield key, value, place
