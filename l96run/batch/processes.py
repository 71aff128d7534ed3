"""Workers on this machine. Each has its own pipe, so losing one loses only the task that it had.

The standard library's pools cannot do that: one dead worker breaks the executor or hangs the pool.
"""

import contextlib
import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import types
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

from l96run.batch.workers import TICK_SECONDS, Done, Job, Payload, attempt
from l96run.runtime.errors import named

ATTEMPTS = 3
_SECONDS_TO_SAVE = 2.0
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"  # A fork skips the imports, but is safe only there.
_PIPE_BYTES = 4096
_MOST_ON_WINDOWS = 61
"""Pipes that one process can wait on."""
_QUEUED = 2  # A second task waits in the pipe, so that a worker never idles while results are written.

log = logging.getLogger("l96run")


def _start_method() -> str:
    """How to start workers. A program that has chosen to spawn, as one that uses a GPU does, is not forked."""
    return "spawn" if multiprocessing.get_start_method(allow_none=True) == "spawn" else _START_METHOD


class _ToParent(logging.Handler):
    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):
            self._pipe.send((record.levelno, record.getMessage()))


def _serve(job: Job, pipe: Connection, level: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent hears Ctrl-C too, and stops us.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    log.setLevel(level)
    if isinstance(job, Payload):  # A spawned worker has none of its parent's handlers.
        log.handlers, log.propagate = [_ToParent(pipe)], False
    threading.Thread(target=_follow_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            pipe.send(attempt(job, *pipe.recv()))


def _follow_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


@contextlib.contextmanager
def _without_main() -> Iterator[None]:
    """Hide the main script, which a spawned process would otherwise run again."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


class _Worker:
    def __init__(self, job: Job, is_first: bool) -> None:
        context: Any = multiprocessing.get_context("spawn" if isinstance(job, Payload) else "fork")
        level = max(log.getEffectiveLevel(), 0 if is_first else logging.WARNING)  # One notice of compiling is enough.
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(job, theirs, level), daemon=True)
        with _without_main() if isinstance(job, Payload) else contextlib.nullcontext():
            self.process.start()
        theirs.close()
        self.indices: deque[int] = deque()

    def give(self, index: int, tasks: Sequence[Any]) -> None:
        self.indices.append(index)
        with contextlib.suppress(OSError):  # Its death shows at the next read.
            self.pipe.send((index, tasks[index]))

    def stop(self) -> None:
        self.process.join(_SECONDS_TO_SAVE)
        self.process.kill()
        self.process.join()
        self.pipe.close()

    def cause_of_death(self) -> str:
        code = self.process.exitcode
        if code == -9:  # As the system ends a process that takes too much.
            return f"if memory ran out, lower {named('jobs')}"
        return f"the last time of signal {-code}" if code < 0 else f"the last time with exit code {code}"


class Processes:
    def __init__(self, job: Job, count: int) -> None:
        self._job, self._count = job if _start_method() == "fork" else Payload(job), count
        if sys.platform == "win32" and sys.version_info < (3, 13) and count > _MOST_ON_WINDOWS:
            log.info(f"{_MOST_ON_WINDOWS} workers are used, the most that Windows allows before Python 3.13")
            self._count = _MOST_ON_WINDOWS
        self._workers: list[_Worker] = []
        self._too_large = -1
        """The waiting task that was last found not to fit the pipe."""

    def run(self, tasks: Sequence[Any]) -> Generator[Done | None, None, None]:
        waiting, deaths = deque(range(len(tasks))), Counter[int]()
        while waiting or any(worker.indices for worker in self._workers):
            self._hand_out(waiting, tasks)
            ready = wait([worker.pipe for worker in self._workers], TICK_SECONDS)
            for worker in [worker for worker in self._workers if worker.pipe in ready]:
                try:
                    done = worker.pipe.recv()
                except (EOFError, OSError):
                    self._workers.remove(worker)
                    worker.stop()
                    deaths.update(list(worker.indices)[:1])
                    if worker.indices and deaths[worker.indices[0]] >= ATTEMPTS:
                        failure = f"its worker died {ATTEMPTS} times; {worker.cause_of_death()}"
                        yield Done(worker.indices.popleft(), failure=failure)
                    waiting.extendleft(reversed(worker.indices))
                else:
                    if isinstance(done, Done):
                        worker.indices.popleft()
                        yield done
                    else:
                        log.log(*done)
            yield None

    def _hand_out(self, waiting: deque[int], tasks: Sequence[Any]) -> None:
        for worker in self._workers:
            if waiting and not worker.indices:
                worker.give(waiting.popleft(), tasks)
        while waiting and len(self._workers) < self._count:
            self._workers.append(_Worker(self._job, is_first=not self._workers))
            self._workers[-1].give(waiting.popleft(), tasks)
        for worker in self._workers:
            if len(waiting) > self._count and len(worker.indices) < _QUEUED and waiting[0] != self._too_large:
                # A task too large for the pipe would block us, while the worker blocks on sending its result.
                if len(pickle.dumps(tasks[waiting[0]])) < _PIPE_BYTES:
                    worker.give(waiting.popleft(), tasks)
                else:
                    self._too_large = waiting[0]

    def close(self) -> None:
        for worker in self._workers:
            worker.process.terminate()  # All at once, so that they wind up side by side.
        while self._workers:
            self._workers.pop().stop()
