"""The Python interface. The command line is a thin layer over it."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from l96run.arrays import Array
from l96run.config.source import Source, read_source
from l96run.diagnostics.summary import Summary
from l96run.experiment.run import Progress, run_to_file, stored_summary
from l96run.planning.naming import output_path
from l96run.planning.plan import Plan, plan_assimilation, plan_nature
from l96run.plugins import load as load_plugins
from l96run.review.diagnosis import Diagnosis, diagnose_file
from l96run.storage.reader import StoredFile

PathLike = str | os.PathLike[str]
Plugins = Iterable[PathLike] | None
ConfigLike = PathLike | Mapping[str, Any]


class Result(StoredFile):
    """A file that l96run wrote. `result["omb"]` and `result.omb` read a dataset as a NumPy array."""

    @cached_property
    def summary(self) -> Summary:
        """The keys of `--json`."""
        self.require("assimilation", "nature")
        return stored_summary(self)

    def __getattr__(self, name: str) -> Array:
        if name in self.__dict__.get("shapes", ()):
            return self[name]
        raise AttributeError(f"a Result has no attribute or dataset '{name}'")

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"<Result {self.path}: {self.kind}, {self.status}>"


def configured(config: ConfigLike | None, overrides: Iterable[str] = (), plugins: Plugins = None) -> Source:
    load_plugins(plugins)
    source = read_source(config)
    for assignment in overrides:
        source = source.with_assignment(assignment)
    return source


def nature(
    config: ConfigLike | None = None,
    *,
    output: PathLike | None = None,
    overrides: Iterable[str] = (),
    force: bool = False,
    resume: bool = False,
    progress: Progress | None = None,
    plugins: Plugins = None,
) -> Result:
    """Simulate a truth and its observations. The arguments are those of `assimilate`."""
    return _run(plan_nature, configured(config, overrides, plugins), output, force, resume, progress)


def assimilate(
    config: ConfigLike,
    *,
    output: PathLike | None = None,
    overrides: Iterable[str] = (),
    force: bool = False,
    resume: bool = False,
    progress: Progress | None = None,
    plugins: Plugins = None,
) -> Result:
    """Run one experiment and write its file.

    `config` is a path or a dict, and `overrides` are texts as for --set. `progress` is called with the cycles
    done and their total. Bad input raises InputError; an overflow gives a Result with the status 'blew_up'.
    """
    return _run(plan_assimilation, configured(config, overrides, plugins), output, force, resume, progress)


def diagnose(result: PathLike, *, burn_in: int | None = None) -> Diagnosis:
    """Skill, innovation statistics and a verdict, for a Result or a path."""
    return diagnose_file(result if isinstance(result, Result) else load(result), burn_in)


def load(path: PathLike) -> Result:
    """Open a nature, result or sweep file."""
    return Result(Path(path))


def _run(
    make_plan: Callable[[Source], Plan],
    source: Source,
    output: PathLike | None,
    force: bool,
    resume: bool,
    progress: Progress | None,
) -> Result:
    plan = make_plan(source)
    path = output_path(source, plan.header, output)
    outcome = run_to_file(plan, path, force, resume, progress)
    summary, log = outcome.summary, logging.getLogger("l96run")
    if outcome.overflow:
        log.error(f"{outcome.overflow}. {path} holds the {summary['cycles']} cycles before it")
    elif summary["diverged"]:
        log.warning(f"the filter diverged from cycle {summary['diverged_from']}; `l96run diagnose` suggests a cure")
    if summary["unconverged"]:
        log.warning(f"{summary['unconverged']} minimisations did not converge; see the dataset 'converged'")
    result = load(path)
    result.summary = summary
    return result
