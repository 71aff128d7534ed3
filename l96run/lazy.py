"""Import a heavy module at its first use."""

import contextlib
import gc
import importlib
import sys
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """Imports make many objects and no garbage, and looking for some takes a tenth of a short run.

    They are exempted from later searches too, if the program has begun to do that, as our command line has.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if gc.get_freeze_count():
            gc.freeze()
        if was_enabled:
            gc.enable()


class LazyModule:
    """Stands for a module. Unlike an import inside a function, it costs nothing after the first use."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # Tools that inspect objects must not set off the import.
            raise AttributeError(attribute)
        if self._name not in sys.modules:
            with importing():
                importlib.import_module(self._name)
        value = getattr(importlib.import_module(self._name), attribute)
        setattr(self, attribute, value)
        return value
