"""What sweeps, tuning and many-config runs share: a job, and workers that do its tasks."""

import pickle
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from l96run import plugins
from l96run.errors import InputError, L96Error
from l96run.planning.limits import available_memory
from l96run.threads import available_cores, use_one_thread

TICK_SECONDS = 0.2
_IDLE_WORKER_BYTES = 3e8

Job = Callable[[Any], Any]
"""From a task to its result. All three can be pickled; a worker gets the job once."""


@dataclass(frozen=True)
class Done:
    index: int
    """The task's place among those given to `run`."""
    result: Any = None
    failure: str | None = None
    is_bad_input: bool = False


class Workers(Protocol):
    def run(self, tasks: Sequence[Any]) -> Generator[Done | None, None, None]:
        """Yields each task as it ends, and None now and then while waiting. It can be called again."""

    def close(self) -> None: ...


def open_workers(job: Job, jobs: int | None = None, scheduler: str | None = None, memory: float = 0.0) -> Workers:
    """They start at the first task; close them. `memory` is what the largest task needs, in bytes."""
    if scheduler is not None:
        if jobs is not None:
            raise InputError("--jobs counts local workers, but --scheduler uses the cluster's; give one")
        from l96run.batch.cluster import Cluster

        return Cluster(job, scheduler)
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1 (got {jobs})")
    from l96run.batch.processes import Processes

    affordable = min(available_cores(), max(1, available_memory() // (memory + _IDLE_WORKER_BYTES)))
    return Processes(job, jobs or int(affordable))


class Parcel:
    """A job with the plug-ins that it needs, for a worker that has seen neither."""

    def __init__(self, shipment: plugins.Shipment, packed_job: bytes) -> None:
        self._shipment, self._packed_job = shipment, packed_job
        self._job: Job | None = None

    def __call__(self, task: Any) -> Any:
        plugins.install(self._shipment)  # Each time, since a Dask worker also serves other clients.
        self._job = self._job or pickle.loads(self._packed_job)
        return self._job(task)

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self._shipment, self._packed_job)  # Without what the job has cached since.


def attempt(job: Job, index: int, task: Any) -> Done:
    use_one_thread()
    try:
        return Done(index, job(task))
    except Exception as error:  # One task's failure, in a plug-in say, must not cost the others.
        known = error if isinstance(error, L96Error) else plugins.failure(error)
        return Done(index, None, repr(error) if known is None else str(known), isinstance(known, InputError))
