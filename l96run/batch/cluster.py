"""Workers of a Dask scheduler. Inputs and results travel over its connections, not over a shared disk."""

import asyncio
import contextlib
import itertools
import logging
import pickle
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Generator, Sequence
from typing import Any

from l96run.batch.workers import TICK_SECONDS, Done, Job, Payload, attempt
from l96run.runtime.errors import InputError, SystemFailure, named
from l96run.version import __version__

CONNECT_SECONDS = 10
_QUEUED = 2  # For each thread, so that it never idles while a result travels.
_DASK_LOGS = ("distributed", "distributed.client")


def _unpack(packed: bytes, version: str) -> Job:
    if version != __version__:
        raise SystemFailure(f"a worker has l96run {__version__}, and the client {version}; install the same on both")
    return pickle.loads(packed)


def _attempt(job: Job, index: int, packed_task: bytes) -> Done:
    return attempt(job, index, pickle.loads(packed_task))  # Packed, or Dask would look inside it for keys.


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f'{named("scheduler")} needs Dask; run: pip install "dask[distributed]"') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"{named('scheduler', address)}: {error}; write it as tcp://host:8786") from None
    except OSError:
        raise SystemFailure(f"no Dask scheduler answers at {address}; start one with `dask scheduler`") from None
    if not client.nthreads():
        logging.getLogger("l96run").warning(f"{address} has no workers yet; waiting for `dask worker`")
    return client


class Cluster:
    """Dask counts a worker's death against every task that it held, so each worker is given only a few.

    A task that Dask gives up on may merely have waited behind the one at fault. It gets a second chance at
    the end, with no other task waiting beside it.
    """

    def __init__(self, job: Job, address: str) -> None:
        self._job, self._address = job, address
        self._client: Any = None
        self._shared: Any = None
        self._keys = (f"l96run-{name}-{number}" for name in [uuid.uuid4().hex] for number in itertools.count())
        self._known_threads: dict[str, int] = {}
        self._asked_at = -TICK_SECONDS
        self._log_levels: dict[str, int] = {}

    def run(self, tasks: Sequence[Any]) -> Generator[Done | None, None, None]:
        try:
            yield from self._run(tasks)
        except (Exception, asyncio.CancelledError):
            if self._client is None or self._client.status == "running":
                raise
            raise self._disconnected() from None

    def _disconnected(self) -> SystemFailure:
        return SystemFailure(f"the Dask scheduler at {self._address} no longer answers; start it again")

    def _run(self, tasks: Sequence[Any]) -> Generator[Done | None, None, None]:
        suspects = []
        for index, future in self._finishing(tasks, range(len(tasks)), _QUEUED):
            if future is not None and _outlived_its_workers(future):
                suspects.append(index)
            else:
                yield future and _collected(index, future)
        for index, future in self._finishing(tasks, suspects, 1):
            yield future and _collected(index, future)

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._client.close(timeout=1)
        for name, level in self._log_levels.items():
            logging.getLogger(name).setLevel(level)

    def _finishing(
        self, tasks: Sequence[Any], indices: Sequence[int], per_thread: int
    ) -> Generator[tuple[int, Any], None, None]:
        """Submit the tasks, and yield each one's index and future as it ends. While waiting, the future is None."""
        waiting, running, load = deque(indices), dict[Any, tuple[int, str]](), Counter[str]()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        while waiting or running:
            threads = self._threads()
            room = per_thread * sum(threads.values()) - len(running)
            for _ in range(min(room, len(waiting))):
                index, worker = waiting.popleft(), min(threads, key=lambda name: load[name] / threads[name])
                future = self._submit(index, tasks[index], worker)
                running[future] = index, worker
                load[worker] += 1
                future.add_done_callback(finished.put)
            try:
                future = finished.get(timeout=TICK_SECONDS)
            except queue.Empty:
                yield -1, None
                continue
            if future.status in ("lost", "pending"):  # Its worker died holding the result; it runs again.
                future.add_done_callback(finished.put)
            elif future.status == "cancelled":
                raise self._disconnected()
            elif self._client.status == "running":
                index, worker = running.pop(future)
                load[worker] -= 1
                yield index, future
                future.release()

    def _threads(self) -> dict[str, int]:
        """The number of threads of each worker."""
        if self._client is None:
            self._client = _connect(self._address)
            for name in _DASK_LOGS:  # They tell of a scheduler's death with tracebacks, and we do in a line.
                self._log_levels[name] = logging.getLogger(name).level
                logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        if self._client.status != "running":
            raise self._disconnected()
        if time.monotonic() - self._asked_at >= TICK_SECONDS:
            with contextlib.suppress(OSError):  # The client's status will tell.
                self._known_threads = self._client.nthreads()
            self._asked_at = time.monotonic()
        return self._known_threads

    def _submit(self, index: int, task: Any, worker: str) -> Any:
        if self._shared is None or self._shared.status == "error":
            payload = pickle.dumps(Payload(self._job))
            # A task, since scattered data would die with the worker that held it.
            self._shared = self._client.submit(_unpack, payload, __version__, key=next(self._keys))
        return self._client.submit(
            _attempt, self._shared, index, pickle.dumps(task),
            key=next(self._keys), workers=[worker], allow_other_workers=True,
        )  # fmt: skip


def _outlived_its_workers(future: Any) -> bool:
    from distributed import KilledWorker

    return future.status == "error" and isinstance(future.exception(), KilledWorker)


def _collected(index: int, future: Any) -> Done:
    try:
        return future.result()
    except Exception as error:
        return Done(index, failure=f"Dask could not run it: {error!r}")
