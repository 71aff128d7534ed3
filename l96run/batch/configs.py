"""Many configs for one start-up, each run into a file of its own."""

import contextlib
import logging
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from l96run.config.source import Source
from l96run.diagnostics.summary import Summary
from l96run.experiment.run import run_to_file
from l96run.extension import plugins
from l96run.planning.input_files import InputFiles
from l96run.planning.naming import RESULTS, chosen_path, distinct_stems, output_path, usual_name
from l96run.planning.plan import plan_assimilation
from l96run.runtime.errors import InputError, L96Error, Overflow

log = logging.getLogger("l96run")


class Ended(NamedTuple):
    """What became of a config. Its fault, if any, has been logged."""

    exit_code: int
    line: Summary | None = None


class _Task(NamedTuple):
    name: str
    source: Source
    files: InputFiles | None = None


@dataclass(frozen=True)
class _Job:
    folder: Path | None
    force: bool
    resume: bool

    def __call__(self, task: _Task | Ended) -> Ended:
        if isinstance(task, Ended):
            return task
        source = task.source
        with _naming(task.name):
            try:
                plan = plan_assimilation(source, task.files)
                path = _known_path(source, self.folder) or output_path(source, plan.header, None)
                path = output_path(source, plan.header, self.folder / path.name if self.folder else path)
                outcome = run_to_file(plan, path, self.force, self.resume)
            except Exception as error:
                return _failed(error)
            outcome.report()
        line = plan.header.with_overrides(source.assignments).labelled(outcome.summary)
        return Ended(Overflow.exit_code if outcome.overflow else 0, line)


class _WithTheirFiles(Sequence[_Task | Ended]):
    """Tasks that each carry their input files, since a worker opens none. A file is read when its turn comes."""

    def __init__(self, tasks: list[_Task]) -> None:
        self._tasks = tasks
        self._ready: dict[int, _Task | Ended] = {}

    def __len__(self) -> int:
        return len(self._tasks)

    def __getitem__(self, index: Any) -> Any:
        if index not in self._ready:
            task, files = self._tasks[index], InputFiles()
            with _naming(task.name):
                try:
                    task.source.with_absolute_paths()
                    if task.source.resolved:  # It names a file.
                        plan_assimilation(task.source, files)
                    self._ready[index] = task._replace(files=files.portable(shares_disk=True))
                except Exception as error:
                    self._ready[index] = _failed(error)
        return self._ready[index]

    def forget(self, index: int) -> None:
        del self._ready[index]


def run_configs(
    names: Sequence[str], read: Callable[[str], Source], folder: Path | None, jobs: int, force: bool, resume: bool
) -> Generator[Ended, None, None]:
    """Run each config, and yield what became of it: first those that cannot be read, then the others in order."""
    if folder is not None and (folder.is_file() or (folder.suffix and not folder.is_dir())):
        raise InputError(f"-o {folder}: several configs need a file each; name a folder for them, or leave -o out")
    job, tasks, writers = _Job(folder, force, resume), list[_Task](), dict[str, str]()
    names = _each_once(names)
    for name, stem in zip(names, distinct_stems(list(map(Path, names))), strict=True):
        try:
            source = read(name)
            source = source if source.stem is None else replace(source, stem=stem)
            path = _known_path(source, folder)
            if path is not None and (writer := writers.setdefault(os.path.realpath(path), name)) != name:
                raise InputError(f"{name}: would write to {path}, as {writer} does; give each its own output.file")
        except L96Error as error:
            yield _failed(error)
        else:
            tasks.append(_Task(name, source))
    yield from map(job, tasks) if jobs == 1 else _in_workers(job, tasks, jobs)


def _each_once(names: Sequence[str]) -> list[str]:
    first_of: dict[str, str] = {}
    for name in names:
        if (path := os.path.abspath(name)) in first_of:
            log.warning(f"{name} is given more than once, and runs once")
        first_of.setdefault(path, name)
    return list(first_of.values())


def _known_path(source: Source, folder: Path | None) -> Path | None:
    """The result's path, or None for standard input, whose result is named after the experiment."""
    usual = None if source.stem is None else (folder or RESULTS) / usual_name(source.stem, source.assignments)
    return usual if folder else chosen_path(source) or usual


def _in_workers(job: _Job, tasks: list[_Task], jobs: int) -> Iterator[Ended]:
    from l96run.batch.pool import open_workers

    early: dict[int, Ended] = {}
    given, loaded = 0, _WithTheirFiles(tasks)
    with contextlib.closing(open_workers(job, jobs)) as workers:
        for done in filter(None, workers.run(loaded)):
            loaded.forget(done.index)
            early[done.index] = done.result or _failed(L96Error(f"{tasks[done.index].name}: {done.failure}"))
            while given in early:
                yield early.pop(given)
                given += 1


def _failed(error: Exception) -> Ended:
    error = plugins.failure(error) or error
    log.error(str(error) if isinstance(error, L96Error) else repr(error))
    return Ended(error.exit_code if isinstance(error, L96Error) else 1)


@contextlib.contextmanager
def _naming(config: str) -> Iterator[None]:
    """Say which config each message is about."""

    def add_name(record: logging.LogRecord) -> bool:
        if not record.getMessage().startswith((f"{config}:", f"{config},")):
            record.msg, record.args = f"{config}: {record.getMessage()}", ()
        return True

    log.addFilter(add_name)
    try:
        yield
    finally:
        log.removeFilter(add_name)
