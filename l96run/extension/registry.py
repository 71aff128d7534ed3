"""Named choices (methods, models, ...). One registry drives validation, `list`, `init` and the schema."""

import contextlib
import enum
import functools
import importlib
import inspect
import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator
from difflib import SequenceMatcher
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic_core import core_schema

from l96run.extension.entry_points import unread_entry_points
from l96run.extension.options import Options
from l96run.runtime.errors import SettingError, as_called, excerpt, suggestion


class Component(Options):
    """One named choice. Its fields are its YAML options, and its docstring's first line describes it."""

    family: ClassVar[str]
    name: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    default_name: ClassVar[str | None] = None
    """The family's choice where a mapping gives options but no name."""

    @classmethod
    def headline(cls) -> str:
        return inspect.cleandoc(cls.__doc__ or cls.name).splitlines()[0]

    @classmethod
    def unknown_key(cls, key: str) -> str:
        if users := [other for other in choices(cls.family) if key in other.model_fields]:
            nearest = max(users, key=lambda one: _kinship(cls, one))
            advice = f"remove it, or set the {cls.family}'s name to {nearest.name}"
            owners = ", ".join(other.name for other in users)
            return f"'{cls.name}' would ignore this key, which belongs to {owners}; {advice}"
        if not cls.model_fields:
            return f"'{cls.name}' has no options; remove this key"
        return super().unknown_key(key)

    def settings(self) -> dict[str, Any]:
        return {"name": self.name, **super().settings()}


def _kinship(one: type[Component], other: type[Component]) -> tuple[bool, bool, float]:
    """How alike two choices are: letkf extends the name etkf, lpf shares a folder with particle, and so on."""
    folders = {choice.__module__.rpartition(".")[0] for choice in (one, other)}
    return other.name.endswith(one.name), len(folders) == 1, SequenceMatcher(None, one.name, other.name).ratio()


C = TypeVar("C", bound=Component)


class Origin(enum.IntEnum):
    """Where a component comes from. Of two with one name, the later origin wins."""

    BUILT_IN = enum.auto()
    PACKAGE = enum.auto()
    SESSION = enum.auto()
    FILE = enum.auto()


_registered: dict[Origin, list[type[Component]]] = {origin: [] for origin in Origin}
_collectors: list[list[type[Component]]] = []
_homes: dict[str, dict[str, str]] = {}


def spelling(name: str) -> str:
    """What is left of a name without case, accents and punctuation: '3D-Var' is '3dvar'."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower())


def register(component: type[C]) -> type[C]:
    """Class decorator: make a component available to configs under its `name`, in place of any other of that name."""
    if not (isinstance(component, type) and issubclass(component, Component) and hasattr(component, "family")):
        raise TypeError(
            "@register takes a subclass of ODEModel, Model, Operator, Localization, Inflation, EnsembleFilter or Method"
        )
    if not isinstance(getattr(component, "name", None), str) or not spelling(component.name):
        raise TypeError(f'{component.__name__} needs a name; add the line: name = "{component.__name__.lower()}"')
    if is_built_in(component):
        _registered[Origin.BUILT_IN].append(component)
    else:
        (_collectors[-1] if _collectors else _registered[Origin.SESSION]).append(component)
    _table.cache_clear()
    return component


def declare(family: str, package: str, homes: dict[str, str]) -> None:
    """Name the module of each built-in choice, in the order of `list`. A run imports only those that it uses."""
    _homes.setdefault(family, {}).update({spelling(name): f"{package}.{home}" for name, home in homes.items()})


def is_built_in(component: type[Component]) -> bool:
    return component.__module__.startswith("l96run.")


@contextlib.contextmanager
def collecting() -> Iterator[list[type[Component]]]:
    """Gather what is registered inside, without making it available."""
    _collectors.append([])
    try:
        yield _collectors[-1]
    finally:
        _collectors.pop()


def has_had_plug_ins() -> bool:
    return any(_registered[origin] for origin in Origin if origin is not Origin.BUILT_IN)


def registered(origin: Origin) -> tuple[type[Component], ...]:
    return tuple(_registered[origin])


def offer(origin: Origin, components: Iterable[type[Component]]) -> None:
    """Replace the registered components of this origin by these."""
    _registered[origin] = list(components)
    _table.cache_clear()


@functools.cache
def _table(family: str) -> dict[str, type[Component]]:
    """A family's components by the `spelling` of their names. An alias leads to whichever now holds its name."""
    holders, names = {}, {}
    for component in (one for origin in Origin for one in _registered[origin] if one.family == family):
        name = spelling(component.name)
        holders[name], names[name] = component, name
        names |= {spelling(alias): name for alias in vars(component).get("aliases", ())}
    return {word: holders[name] for word, name in names.items()}


