"""The Python interface. The command line is a thin layer over it."""

import importlib.util
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from l96run.api.arguments import (
    ConfigLike,
    Overrides,
    PathLike,
    Plugins,
    ProgressLike,
    configured,
    reporting,
    require_counts,
)
from l96run.api.results import Result
from l96run.config.schema import validate
from l96run.config.source import Source
from l96run.experiment.run import run_to_file, run_to_image
from l96run.extension.plugins import load as load_plugins
from l96run.models import Model
from l96run.planning.input_files import InputFiles
from l96run.planning.model_files import settle_models
from l96run.planning.naming import output_path
from l96run.planning.plan import Plan, plan_assimilation, plan_nature
from l96run.runtime.errors import InputError, L96Error, excerpt

if TYPE_CHECKING:
    from l96run.api.panel import Panel
    from l96run.storage.tuning_file import StoredTuning

Output = PathLike | Literal[False] | None
_IN_MEMORY = "<memory>"


def nature(
    config: ConfigLike | None = None,
    *,
    output: Output = None,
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
    output: Output = None,
    overrides: Overrides = (),
    force: bool = False,
    resume: bool = False,
    progress: ProgressLike = None,
    plugins: Plugins = None,
    nature: PathLike | Result | None = None,
) -> Result:
    """Run one experiment and write its file, or with `output=False` keep it in memory.

    `config` is a path or a dict. `overrides` are a dict by dotted key, or texts as for --set. `progress` is True for
    a bar, or is called with the cycles done and their total. Bad input raises InputError; an overflow gives a Result
    with the status 'blew_up'. `nature` is a nature run to take the truth and the observations from.
    """
    return _run(plan_assimilation, configured(config, overrides, plugins, nature), output, force, resume, progress)


def sweep(
    config: ConfigLike,
    *,
    output: Output = None,
    overrides: Overrides = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    keep: bool = False,
    force: bool = False,
    resume: bool = False,
    progress: ProgressLike = None,
    plugins: Plugins = None,
    rank_by: str | None = None,
) -> Result:
    """Run every combination under `sweep:`. The Result has `.runs()` and `.to_xarray()`.

    The file remembers `rank_by`, the key of the summary by which its figures, page and table rank the settings.
    """
    import tempfile

    from l96run.batch.runner import run_sweep

    require_counts(jobs=jobs)
    if output is False:
        _refuse_without_file(keep=keep, force=force, resume=resume)
        with tempfile.TemporaryDirectory() as folder:  # A sweep's file holds only summaries, so it is small.
            passing = Path(folder, "sweep.h5")
            sweep(
                config,
                output=passing,
                overrides=overrides,
                jobs=jobs,
                scheduler=scheduler,
                progress=progress,
                plugins=plugins,
                rank_by=rank_by,
            )
            return Result(_IN_MEMORY, passing.read_bytes())
    source, path = configured(config, overrides, plugins), None if output is None else Path(output)
    with reporting(progress, "runs") as report:
        done = run_sweep(
            source,
            path,
            jobs=jobs,
            scheduler=scheduler,
            keep=keep,
            force=force,
            resume=resume,
            rank_by=rank_by,
            progress=report,
        )
    return load(done.file.path)


def tune(
    config: ConfigLike,
    *,
    output: PathLike | None = None,
    overrides: Overrides = (),
    over: Iterable[str] = (),
    hold: Iterable[str] = (),
    score: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: ProgressLike = None,
    plugins: Plugins = None,
) -> "StoredTuning":
    """Find settings from the observations alone, and write the tuned config with a figure of the search."""
    from l96run.plots.tuning import save_search
    from l96run.tuning import run_tuning

    require_counts(jobs=jobs)
    if not isinstance(output, str | os.PathLike | None):
        raise InputError(
            f"output: tune's result is a config file, so it cannot be {excerpt(output)}; give a name such as "
            "'tuned.yaml', or leave it out to write to results/"
        )
    source = configured(config, overrides, plugins)
    with reporting(progress, "trials") as report:
        tuning = run_tuning(
            source,
            output,
            over=over,
            hold=hold,
            score=score,
            jobs=jobs,
            scheduler=scheduler,
            force=force,
            progress=report,
        )
    save_search(tuning)
    return tuning


def forecast(
    result: PathLike, *, lead: int | None = None, starts: int = 200, burn_in: int | None = None, plugins: Plugins = None
) -> dict[str, Any]:
    """Forecast error and spread against lead time, with the keys of `forecast --json`."""
    from l96run.review.forecast import forecast_errors

    require_counts(lead=lead, starts=starts)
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

    require_counts(lead=lead, starts=starts)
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

    with reporting(progress, "cycles") as report:
        return lyapunov_spectrum(configured(config, overrides, plugins), report)


def explore(config: ConfigLike, *, overrides: Overrides = (), plugins: Plugins = None) -> "Panel":
    """For a notebook: sliders for the config's settings, beside a run that each move repeats. It writes no file."""
    if importlib.util.find_spec("ipywidgets") is None:
        raise L96Error("explore needs ipywidgets; run `pip install ipywidgets`, and restart Jupyter")
    from l96run.api.panel import Panel

    return Panel(configured(config, overrides, plugins))


def model(settings: str | Mapping[str, Any] = "lorenz96", *, plugins: Plugins = None, **options: Any) -> Model:
    """A model by name, or from a config's `model` block. It has `step`, `tangent` and `adjoint`."""
    block = {"name": settings} if isinstance(settings, str) else settings
    if not isinstance(block, Mapping):
        raise InputError(f"a model is a name or a dict, not {excerpt(settings)}")
    source = configured({"model": {**block, **options}}, plugins=plugins)
    with source.locating():
        config = validate(source.with_absolute_paths())
        files = InputFiles()
        files.given = source.tables
        settle_models(config, files)
    return config.model


def load(path: PathLike) -> Result:
    """Open a nature, result or sweep file."""
    return path if isinstance(path, Result) and path.image is not None else Result(Path(path))


def _loaded(result: PathLike) -> Result:
    return result if isinstance(result, Result) else load(result)


def _run(
    make_plan: Callable[[Source], Plan],
    source: Source,
    output: Output,
    force: bool,
    resume: bool,
    progress: ProgressLike,
) -> Result:
    plan = make_plan(source)
    with reporting(progress, "cycles") as report:
        if output is False:
            _refuse_without_file(force=force, resume=resume)
            outcome, image = run_to_image(plan, report)
            result = Result(_IN_MEMORY, image, source.tables)
        else:
            path = output_path(source, plan.header, output)
            outcome = run_to_file(plan, path, force, resume, report)
            result = Result(path, given=source.tables)
    result.summary = outcome.announced(plan)
    return result


def _refuse_without_file(**arguments: bool) -> None:
    for name in filter(arguments.get, arguments):
        raise InputError(f"{name}: concerns files, and output=False writes none; give one of the two")
