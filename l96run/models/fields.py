"""From a model's declaration of its fields to the layout of its state."""

import collections
import functools
import re
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from l96run.geometry import Grid
from l96run.geometry.fields import Field, StateLayout
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError
from l96run.runtime.lazy import LazyModule

stacked = LazyModule("l96run.extension.stacked")

_EXAMPLE = 'fields = {"level": l96run.Field(units="m")}'


class HasFields(Protocol):
    """What this module needs of a Model."""

    @property
    def name(self) -> str: ...

    @property
    def size(self) -> int: ...

    @property
    def state_size(self) -> int: ...

    @property
    def grid(self) -> Grid: ...

    @property
    def fields(self) -> Mapping[str, Field]: ...

    @property
    def implied_fields(self) -> tuple[str, str]: ...

    @property
    def _layout(self) -> StateLayout: ...


def layout_of(model: HasFields) -> StateLayout:
    """Each field's name, place in the state, units, scale and bounds."""
    return model._layout


def declares_fields(value: Any) -> bool:
    """Whether the attribute `fields` holds Field objects. A plug-in may use that name for something else."""
    items = value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ()
    return any(isinstance(item, Field) or item is Field for item in items)


def checked_fields(value: Any, owner: str) -> Mapping[str, Field]:
    if not (isinstance(value, Mapping) and value and all(isinstance(one, Field) for one in value.values())):
        raise InputError(f"'fields' of {owner} must map each name to a Field, as in {_EXAMPLE}")
    for name in value:
        if not (isinstance(name, str) and re.fullmatch(r"[^\W\d_]\w*", name)):
            raise InputError(f"{owner} names a field {name!r}; use letters, digits and _, and begin with a letter")
    return value


def declared_fields(model: HasFields) -> Mapping[str, Field]:
    """The model's Field objects by name; empty if it declares none."""
    value = None if not hasattr(type(model), "fields") else model.fields
    return checked_fields(value, f"'{model.name}'") if declares_fields(value) else {}


def implied_fields(model: HasFields) -> dict[str, Field]:
    """`Model.fields` of a model that declares none."""
    return {name: Field() for name in layout_of(model).names}


def worked_out_layout(model: HasFields) -> StateLayout:
    fields = declared_fields(model)
    if not fields:
        return StateLayout.implied(model.size, model.state_size, model.implied_fields)
    layout = StateLayout.declared(fields, model.size)
    if model.state_size < layout.size:
        raise InputError(
            f"'{model.name}' has {len(fields)} fields on {model.size} sites, which are {layout.size} variables, but "
            f"its state_size is {model.state_size}; remove state_size, which follows from the fields"
        )
    return layout.extended(model.state_size)


@functools.cache
def _named_tuple(names: tuple[str, ...]) -> Any:
    return collections.namedtuple("Fields", names, rename=True)


def split(model: HasFields, x: Array) -> tuple[Array, ...]:
    """`Model.split`: the fields of a state, or of a stack of states, in order and each in the shape of the grid."""
    layout, x = layout_of(model), x if hasattr(x, "shape") else np.asarray(x, float)
    if x.shape[-1:] != (layout.size,):
        raise InputError(f"split was given the shape {x.shape}, but a state of '{model.name}' has {layout.size} values")
    shape = (*x.shape[:-1], *model.grid.shape)
    parts = (x[..., one.part].reshape(shape) if one.on_grid else x[..., one.part] for one in layout)
    return _named_tuple(layout.names)(*parts)


def join(model: HasFields, /, *given: Any, **by_name: Any) -> Array:
    """`Model.join`: the state that has these fields, given in order or by name. One number fills a whole field."""
    layout = layout_of(model)
    if len(given) == 1 and isinstance(given[0], Mapping):
        by_name, given = {**given[0], **by_name}, ()
    elif len(given) == 1 and len(layout) > 1 and not by_name and isinstance(given[0], list | tuple):
        given = tuple(given[0])
    if len(given) > len(layout) or set(by_name) != set(layout.names[len(given) :]):
        found = ", ".join([f"{len(given)} in order"] * bool(given) + list(map(str, by_name))) or "none"
        raise InputError(f"join needs each field of '{model.name}' once: {', '.join(layout.names)} (got {found})")
    parts = []
    for one, values in zip(layout, [*given, *(by_name[name] for name in layout.names[len(given) :])], strict=True):
        values = stacked.gathered(values)
        shape: tuple[int, ...] = model.grid.shape if one.on_grid else (one.size,)
        if values.shape[-len(shape) :] == shape:
            values = values.reshape(*values.shape[: -len(shape)], one.size)
        elif values.ndim and values.shape[-1] != one.size:
            raise InputError(f"join was given the shape {values.shape} for '{one.name}'; it must end in {shape}")
        parts.append(values)
    cases = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    filled = [np.broadcast_to(part, (*cases, one.size)) for one, part in zip(layout, parts, strict=True)]
    return np.concatenate(filled, axis=-1, dtype=np.result_type(float, *parts))


class OnlyOnInstances:
    """A property or method that the class does not show, so that a plug-in may give its name to an option."""

    def __init__(self, of_model: Callable[[Any], Any]) -> None:
        self._of_model = of_model

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        if model is None:
            raise AttributeError("a model has this attribute, but its class does not")
        return self._of_model(model)
