"""How many threads a run uses. No result depends on it."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

# Below about this many multiplications, handing work to a thread costs more than it saves.
WORTH_SHARING = 1_000_000
_PARTS_PER_THREAD = 16
_MOST_THREADS = 256
_BLAS_VARIABLE = "OPENBLAS_NUM_THREADS"

_limit: int | None = None


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    if _limit is not None:
        return _limit
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(variable, "").isdecimal():
            return max(1, min(int(os.environ[variable]), _MOST_THREADS))
    return available_cores()


def use_one_thread() -> None:
    """Limit this process to one thread. A sweep's workers do so, since together they already fill the cores."""
    global _limit
    _limit = 1


class _OneBlasThread:
    """Holds from the first entry to the last exit, in whichever threads those happen.

    A limit reaches only the libraries that are loaded, and SciPy brings its own OpenBLAS at its first import.
    The variable makes that one start with one thread too; afterwards it gets what NumPy's had.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._libraries: list[Any] = []
        self._module_count = 0

    def _loaded(self) -> list[Any]:
        if self._module_count != len(sys.modules):  # Looking takes as long as a short run.
            self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            self._module_count = len(sys.modules)
        return self._libraries

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._threads = {library.filepath: library.num_threads for library in self._loaded()}
                for library in self._libraries:
                    library.set_num_threads(1)
                self._variable = os.environ.get(_BLAS_VARIABLE)
                os.environ[_BLAS_VARIABLE] = "1"
            self._users += 1

    def __exit__(self, *details: Any) -> None:
        with self._lock:
            self._users -= 1
            if self._users:
                return
            if self._variable is None:
                os.environ.pop(_BLAS_VARIABLE, None)
            else:
                os.environ[_BLAS_VARIABLE] = self._variable
            usual = max(self._threads.values(), default=1)
            for library in self._loaded() if usual > 1 else ():
                library.set_num_threads(self._threads.get(library.filepath, usual))


_one_blas_thread = _OneBlasThread()


@contextlib.contextmanager
def computing() -> Iterator[None]:
    """The conditions under which all numerical work runs.

    Threaded BLAS sums in another order, and makes parallel copies of a run fight for the cores.
    Overflow is a result here, found by looking at the values, so NumPy need not warn of it.
    """
    with _one_blas_thread, np.errstate(all="ignore"):
        yield


def share(task: Callable[[int, int], None], count: int, work: int) -> None:
    """Call task(first, last) on parts of range(count); in threads if the work is large."""
    threads = min(thread_count(), count) if work >= WORTH_SHARING else 1
    if threads <= 1:
        task(0, count)
        return
    # Many small parts, each taken by the next free thread, since one core may be busy writing.
    length = -(-count // min(_PARTS_PER_THREAD * threads, 4 * work // WORTH_SHARING))
    starts = iter(range(0, count, length))

    def take_parts() -> None:
        for first in starts:
            task(first, min(first + length, count))

    others = [_pool(os.getpid()).submit(take_parts) for _ in range(threads - 1)]
    take_parts()
    for other in others:
        other.result()


def alongside(task: Callable[[], None], work: int) -> Callable[[], None]:
    """Start a task, in another thread if the work is large. Returns the call that waits for it."""
    if work < WORTH_SHARING or thread_count() == 1:
        task()
        return lambda: None
    return _pool(os.getpid()).submit(task).result


@functools.cache
def _pool(process: int) -> Any:
    """The thread pool of this process. Threads do not survive a fork, so each process id has its own."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(_MOST_THREADS)
