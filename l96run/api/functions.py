"""The Python interface. The command line is a thin layer over it."""

import contextlib
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from l96run.api.results import Result
from l96run.config.source import Source, read_source
from l96run.experiment.run import Progress, run_to_file
from l96run.extension.plugins import load as load_plugins
from l96run.planning.naming import output_path
from l96run.planning.plan import Plan, plan_assimilation, plan_nature
from l96run.runtime.errors import InputError, excerpt
from l96run.runtime.progress import drawn_bar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from l96run.review.diagnosis import Diagnosis
    from l96run.storage.tuning_file import StoredTuning

PathLike = str | os.PathLike[str]
ConfigLike = PathLike | Mapping[str, Any]
Overrides = Iterable[str] | Mapping[str, Any] | None
Plugins = Iterable[PathLike] | PathLike | None
ProgressLike = Progress | bool | None


def configured(config: ConfigLike | None, overrides: Overrides = (), plugins: Plugins = None) -> Source:
    load_plugins(plugins)
    source = read_source(config)
    if isinstance(overrides, Mapping):
        for key, value in overrides.items():
            source = source.with_override(str(key), value)
        return source
    for assignment in [overrides] if isinstance(overrides, str) else overrides or ():
        source = source.with_assignment(str(assignment))
    return source


def nature(
    config: ConfigLike | None = None,
    *,
    output: PathLike | None = None,
    overrides: Overrides = (),
    force: bool = False,
    resume: bool = False,
    progress: ProgressLike = None,
    plugins: Plugins = None,
) -> Result:
    """Simulate a truth and its observations. The arguments are those of `assimilate`."""
    return _run(plan_nature, configured(config, overrides, plugins), output, force, resume, progress)


def assimilate(
    config: ConfigLike,
    *,
    output: PathLike | None = None,
    overrides: Overrides = (),
    force: bool = False,
    resume: bool = False,
    progress: ProgressLike = None,
    plugins: Plugins = None,
) -> Result:
    """Run one experiment and write its file.

    `config` is a path or a dict. `overrides` are a dict by dotted key, or texts as for --set. `progress` is True for
    a bar, or is called with the cycles done and their total. Bad input raises InputError; an overflow gives a Result
    with the status 'blew_up'.
    """
    return _run(plan_assimilation, configured(config, overrides, plugins), output, force, resume, progress)


def sweep(
    config: ConfigLike,
    *,
    output: PathLike | None = None,
    overrides: Overrides = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    keep: bool = False,
    force: bool = False,
    resume: bool = False,
    progress: ProgressLike = None,
    plugins: Plugins = None,
) -> Result:
    """Run every combination under `sweep:`. The Result has `.runs()` and `.to_xarray()`."""
    from l96run.batch.runner import run_sweep

    _require_counts(jobs=jobs)
    source, path = configured(config, overrides, plugins), None if output is None else Path(output)
    with _reporting(progress, "runs") as report:
        done = run_sweep(
            source, path, jobs=jobs, scheduler=scheduler, keep=keep, force=force, resume=resume, progress=report
        )
    return load(done.file.path)


def tune(
    config: ConfigLike,
    *,
    output: PathLike | None = None,
    overrides: Overrides = (),
    over: Iterable[str] = (),
    hold: Iterable[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: ProgressLike = None,
    plugins: Plugins = None,
) -> "StoredTuning":
    """Find settings from the observations alone, and write the tuned config with a figure of the search."""
    from l96run.plots.tuning import save_search
    from l96run.tuning import run_tuning

    _require_counts(jobs=jobs)
    source, path = configured(config, overrides, plugins), None if output is None else Path(output)
    over, hold = ([keys] if isinstance(keys, str) else list(keys) for keys in (over, hold))
    with _reporting(progress, "trials") as report:
        tuning = run_tuning(
            source, path, over=over, hold=hold, jobs=jobs, scheduler=scheduler, force=force, progress=report
        )
    save_search(tuning)
    return tuning


def diagnose(result: PathLike, *, burn_in: int | None = None) -> "Diagnosis":
    """Skill, innovation statistics and a verdict, for a Result, its path, or another system's innovations."""
    from l96run.review.diagnosis import diagnose_file
    from l96run.review.outside import open_any

    return diagnose_file(result if isinstance(result, Result) else open_any(Path(result)), burn_in)


def forecast(
    result: PathLike, *, lead: int | None = None, starts: int = 200, burn_in: int | None = None, plugins: Plugins = None
) -> dict[str, Any]:
    """Forecast error and spread against lead time, with the keys of `forecast --json`."""
    from l96run.review.forecast import forecast_errors

    _require_counts(lead=lead, starts=starts)
    load_plugins(plugins)
    return forecast_errors(_loaded(result), lead, starts, burn_in)


def impact(
    result: PathLike,
    *,
    lead: int | None = None,
    starts: int | None = None,
    burn_in: int | None = None,
    use_truth: bool = True,
    plugins: Plugins = None,
) -> dict[str, Any]:
    """Each station's effect on the forecast error, with the keys of `impact --json`."""
    from l96run.review.impact import impact_of

    _require_counts(lead=lead, starts=starts)
    load_plugins(plugins)
    return impact_of(_loaded(result), lead, starts, burn_in, use_truth)


def lyapunov(
    config: ConfigLike | None = None,
    *,
    overrides: Overrides = (),
    progress: ProgressLike = None,
    plugins: Plugins = None,
) -> dict[str, Any]:
    """The Lyapunov spectrum of the truth's model, with the keys of `lyapunov --json`."""
    from l96run.experiment.lyapunov import lyapunov_spectrum

    with _reporting(progress, "cycles") as report:
        return lyapunov_spectrum(configured(config, overrides, plugins), report)


def plot(result: PathLike | Iterable[PathLike], kind: str | None = None, **options: Any) -> "Figure":
    """A figure of one result or a list of them. `kind` and the options, such as `site`, are those of `l96run plot`."""
    from l96run.plots import figure_of, opened

    results = [result] if isinstance(result, str | os.PathLike) else result
    return figure_of([opened(os.fspath(one)) for one in results], kind, **options)


def load(path: PathLike) -> Result:
    """Open a nature, result or sweep file."""
    return Result(Path(path))


def _loaded(result: PathLike) -> Result:
    return result if isinstance(result, Result) else load(result)


def _require_counts(**arguments: int | None) -> None:
    for name, value in arguments.items():
        if value is not None and not (hasattr(value, "__index__") and value >= 1):
            raise InputError(f"{name}: must be a whole number from 1 (got {excerpt(value)})")


def _reporting(progress: ProgressLike, unit: str) -> contextlib.AbstractContextManager[Progress | None]:
    return drawn_bar(unit) if progress is True else contextlib.nullcontext(progress or None)


def _run(
    make_plan: Callable[[Source], Plan],
    source: Source,
    output: PathLike | None,
    force: bool,
    resume: bool,
    progress: ProgressLike,
) -> Result:
    plan = make_plan(source)
    path = output_path(source, plan.header, output)
    with _reporting(progress, "cycles") as report:
        outcome = run_to_file(plan, path, force, resume, report)
    outcome.report()
    result = load(path)
    result.summary = plan.header.with_overrides(source.assignments).labelled(outcome.summary)
    return result
