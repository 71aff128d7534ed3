"""Workers of a Dask scheduler. Inputs and results travel over its connections, not over a shared disk."""

import contextlib
import logging
import pickle
import queue
import uuid
from collections.abc import Generator, Sequence
from typing import Any

from l96run.batch.job import Done, Job, execute
from l96run.batch.processes import TICK_SECONDS
from l96run.errors import InputError, SystemFailure
from l96run.version import __version__

CONNECT_SECONDS = 10


def _unpack(packed: bytes, version: str) -> Job:
    if version != __version__:
        raise SystemFailure(f"a worker has l96run {__version__}, and the client {version}; install the same on both")
    return pickle.loads(packed)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; in the l96run checkout, run: pip install '.[cluster]'") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: {error}; write it as tcp://host:8786") from None
    except OSError:
        raise SystemFailure(f"no Dask scheduler answers at {address}; start one with `dask scheduler`") from None


def run_on_cluster(job: Job, runs: Sequence[int], address: str) -> Generator[Done | None, None, None]:
    """Like `run_in_processes`. The scheduler itself gives a lost worker's runs to another."""
    client = _connect(address)
    try:
        if not client.nthreads():
            logging.getLogger("l96run").warning(f"{address} has no workers yet; waiting for `dask worker`")
        name = f"l96run-{uuid.uuid4().hex}"
        # A task, since scattered data would die with the worker that held it.
        shared = client.submit(_unpack, pickle.dumps(job), __version__, key=name)
        keys = [f"{name}-{run}" for run in runs]
        pending = dict(zip(client.map(execute, [shared] * len(runs), runs, key=keys), runs, strict=True))
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in pending:
            future.add_done_callback(finished.put)
        while pending:
            if client.status != "running":
                raise SystemFailure(f"lost the Dask scheduler at {address}; restart it and use --resume")
            with contextlib.suppress(queue.Empty):
                future = finished.get(timeout=TICK_SECONDS)
                if future.status in ("lost", "pending"):  # Its worker died holding the result; it runs again.
                    future.add_done_callback(finished.put)
                    continue
                yield _collected(future, pending.pop(future))
            yield None
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=1)


def _collected(future: Any, run: int) -> Done:
    try:
        return future.result()
    except Exception as error:
        return Done(run, failure=f"Dask could not run it: {error!r}")
    finally:
        future.release()
