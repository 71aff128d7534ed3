"""What a worker does in a sweep. It opens neither the config nor its data files."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from l96run.batch.grid import SweepGrid
from l96run.batch.natures import SharedNature
from l96run.diagnostics.summary import Summary
from l96run.experiment.run import run_in_memory, run_to_file
from l96run.planning.input_files import InputFiles
from l96run.planning.naming import name_part
from l96run.planning.plan import plan_assimilation
from l96run.runtime.threads import computing


@dataclass(frozen=True)
class Finished:
    summary: Summary
    content: bytes | None = None
    """The run's file, from a worker that cannot write to the client's disk."""


@dataclass(frozen=True)
class SweepJob:
    grid: SweepGrid
    files: InputFiles
    keep_in: Path | None
    force: bool
    is_remote: bool
    nature: SharedNature = field(default_factory=SharedNature)

    def kept_file(self, run: int) -> Path:
        assert self.keep_in is not None
        return self.keep_in / f"{name_part(self.grid.assignments(run))}.h5"

    def __call__(self, run: int) -> Finished:
        plan = plan_assimilation(self.grid.source(run), self.files)
        if self.keep_in is None:
            with computing():
                return Finished(run_in_memory(plan, self.nature))
        if not self.is_remote:
            return Finished(run_to_file(plan, self.kept_file(run), self.force, nature=self.nature).summary)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "run.h5")
            return Finished(run_to_file(plan, path, nature=self.nature).summary, path.read_bytes())
