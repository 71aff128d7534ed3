"""Plain values to YAML that this project's reader, and any other, reads back unchanged."""

from typing import Any

import yaml

from l96run.config.yaml_reader import plain_scalar


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _text(dumper: _Dumper, text: str) -> yaml.Node:
    is_plain = plain_scalar(text) == text and text.isprintable()
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style=None if is_plain else '"')


def _sequence(dumper: _Dumper, items: list[Any]) -> yaml.Node:
    is_flat = not any(isinstance(item, dict | list) for item in items)
    return dumper.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=is_flat or dumper.default_flow_style)


_Dumper.add_representer(str, _text)
_Dumper.add_representer(list, _sequence)


def to_yaml(value: Any) -> str:
    return yaml.dump(value, Dumper=_Dumper, sort_keys=False, default_flow_style=False, width=110)


def one_line(value: Any) -> str:
    """The value as it would be typed after `--set key=`."""
    return yaml.dump([value], Dumper=_Dumper, sort_keys=False, default_flow_style=True, width=10**9).strip()[1:-1]
