"""Read a binary file in a process of its own, since the libraries can crash or hang on a damaged one."""

import contextlib
import faulthandler
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable

from l96run.inputs.formats.table import MAX_NUMBERS, Table
from l96run.runtime.errors import InputError, excerpt

_CPU_SECONDS = 5
_BYTES_A_SECOND = 2 * 10**6
_SPARE_MEMORY = 5 * 8 * MAX_NUMBERS


def isolated(read: Callable[[], Table], name: str, size: int) -> Table:
    outcome = _in_a_child(read, size) if sys.platform == "linux" else _attempt(read)
    if isinstance(outcome, Table):
        return outcome
    if isinstance(outcome, InputError):
        raise outcome
    raise InputError(f"{name}: is damaged or cut short ({outcome}); copy or save it again")


def _attempt(read: Callable[[], Table]) -> Table | InputError | str:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read()
    except InputError as error:
        return error
    except Exception as error:  # A damaged file fails anywhere, from a library's parser to its allocator.
        return f"{type(error).__name__}: {excerpt(str(error), 160)}"


def _in_a_child(read: Callable[[], Table], size: int) -> Table | InputError | str:
    ours, theirs = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # Of threads, none of which the child needs.
        child = os.fork()
    if not child:
        try:
            _confine(size)
            with open(theirs, "wb") as pipe:
                pickle.dump(_attempt(read), pipe, pickle.HIGHEST_PROTOCOL)
        finally:
            os._exit(0)
    os.close(theirs)
    try:
        with open(ours, "rb") as pipe:
            return pickle.load(pipe)  # Our own message; nothing in the user's file is unpickled.
    except (EOFError, pickle.UnpicklingError):
        return "its reader crashed or did not finish"
    finally:
        with contextlib.suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _confine(size: int) -> None:
    import resource

    faulthandler.disable()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    with open("/proc/self/statm") as usage:
        memory = int(usage.read().split()[0]) * resource.getpagesize() + _SPARE_MEMORY
    seconds = _CPU_SECONDS + size // _BYTES_A_SECOND
    for kind, limit in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_CPU, seconds), (resource.RLIMIT_AS, memory)):
        with contextlib.suppress(ValueError):  # The limit is already lower.
            resource.setrlimit(kind, (limit, limit))
