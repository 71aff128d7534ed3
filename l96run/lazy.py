"""Import a heavy module at its first use."""

import importlib
from typing import Any


class LazyModule:
    """Stands for a module. Unlike an import inside a function, it costs nothing after the first use."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # Tools that inspect objects must not set off the import.
            raise AttributeError(attribute)
        value = getattr(importlib.import_module(self._name), attribute)
        setattr(self, attribute, value)
        return value
