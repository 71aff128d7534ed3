"""Named choices (methods, models, ...). One registry drives validation, `list`, `init` and the schema."""

import functools
import inspect
import logging
import re
import unicodedata
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic_core import core_schema

from l96run.errors import SettingError, excerpt, suggestion
from l96run.options import Options

PLUGIN_GROUP = "l96run.plugins"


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
        users = [other.name for other in choices(cls.family) if key in other.model_fields]
        if users:
            return f"'{cls.name}' would ignore this key, which belongs to {', '.join(users)}; remove it"
        if not cls.model_fields:
            return f"'{cls.name}' has no options; remove this key"
        return super().unknown_key(key)

    def settings(self) -> dict[str, Any]:
        return {"name": self.name, **super().settings()}


C = TypeVar("C", bound=Component)
_families: dict[str, dict[str, type[Component]]] = {}


def spelling(name: str) -> str:
    """What is left of a name without case, accents and punctuation: '3D-Var' is '3dvar'."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower())


def register(component: type[C]) -> type[C]:
    """Class decorator: make a component available to configs under its `name`."""
    known = _families.setdefault(component.family, {})
    for name in (component.name, *component.aliases):
        if known.setdefault(spelling(name), component) is not component:
            raise ValueError(f"the {component.family} name '{name}' is taken")
    return component


@functools.cache
def load_plugins() -> None:
    from importlib.metadata import entry_points

    for entry in entry_points(group=PLUGIN_GROUP):
        try:
            loaded = entry.load()
            if isinstance(loaded, type) and issubclass(loaded, Component):
                register(loaded)
        except Exception as error:  # Somebody else's broken package must not stop the built-in choices.
            logging.getLogger("l96run").warning(f"the plug-in '{entry.value}' did not load: {error!r}")


def choices(family: str) -> list[type[Component]]:
    load_plugins()
    return list(dict.fromkeys(_families[family].values()))


def lookup(family: str, name: Any) -> type[Component]:
    if name is None:
        raise SettingError("name", f"has no value; choose from: {', '.join(one.name for one in choices(family))}")
    text = str(name)
    if spelling(text) not in _families[family]:
        # Only now, since scanning the installed packages slows every start.
        names = [choice.name for choice in choices(family)]
        if spelling(text) not in _families[family]:
            raise SettingError("name", f"unknown {family} {excerpt(text)}; {suggestion(text, names)}")
    return _families[family][spelling(text)]


def split_choice(base: type[Component], value: Any) -> tuple[type[Component], dict[str, Any]]:
    """The class and the options that a bare name or a mapping stands for."""
    if isinstance(value, list | tuple):
        raise SettingError("", f"takes one {base.family}, not a list; to try several, put them under 'sweep'")
    if value is None and base.family == "model":  # Elsewhere it could mean the default, or 'none'.
        value = {}
    options = dict(value) if isinstance(value, dict) else {"name": value}
    if "name" not in options and base.default_name is None:
        names = ", ".join(choice.name for choice in choices(base.family))
        raise SettingError("", f"needs a 'name', one of: {names}")
    return lookup(base.family, options.pop("name", base.default_name)), options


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
            form["properties"] = {"name": {"const": component.name}, **form["properties"]}
            if component.name != component.default_name:
                form["required"] = ["name", *form.get("required", [])]
            forms.append(form)
        return {"anyOf": forms}


Choice = Annotated[C, _FromRegistry()]
"""The type of a field that holds any registered member of a family: `Choice[Localization]`."""
