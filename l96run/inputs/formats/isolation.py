"""Read a binary file in a process of its own, since the libraries can crash or hang on a damaged one."""

import contextlib
import faulthandler
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable
from typing import TypeVar

from l96run.inputs.formats.content import Content
from l96run.runtime.errors import InputError, excerpt

T = TypeVar("T")
_CPU_SECONDS = 5
_BYTES_A_SECOND = 2 * 10**6
_COPIES = 6
"""How many copies of the largest allowed file a reader may hold in memory."""


def isolated(read: Callable[[bytes], T], content: Content, unpacks: bool = False) -> T:
    """Call `read` in a process of its own. `unpacks` allows more time, for a format that is always compressed."""
    whole = content.whole()

    def attempt() -> T | InputError:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return read(whole)
        except InputError as error:
            return error
        except Exception as error:  # A damaged file fails anywhere, from a library's parser to its allocator.
            return content.damaged(f"{type(error).__name__}: {excerpt(str(error), 160)}")

    seconds = _CPU_SECONDS + min(content.limit, len(whole) * (20 if unpacks else 1)) // _BYTES_A_SECOND
    outcome = _in_a_child(attempt, content, seconds) if sys.platform == "linux" else attempt()
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def _in_a_child(attempt: Callable[[], T | InputError], content: Content, seconds: int) -> T | InputError:
    ours, theirs = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # Of threads, none of which the child needs.
        child = os.fork()
    if not child:
        try:
            _confine(seconds, _COPIES * content.limit)
            with open(theirs, "wb") as pipe:
                pickle.dump(attempt(), pipe, pickle.HIGHEST_PROTOCOL)
        finally:
            os._exit(0)
    os.close(theirs)
    try:
        with open(ours, "rb") as pipe:
            return pickle.load(pipe)  # Our own message; nothing in the user's file is unpickled.
    except (EOFError, pickle.UnpicklingError):
        return content.damaged("its reader crashed or did not finish")
    finally:
        with contextlib.suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _confine(seconds: int, spare_memory: int) -> None:
    import resource

    faulthandler.disable()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    with open("/proc/self/statm") as usage:
        memory = int(usage.read().split()[0]) * resource.getpagesize() + spare_memory
    for kind, limit in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_CPU, seconds), (resource.RLIMIT_AS, memory)):
        with contextlib.suppress(ValueError):  # The limit is already lower.
            resource.setrlimit(kind, (limit, limit))
