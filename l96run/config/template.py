"""Commented configs and option lists, made from the components' own descriptions."""

from typing import Any

from l96run.config.examples import example_paths
from l96run.config.schema import DEFAULT_CYCLES, validate
from l96run.config.yaml_writer import one_line
from l96run.extension.options import Options
from l96run.extension.registry import Component, lookup
from l96run.methods import Method
from l96run.runtime.errors import InputError, SettingError

_ESSENTIAL = {
    "seed": None,
    "cycles": None,
    "model": ("size", "forcing", "dt"),
    "observations": ("every", "network", "error_variance"),
    "method": None,
    "inflation": None,
}
_COMMENT_COLUMN = 30


def described_options(component: type[Component]) -> dict[str, dict[str, Any]]:
    return {
        key: {
            "default": None if field.is_required() else field.get_default(call_default_factory=True),
            "required": field.is_required(),
            "description": field.description or "",
        }
        for key, field in component.model_fields.items()
    }


def template(name: str) -> str:
    try:
        method = lookup("method", name)
        assert issubclass(method, Method)
        settings: dict[str, Any] = {"cycles": DEFAULT_CYCLES} | method.tuned
        config = validate(settings | {"method": {"name": method.name, **settings.get("method", {})}})
    except SettingError as error:
        if error.key == ("name",) and name in example_paths():
            raise InputError(f"{name!r} is an example and not a method; use `l96run init --example {name}`") from None
        raise InputError(error.problem if error.key == ("name",) else str(error)) from None
    lines = [
        f"# {method.headline()}",
        "# `l96run check` shows every other key, and `l96run list` the choices.",
    ]
    for key, shown in (_ESSENTIAL | {key: None for key in method.tuned if key not in _ESSENTIAL}).items():
        value = getattr(config, key)
        if value != ():
            lines += [""] * (key != "cycles") + _lines(config, key, "", shown)
    return "\n".join(lines) + "\n"


def _lines(block: Options, key: str, indent: str, shown: tuple[str, ...] | None = None) -> list[str]:
    def line(text: str, comment: str | None) -> str:
        return f"{text:<{_COMMENT_COLUMN}}# {comment.split('; unset')[0]}" if comment else text

    value, description = getattr(block, key), type(block).model_fields[key].description
    if isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], Options):
        value, description = value[0], None
    if isinstance(value, Component) and not type(value).model_fields:
        return [line(f"{indent}{key}: {value.name}", description)]
    if not isinstance(value, Options):
        return [line(f"{indent}{key}: {one_line(block.settings()[key])}", description)]
    lines = [line(f"{indent}{key}:", description)]
    if isinstance(value, Component):
        lines.append(f"{indent}  name: {value.name}")
    for inner in shown or type(value).model_fields:
        if getattr(value, inner) is not None:
            lines += _lines(value, inner, indent + "  ")
    return lines
