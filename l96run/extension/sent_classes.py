"""Classes from a script or notebook, for a worker that runs neither."""

import functools
import pickle
from collections.abc import Iterable
from typing import Any, NoReturn

from l96run.extension.registry import Component
from l96run.runtime.errors import SettingError


def packed(components: Iterable[type[Component]]) -> bytes:
    """The classes, pickled. One that cannot be is replaced by the reason, so that only the runs that use it fail."""
    sent: list[Any] = []
    for component in components:
        import cloudpickle

        try:
            content: bytes | str = cloudpickle.dumps(component)
        except Exception as error:  # Whatever the class refers to has its own way to refuse.
            content = f"{type(error).__name__}: {error}"
        sent.append((component.family, component.name, vars(component).get("aliases", ()), content))
    return pickle.dumps(sent)


@functools.lru_cache(1)
def unpacked(content: bytes) -> list[type[Component]]:
    return [_component(*one) for one in pickle.loads(content)]


def _component(family: str, name: str, aliases: tuple[str, ...], content: bytes | str) -> type[Component]:
    if isinstance(content, bytes):
        try:
            return pickle.loads(content)
        except Exception as error:  # Such as a module that only the client has.
            content = f"{type(error).__name__}: {error}"

    def refuse(*arguments: Any, **options: Any) -> NoReturn:
        problem = f"the {family} '{name}' could not be sent to a worker ({content!s})"
        raise SettingError("name", f"{problem}; put the class in a file, and give that as a plug-in")

    # It holds the name, so that no built-in choice of that name runs in its place.
    members = {"family": family, "name": name, "aliases": aliases, "model_validate": classmethod(refuse)}
    return type("Unsent", (Component,), members | {"__module__": __name__})