def _known(family: str) -> dict[str, type[Component]]:
    for entry in unread_entry_points():
        try:
            with collecting() as components:
                loaded = entry.load()
                if isinstance(loaded, type) and issubclass(loaded, Component):
                    register(loaded)
            offer(Origin.PACKAGE, [*_registered[Origin.PACKAGE], *components])
        except Exception as error:  # Somebody else's broken package must not stop the built-in choices.
            logging.getLogger("l96run").warning(f"the plug-in '{entry.value}' did not load: {error!r}")
    return _table(family)


def choices(family: str) -> list[type[Component]]:
    homes = _homes.get(family, {})
    for home in homes.values():
        importlib.import_module(home)
    rank = {name: index for index, name in enumerate(homes)}
    return sorted(dict.fromkeys(_known(family).values()), key=lambda one: rank.get(spelling(one.name), len(rank)))


def lookup(family: str, name: Any) -> type[Component]:
    word = "" if name is None else spelling(str(name))
    if home := _homes.get(family, {}).get(word):
        importlib.import_module(home)
    elif word not in _known(family):
        choices(family)  # It may be an alias, which only its class knows.
    if word in _known(family):
        return _known(family)[word]
    names = [choice.name for choice in choices(family)]
    if name is None:
        raise SettingError("name", f"has no value; choose from: {', '.join(names)}")
    hint = suggestion(str(name), names)
    if family in ("model", "method", "operator", "localization", "inflation") and not hint.endswith("?"):
        hint += f"; for one of your own, add {as_called('--plugin FILE.py', '@l96run.register or plugins=[FILE]')}"
    raise SettingError("name", f"unknown {family} {excerpt(str(name))}; {hint}")


def split_choice(base: type[Component], value: Any) -> tuple[type[Component], dict[str, Any]]:
    """The class and the options that a bare name or a mapping stands for."""
    if base.family != "method" and (block := _block_for(base, value)):
        raise SettingError("", f"takes a name or a block, and not bare numbers; write {block}")
    if isinstance(value, list | tuple):
        raise SettingError("", f"takes one {base.family}, not a list; to try several, put them under 'sweep'")
    if value is None and base.family == "model":  # Elsewhere it could mean the default, or 'none'.
        value = {}
    options = dict(value) if isinstance(value, dict) else {"name": value}
    if "name" not in options and base.default_name is None:
        every = choices(base.family)
        names = [one.name for one in every if set(options) <= set(one.model_fields)] or [one.name for one in every]
        raise SettingError(
            "",
            f"needs a 'name' too; set that to {names[0]}" + f", or one of: {', '.join(names[1:])}" * (len(names) > 1),
        )
    return lookup(base.family, options.pop("name", base.default_name)), options


def _block_for(base: type[Component], value: Any) -> str | None:
    """The YAML that a user may have meant by a bare number or list: the first choice whose first option takes it."""
    items = value if isinstance(value, list | tuple) else [value]
    if not items or not all(type(item) in (int, float, list) for item in items):
        return None
    for choice in sorted(choices(base.family), key=lambda one: one.name != base.default_name):
        for key, field in [item for item in choice.model_fields.items() if item[0] not in base.model_fields][:1]:
            with contextlib.suppress(ValueError):
                choice.model_validate({key: value})
                return f"{{name: {choice.name}, {key}: {excerpt(value)}}} ({key}: {field.description})"
    return None


class _FromRegistry:
    """Tells pydantic to validate a field, and to describe it, by the registry."""

    def __get_pydantic_core_schema__(self, base: type[Component], handler: Any) -> core_schema.CoreSchema:
        def build(value: Any) -> Component:
            if isinstance(value, base):
                return value
            component, options = split_choice(base, value)
            return component.model_validate(options)

        return core_schema.no_info_plain_validator_function(build, metadata={"family": base.family})

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        components = choices(schema["metadata"]["family"])
        forms: list[dict[str, Any]] = [{"enum": [component.name for component in components]}]
        for component in components:
            form = component.model_json_schema()
            form = _written_out(form, form.pop("$defs", {}))
            form["properties"] = {"name": {"const": component.name}, **form["properties"]}
            if component.name != component.default_name:
                form["required"] = ["name", *form.get("required", [])]
            forms.append(form)
        return {"anyOf": forms}


def _written_out(node: Any, definitions: dict[str, Any]) -> Any:
    """A JSON Schema with each reference replaced by its definition, so that it can stand inside another."""
    if isinstance(node, list):
        return [_written_out(item, definitions) for item in node]
    if not isinstance(node, dict):
        return node
    meant = definitions[node["$ref"].rpartition("/")[2]] if "$ref" in node else {}
    return {key: _written_out(item, definitions) for key, item in (meant | node).items() if key != "$ref"}


Choice = Annotated[C, _FromRegistry()]
"""The type of a field that holds any registered member of a family: `Choice[Localization]`."""
