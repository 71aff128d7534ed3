"""The public `diagnose`, and how it and the figures open what they are given."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from l96run.api.arguments import Plugins, ProgressLike, reporting, require_counts
from l96run.extension.plugins import load as load_plugins
from l96run.runtime.errors import InputError, excerpt

if TYPE_CHECKING:
    from l96run.review.diagnosis import Diagnosis


def diagnose(
    result: Any,
    *,
    burn_in: int | None = None,
    by: str | Iterable[str] | Mapping[str, Iterable[float] | None] | None = None,
    join: bool = False,
    columns: Mapping[str, str | int | None] | None = None,
    keep: Mapping[str, Any] | None = None,
    day_first: bool | None = None,
    verify: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: ProgressLike = None,
    plugins: Plugins = None,
) -> "Diagnosis":
    """Skill, innovation statistics and a verdict, with the keys of `diagnose --json`.

    `result` is a Result or its path, or another system's innovations: a path, a dict of arrays, a DataFrame or a
    Dataset. With `join` it is a list of those, as one table. `verify` runs the experiment again to test the advice.
    """
    from l96run.inputs.layouts.innovations.choices import Choices
    from l96run.review.outside import open_any, require_ours
    from l96run.review.systems import diagnose_any

    if burn_in is not None and not (hasattr(burn_in, "__index__") and burn_in >= 0):
        raise InputError(f"burn_in: must be a whole number from 0 (got {excerpt(burn_in)})")
    require_counts(jobs=jobs)
    for name, value in {"jobs": jobs, "scheduler": scheduler, "plugins": plugins}.items():
        if value is not None and not verify:
            raise InputError(f"{name}: is only for verify=True; add that, or remove it")
    if isinstance(result, Iterable) and not isinstance(result, str) and not hasattr(result, "keys"):
        result = result if hasattr(result, "dtype") else list(result)
        if isinstance(result, list) and not join:
            raise InputError("diagnose takes one result; for the files of one series, add join=True")
    stored = open_any(result, Choices.of(by, join, columns, keep, day_first))
    diagnosis = diagnose_any(stored, burn_in)
    if not verify:
        return diagnosis
    from l96run.tuning.verification import verified

    load_plugins(plugins)
    with reporting(progress, "trials") as report:
        return verified(require_ours(stored, "verify=True"), diagnosis, jobs=jobs, scheduler=scheduler, progress=report)
