"""What sweeps, tuning and many-config runs share: a job, and workers that do its tasks."""

import pickle
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from l96run.extension import plugins
from l96run.runtime.errors import InputError, L96Error, as_called, naming_flags
from l96run.runtime.threads import use_one_thread

TICK_SECONDS = 0.2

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


class Payload:
    """A job with the plug-ins and classes that it needs, for a worker that has seen none of them."""

    def __init__(self, job: Job) -> None:
        self._shipment, self._packed_job = plugins.loaded(with_classes=True), pickle.dumps(job)
        self._names_flags = bool(as_called("flags", ""))
        self._job: Job | None = None

    def __call__(self, task: Any) -> Any:
        plugins.install(self._shipment)  # Each time, since a Dask worker also serves other clients.
        self._job = self._job or pickle.loads(self._packed_job)
        with naming_flags(self._names_flags):
            return self._job(task)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_job": None}  # Without what the job has cached since.


def attempt(job: Job, index: int, task: Any) -> Done:
    use_one_thread()
    try:
        return Done(index, job(task))
    except Exception as error:  # One task's failure, in a plug-in say, must not cost the others.
        known = error if isinstance(error, L96Error) else plugins.failure(error)
        return Done(index, None, repr(error) if known is None else str(known), isinstance(known, InputError))
