"""YAML to plain values and the line of each.

PyYAML parses; the values are built here, so that no tag constructs an object and no global loader changes.
Numbers follow YAML 1.2: 5e-2 is a number, and 010 is ten.
"""

import contextlib
import itertools
import json
import re
from collections.abc import Callable
from typing import Any

import yaml

from l96run.runtime.errors import InputError, Key, dotted, excerpt
from l96run.runtime.text_files import UNDECODED

MAX_DEPTH = 20
MAX_VALUES, MAX_CHARACTERS = 200_000, 5_000_000
"""After aliases are expanded."""

_INTEGER = re.compile(r"[-+]?[0-9]{1,30}(_[0-9]{3}){0,9}")
_FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_PLAIN = "?"
_STANDARD_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "seq", "map")}


def plain_scalar(text: str) -> Any:
    """The value of an unquoted word: a number, a boolean, None or the text itself."""
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text.lower().replace("d", "e"))
    return _WORDS.get(text.lower(), text)


def parse_yaml(text: str, name: str, numbered: bool = True) -> tuple[Any, dict[Key, int]]:
    reader = _Reader(name, numbered)
    return reader.read(text), reader.lines


def parse_stored(text: str, name: str) -> Any:
    """The config in a file's header. It may have come from a Python dict, so only what aliases add is limited."""
    if text.startswith("{"):
        with contextlib.suppress(ValueError):
            return json.loads(text)
    if yaml.__with_libyaml__:
        with contextlib.suppress(InputError):  # libyaml refuses a few escapes, such as those of an undecodable path.
            return _Reader(name, numbered=True, allowance=len(text)).read(text, _LibyamlComposer)
    return _Reader(name, numbered=True, allowance=len(text)).read(text)


class _ShallowComposer(yaml.composer.Composer, yaml.resolver.BaseResolver):
    depth = 0
    get_mark: Callable[[], Any]

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return _PLAIN

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            problem = f"nested deeper than the limit of {MAX_DEPTH} levels"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


class _LibyamlComposer(_ShallowComposer):
    """Several times quicker, for text that we wrote. Its error messages are less exact."""

    def __init__(self, text: str) -> None:
        super().__init__()
        parser: Any = yaml.CBaseLoader(text)
        self.check_event, self.peek_event, self.get_event = parser.check_event, parser.peek_event, parser.get_event
        self.dispose, self.get_mark = parser.dispose, lambda: parser.peek_event().start_mark
        yaml.resolver.BaseResolver.__init__(self)


class _Composer(yaml.BaseLoader, _ShallowComposer):
    def fetch_flow_collection_start(self, token_class: Any) -> None:
        if self.flow_level >= MAX_DEPTH:  # The scanner runs ahead of the composer, at quadratic cost.
            problem = f"nested deeper than the limit of {MAX_DEPTH} levels"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())
        super().fetch_flow_collection_start(token_class)


