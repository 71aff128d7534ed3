"""Messages on standard error, and exit codes instead of tracebacks."""

import errno
import functools
import io
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import typer

from l96run.errors import InputError, L96Error, printable
from l96run.signals import StopSignals

T = TypeVar("T")
log = logging.getLogger("l96run")


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        print(prefix + printable(record.getMessage()), file=sys.stderr)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        log.handlers, log.propagate = [_ToStandardError()], False
        log.setLevel(logging.WARNING if arguments.get("quiet") else logging.INFO)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        code = _exit_code(command, arguments)
        if code:
            raise typer.Exit(code)

    return run


def _exit_code(command: Callable[..., None], arguments: dict[str, Any]) -> int:
    try:
        if arguments.get("as_json") and arguments.get("as_csv"):
            raise InputError("--json and --csv exclude each other; give one")
        with StopSignals() as signals, signals.interruptible():
            try:
                command(**arguments)
            finally:
                sys.stdout.flush()
    except L96Error as error:
        log.error(str(error))
        return error.exit_code
    except KeyboardInterrupt as interruption:
        return getattr(interruption, "exit_code", 128 + signal.SIGINT)
    except MemoryError:
        log.error("out of memory; use a smaller ring, ensemble or window")
        return 1
    except OSError as error:
        if error.errno in (errno.EPIPE, errno.ENOSPC):  # Or Python fails once more, flushing at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno == errno.EPIPE:  # The reader, such as `head`, has all it wants.
            return 0
        log.error(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return 1
    return 0


class Skipping:
    """Lets a command report the good files among bad ones, and fail only at the end."""

    def __init__(self) -> None:
        self._exit_code = 0

    def each(self, items: Iterable[Any], read: Callable[[Any], T]) -> Iterator[T]:
        for item in items:
            try:
                yield read(item)
            except L96Error as error:
                log.error(str(error))
                self._exit_code = max(self._exit_code, error.exit_code)

    def finish(self) -> None:
        if self._exit_code:
            raise typer.Exit(self._exit_code)
