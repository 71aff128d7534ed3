"""Choose between workers on this machine and a Dask cluster."""

from l96run.batch.workers import Job, Workers
from l96run.planning.limits import available_memory
from l96run.runtime.errors import InputError, named
from l96run.runtime.threads import available_cores

_IDLE_WORKER_BYTES = 3e8


def open_workers(job: Job, jobs: int | None = None, scheduler: str | None = None, memory: float = 0.0) -> Workers:
    """Workers that start at the first task, and must be closed. `memory` is what the largest task needs, in bytes."""
    if scheduler is not None:
        if jobs is not None:
            raise InputError(
                f"{named('jobs')} counts local workers, but {named('scheduler')} uses the cluster's; give one"
            )
        from l96run.batch.cluster import Cluster

        return Cluster(job, scheduler)
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1 (got {jobs})")
    from l96run.batch.processes import Processes

    affordable = min(available_cores(), max(1, available_memory() // (memory + _IDLE_WORKER_BYTES)))
    return Processes(job, jobs or int(affordable))