class _Reader:
    def __init__(self, name: str, numbered: bool, allowance: int = 0) -> None:
        self._name, self._numbered = name, numbered
        self._values_left, self._characters_left = MAX_VALUES + allowance, MAX_CHARACTERS + allowance
        self.lines: dict[Key, int] = {}

    def fault(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._name}, line {line + 1}: {problem}" if self._numbered else f"{self._name}: {problem}")

    def read(self, text: str, composer: Any = _Composer) -> Any:
        lines = [line.rstrip() for line in text.split("\n")]
        for number, line in enumerate(lines):
            content = line.lstrip()
            if "\t" in line[: len(line) - len(content)] and not content.startswith("#"):
                raise self.fault(number, "is indented with a tab; YAML needs spaces")
        text = "\n".join(lines).replace("\t", " ")
        # Control characters, which a wrong code page leaves in comments, are treated like undecoded bytes.
        text = re.sub("[\0-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", UNDECODED, text)
        try:
            documents = [node for node in yaml.compose_all(text, Loader=composer) if node.value != ""]
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            start = error.context_mark
            within = f" {error.context} from line {start.line + 1}" if start and self._numbered else ""
            problem = f"is not valid YAML: {error.problem}{within}; check indentation, brackets and ': '"
            raise self.fault(mark.line if mark else 0, problem) from None
        except (yaml.YAMLError, ValueError, OverflowError) as error:  # Such as an impossible \U escape.
            raise InputError(f"{self._name}: is not valid YAML: {error}") from None
        if len(documents) > 1:
            raise self.fault(documents[1].start_mark.line, "starts a second YAML document; keep one in a file")
        return self._build(documents[0], (), 0) if documents else None

    def _build(self, node: yaml.Node, key: Key, depth: int) -> Any:
        line = node.start_mark.line
        self._count(node)
        if depth > MAX_DEPTH:
            raise self.fault(line, f"is nested deeper than the limit of {MAX_DEPTH}; does an alias contain itself?")
        if node.tag != _PLAIN and node.tag not in _STANDARD_TAGS:
            raise self.fault(line, f"the tag {excerpt(node.tag)} is not supported; write a plain value")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            self._refuse_decimal_commas(node.value, key)
            for index, item in enumerate(node.value):
                if item.start_mark.line != line:
                    self.lines[(*key, index)] = item.start_mark.line + 1
            return [self._build(item, (*key, index), depth + 1) for index, item in enumerate(node.value)]
        if UNDECODED in node.value:
            raise self.fault(line, f"{excerpt(node.value)} has an unreadable character; save the file as UTF-8")
        is_text = node.tag.endswith(":str") or (node.tag == _PLAIN and getattr(node, "style", None))
        return node.value if is_text else plain_scalar(node.value)

    def _count(self, node: yaml.Node) -> None:
        """Count a node and its own text against the limits, before any work is spent on it."""
        self._values_left -= 1
        if isinstance(node, yaml.CollectionNode):
            parts = node.value if isinstance(node, yaml.SequenceNode) else itertools.chain.from_iterable(node.value)
            self._characters_left -= sum(len(part.value) for part in parts if isinstance(part, yaml.ScalarNode))
        if self._values_left < 0 or self._characters_left < 0:
            limit = f"{MAX_VALUES:,} values" if self._values_left < 0 else f"{MAX_CHARACTERS:,} characters"
            raise self.fault(node.start_mark.line, f"expands to more than the limit of {limit}; use fewer aliases")

    def _mapping(self, node: yaml.MappingNode, key: Key, depth: int) -> dict[str, Any]:
        self._refuse_decimal_commas([part for pair in node.value for part in pair if part.value != ""], key)
        merged: dict[str, Any] = {}
        for name_node, value_node in node.value:
            if name_node.value == "<<":
                sources = value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]
                for source in sources:
                    if not isinstance(source, yaml.MappingNode):
                        raise self.fault(name_node.start_mark.line, "'<<' merges mappings only")
                    merged = self._build(source, key, depth) | merged
        own: dict[str, Any] = {}
        for name_node, value_node in node.value:
            line = name_node.start_mark.line
            if not isinstance(name_node, yaml.ScalarNode):
                raise self.fault(line, "a key must be a word")
            name = name_node.value
            if name in own:
                first = self.lines[(*key, name)]
                raise self.fault(line, f"{dotted((*key, name))}: repeats the key of line {first}; keep one")
            if name != "<<":
                self.lines[(*key, name)] = line + 1
                own[name] = self._build(value_node, (*key, name), depth)
        return merged | own

    def _refuse_decimal_commas(self, nodes: list[yaml.Node], key: Key) -> None:
        """Refuse a list such as [1,05, 1,1], which YAML would read as four numbers."""
        pairs = list(zip(nodes, nodes[1:], strict=False))
        is_tight = [b.start_mark.index == a.end_mark.index + 1 for a, b in pairs]
        for at, (a, b) in enumerate(pairs):
            both_whole = all(isinstance(part.value, str) and part.value.lstrip("-").isdecimal() for part in (a, b))
            is_pair = len(pairs) > 1 and sum(is_tight[max(at - 1, 0) : at + 2]) == 1  # 1,1,1 is no number.
            if is_tight[at] and both_whole and (is_pair or re.match("0[0-9]", b.value)):
                raise self.fault(
                    a.start_mark.line,
                    f"{dotted(key) or 'the value'}: {a.value},{b.value} looks like a decimal comma; "
                    f"write {a.value}.{b.value}, or put a space after the comma",
                )
