"""Plain values to YAML that this project's reader, and any other, reads back unchanged."""

import json
import re
from typing import Any

import yaml

from l96run.config.yaml_reader import plain_scalar

_LONGEST_AS_YAML = 20_000
_TEXT_OR_BARE_EXPONENT = re.compile(r'"(?:[^"\\]|\\.)*"|(?<![.0-9])([0-9])(?=e)')


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


class _LibyamlDumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    """Several times quicker, but it may fold long lines differently and cannot write an undecodable path."""

    ignore_aliases = _Dumper.ignore_aliases


def _text(dumper: _Dumper, text: str) -> yaml.Node:
    is_plain = plain_scalar(text) == text and text.isprintable()
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style=None if is_plain else '"')


def _sequence(dumper: _Dumper, items: list[Any]) -> yaml.Node:
    is_flat = not any(isinstance(item, dict | list) for item in items)
    return dumper.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=is_flat or dumper.default_flow_style)


_Dumper.add_representer(str, _text)
_Dumper.add_representer(list, _sequence)
_LibyamlDumper.yaml_representers = _Dumper.yaml_representers


def to_yaml(value: Any, dumper: Any = _Dumper) -> str:
    return yaml.dump(value, Dumper=dumper, sort_keys=False, default_flow_style=False, width=110)


def to_stored(config: dict[str, Any]) -> str:
    """A config as YAML for a file's header. A large one is in YAML's JSON subset, which is 50 times quicker."""
    text = json.dumps(config)
    if len(text) <= _LONGEST_AS_YAML:
        return to_yaml(config, _Dumper if "\\" in text else _LibyamlDumper)  # JSON escapes any unusual character.
    # To a reader of YAML 1.1, 1e-05 is text and 1.0e-05 a number.
    return _TEXT_OR_BARE_EXPONENT.sub(lambda found: f"{found[1]}.0" if found[1] else found[0], text)


def one_line(value: Any) -> str:
    """The value as it would be typed after `--set key=`."""
    return yaml.dump([value], Dumper=_Dumper, sort_keys=False, default_flow_style=True, width=10**9).strip()[1:-1]
