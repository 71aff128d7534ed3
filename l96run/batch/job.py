"""What a worker does in a sweep. It needs no access to the config or its data files."""

import json
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from l96run.batch.grid import Grid
from l96run.diagnostics.summary import Summary
from l96run.experiment.nature import NatureSource, Replay, open_nature
from l96run.experiment.run import run_in_memory, run_to_file
from l96run.planning.input_files import InputFiles
from l96run.planning.naming import name_part
from l96run.planning.plan import Plan, plan_assimilation
from l96run.threads import computing

LARGEST_SHARED_NATURE = 2**25
"""In numbers, so 256 MB. A longer nature run is streamed by each run instead."""

_last_nature: dict[str, Callable[[], NatureSource]] = {}


@dataclass(frozen=True)
class Finished:
    summary: Summary
    content: bytes | None = None
    """The run's file, from a worker that cannot write to the client's disk."""


@dataclass(frozen=True)
class SweepJob:
    grid: Grid
    files: InputFiles
    keep_in: Path | None
    force: bool
    is_remote: bool

    def kept_file(self, run: int) -> Path:
        assert self.keep_in is not None
        return self.keep_in / f"{name_part(self.grid.assignments(run))}.h5"

    def __call__(self, run: int) -> Finished:
        plan = plan_assimilation(self.grid.source(run), self.files)
        if self.keep_in is None:
            with computing():
                return Finished(run_in_memory(plan, shared_nature))
        if not self.is_remote:
            return Finished(run_to_file(plan, self.kept_file(run), self.force, nature=shared_nature).summary)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "run.h5")
            return Finished(run_to_file(plan, path, nature=shared_nature).summary, path.read_bytes())


def nature_key(plan: Plan) -> str:
    digests = [plan.files.digests.get(path) for path in plan.header.inputs]
    return json.dumps([plan.nature_settings, digests], sort_keys=True)


def shared_nature(plan: Plan) -> NatureSource:
    """Runs come sorted by their nature, so remembering the last one computes each once in a worker."""
    if plan.cycles * (plan.config.truth_model.state_size + 2 * plan.observing.H.positions.size) > LARGEST_SHARED_NATURE:
        return open_nature(plan)
    key = nature_key(plan)
    replay = _last_nature.get(key)
    if replay is None:
        _last_nature.clear()
        nature = open_nature(plan)
        whole = nature.take(plan.cycles)
        replay = _last_nature[key] = lambda: Replay(nature.initial_truth, whole)
    return replay()
