"""Workers on this machine. Each has its own pipe, so losing one loses only the run that it had.

The standard library's pools cannot do that: one dead worker breaks the executor or hangs the pool.
"""

import contextlib
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Generator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

from l96run.batch.job import Done, Job, execute

ATTEMPTS = 3
TICK_SECONDS = 0.2
_QUEUED = 2  # A second run waits in the pipe, so that a worker never idles while results are written.


def _serve(job: Job, pipe: Connection, is_first: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent hears Ctrl-C too, and stops us.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if not is_first:
        logging.getLogger("l96run").setLevel(logging.WARNING)  # One notice of compiling is enough.
    threading.Thread(target=_follow_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            pipe.send(execute(job, pipe.recv()))


def _follow_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


class _Worker:
    def __init__(self, job: Job, is_first: bool) -> None:
        # A fork skips the imports; elsewhere than on Linux it is not safe.
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(job, theirs, is_first), daemon=True)
        self.process.start()
        theirs.close()
        self.runs: deque[int] = deque()

    def give(self, run: int) -> None:
        self.runs.append(run)
        with contextlib.suppress(OSError):  # Its death shows at the next read.
            self.pipe.send(run)

    def stop(self) -> None:
        self.process.terminate()
        self.process.join(0.5)
        self.process.kill()
        self.process.join()
        self.pipe.close()


def run_in_processes(job: Job, runs: Sequence[int], jobs: int) -> Generator[Done | None, None, None]:
    """Yields each run as it ends, and None now and then while waiting."""
    waiting, deaths, workers = deque(runs), Counter[int](), list[_Worker]()
    try:
        while waiting or any(worker.runs for worker in workers):
            while len(workers) < jobs and waiting:
                workers.append(_Worker(job, is_first=not workers))
                workers[-1].give(waiting.popleft())
            for worker in workers:
                while waiting and len(worker.runs) < (_QUEUED if len(waiting) > jobs else 1):
                    worker.give(waiting.popleft())
            ready = wait([worker.pipe for worker in workers], TICK_SECONDS)
            for worker in [worker for worker in workers if worker.pipe in ready]:
                try:
                    done = worker.pipe.recv()
                except (EOFError, OSError):
                    workers.remove(worker)
                    worker.stop()
                    deaths.update(list(worker.runs)[:1])
                    if worker.runs and deaths[worker.runs[0]] >= ATTEMPTS:
                        failure = f"its worker died {ATTEMPTS} times; if memory ran out, lower --jobs"
                        yield Done(worker.runs.popleft(), failure=failure)
                    waiting.extendleft(reversed(worker.runs))
                else:
                    worker.runs.popleft()
                    yield done
            yield None
    finally:
        for worker in workers:
            worker.stop()
