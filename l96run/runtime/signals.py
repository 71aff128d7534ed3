"""SIGINT and SIGTERM: stop at once while computing, but never in the middle of a write."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

from l96run.runtime.errors import Interrupted


class StopSignals:
    """Within this context a signal is held back, and raised as Interrupted inside `interruptible`."""

    def __init__(self) -> None:
        self._received: int | None = None
        self._is_armed = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "StopSignals":
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._handle) for number in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, kind: Any, *details: Any) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if kind is None:
            self._raise_if_received()

    def _handle(self, number: int, frame: Any) -> None:
        self._received = number
        if self._is_armed:
            self._is_armed = False
            self._raise_if_received()

    def _raise_if_received(self) -> None:
        if self._received is not None:
            raise Interrupted(self._received) from None

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        self._is_armed = True
        try:
            self._raise_if_received()
            yield
        except Exception:
            self._raise_if_received()  # A compiler or an import may turn our exception into one of its own.
            raise
        finally:
            self._is_armed = False
