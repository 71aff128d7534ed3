"""What the public functions take, and the checks that they share."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from l96run.config.source import Source, read_source
from l96run.experiment.run import Progress
from l96run.extension.plugins import load as load_plugins
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, excerpt, named
from l96run.runtime.progress import drawn_bar

PathLike = str | os.PathLike[str]
ConfigLike = PathLike | Mapping[str, Any]
Overrides = Iterable[str] | Mapping[str, Any] | None
Plugins = Iterable[PathLike] | PathLike | None
ProgressLike = Progress | bool | None


def configured(
    config: ConfigLike | None, overrides: Overrides = (), plugins: Plugins = None, nature: Any = None
) -> Source:
    """The config with its plug-ins loaded and overrides applied. `nature` replaces what it says of its truth."""
    load_plugins(plugins)
    source = read_source(config)
    if nature is not None:
        described = source.data.get("nature")
        for key in [key for key in described if key != "file"] if isinstance(described, dict) else ():
            source = source.with_override(f"nature.{key}", None)
        on_disk = getattr(nature, "path", nature) if getattr(nature, "image", None) is None else nature
        source = source.with_override("nature.file", on_disk, named("nature"))
    if isinstance(overrides, Mapping):
        for key, value in overrides.items():
            source = source.with_override(str(key), value)
        return source
    for assignment in [overrides] if isinstance(overrides, str) else overrides or ():
        source = source.with_assignment(str(assignment))
    return source


def require_counts(**arguments: int | None) -> None:
    for name, value in arguments.items():
        if value is not None and not (hasattr(value, "__index__") and value >= 1):
            raise InputError(f"{name}: must be a whole number from 1 (got {excerpt(value)})")


def reporting(progress: ProgressLike, unit: str) -> contextlib.AbstractContextManager[Progress | None]:
    return drawn_bar(unit) if progress is True else contextlib.nullcontext(progress or None)


def checked_array(values: Any, name: str, shape: tuple[int, ...] | None = None, may_be_missing: bool = False) -> Array:
    """A copy in double precision, with NaN for what is masked."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array: Array = np.array(np.ma.filled(np.ma.asarray(values, float), np.nan), order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name}: must be an array of real numbers (got {excerpt(values)})") from None
    if shape is not None and array.shape != shape:
        raise InputError(f"{name}: must have the shape {shape} (got {array.shape})")
    if (np.isinf(array) if may_be_missing else ~np.isfinite(array)).any():
        raise InputError(f"{name}: holds a value that is not finite{'; a missing one is NaN' * may_be_missing}")
    return array
