"""Import a heavy module at its first use."""

import contextlib
import gc
import importlib
import sys
from collections.abc import Iterator
from typing import Any

_owns_the_process = False


def pause_collection() -> None:
    """Switch off garbage collection during start-up. Call it only in a process that is all ours."""
    global _owns_the_process
    _owns_the_process = True
    gc.disable()


def resume_collection() -> None:
    if _owns_the_process:
        gc.freeze()  # Later searches skip all that start-up has made.
        gc.enable()


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Suspend garbage collection, for work that makes many objects and little garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """Suspend garbage collection during imports, which make no garbage; looking for it takes a tenth of a short run."""
    with without_collection():
        try:
            yield
        finally:
            resume_collection()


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
