"""Messages on standard error, and exit codes instead of tracebacks."""

import errno
import functools
import io
import logging
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import typer

from l96run.cli.process import discard_output
from l96run.runtime.errors import InputError, L96Error, naming_flags, printable
from l96run.runtime.lazy import resume_collection
from l96run.runtime.signals import StopSignals

T = TypeVar("T")
log = logging.getLogger("l96run")


class _ToStandardError(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._warnings: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno == logging.WARNING:
            if message in self._warnings:  # A sweep plans the same config many times.
                return
            self._warnings.add(message)
        prefix = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        try:
            sys.stderr.write(f"{prefix}{printable(message)}\n")  # In one piece, since workers share the stream.
        except OSError:  # Nobody is listening, which is no reason to stop a run.
            discard_output(sys.stderr)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        resume_collection()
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
        with StopSignals() as signals, signals.interruptible(), naming_flags():
            try:
                command(**arguments)
            finally:
                sys.stdout.flush()
    except KeyboardInterrupt as interruption:
        return getattr(interruption, "exit_code", 128 + signal.SIGINT)
    except Exception as error:
        return _reported(_in_a_plugin(error) or error)
    return 0


def _in_a_plugin(error: Exception) -> L96Error | None:
    plugins = sys.modules.get("l96run.extension.plugins")  # If it was never imported, no plug-in has run.
    return None if plugins is None or isinstance(error, MemoryError) else plugins.failure(error)


def _reported(error: Exception) -> int:
    """The exit code of a failure that a user can meet. Any other is a bug, and keeps its traceback."""
    if isinstance(error, L96Error):
        log.error(str(error))
        return error.exit_code
    if isinstance(error, MemoryError):
        log.error("out of memory; use a smaller model, ensemble or window")
        return 1
    if not isinstance(error, OSError):
        raise error
    if error.errno in (errno.EPIPE, errno.ENOSPC):
        discard_output(sys.stdout)
    if error.errno == errno.EPIPE:  # The reader, such as `head`, has all it wants.
        return 0
    log.error(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    return 1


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
