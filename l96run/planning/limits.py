"""Refuse at the start a run that could not finish, with the estimate and an alternative."""

import contextlib
import functools
import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from l96run.config.estimate import option_items
from l96run.config.observation_options import MAX_STEPS_PER_CYCLE
from l96run.config.schema import Config
from l96run.runtime.errors import InputError, SettingError, SystemFailure
from l96run.storage.layout import variable_of

MAX_FILE_BYTES = 10**12
_SUMMED_SERIES = 40
_ALTERNATIVES = {
    "ekf": "use letkf, whose memory grows only linearly with model.size",
    "enkf": "use letkf or ensrf with a localization, whose memory grows only linearly with model.size",
    "oi": "use 3dvar with a diagonal or gaussian background, which needs no matrix",
}


def readable_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


@functools.cache
def available_memory() -> float:
    """The least of the machine's memory, this process's limit, and its container's or batch job's."""
    limits = [float("inf")]
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits += [
            limit for limit, _ in map(resource.getrlimit, (resource.RLIMIT_AS, resource.RLIMIT_DATA)) if limit > 0
        ]
        limits += control_group_limits(Path("/proc/self/cgroup").read_text(), Path("/sys/fs/cgroup"))
    return min(limits)


def control_group_limits(membership: str, mount: Path) -> Iterator[int]:
    """The memory limits of this process's groups and of those above them, in versions 1 and 2."""
    for line in membership.splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        group, file = Path(name.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (group, *group.parents):
            with contextlib.suppress(ValueError, OSError):  # No limit is written as 'max'.
                yield int((mount / controllers / folder / file).read_text())


def memory_needed(config: Config, stations: int) -> float:
    numbers = 40.0 * (max(config.model.state_size, config.truth_model.state_size) + stations)
    if any(one.has_rows or not config.observed_field(one).on_grid for one in config.observations.instruments.values()):
        numbers += 5.0 * stations * config.model.state_size
    if config.method is not None:
        is_localized = math.isfinite(config.method.taper.cutoff)  # Then each site has a copy of what is estimated.
        estimated = len(option_items(config.model.settings(), config.estimate or ()))
        estimated *= config.model.size if is_localized else 1
        held = config.method.numbers_held(config.model, stations, config.observations.steps)
        numbers += held * (1 + estimated / config.model.state_size)
        numbers += 3 * config.method.stride * numbers_per_cycle(config, stations)
    return 8 * numbers


def check_memory(config: Config, stations: int) -> None:
    for key, model in (("model", config.model), ("nature.model", config.truth_model)):
        if config.interval / model.dt * model.substeps > 1.001 * MAX_STEPS_PER_CYCLE:
            raise SettingError(key, f"takes over the limit of {MAX_STEPS_PER_CYCLE:,} steps a cycle; lengthen its step")
    needed = memory_needed(config, stations)
    if needed > available_memory():
        name = config.method.name if config.method else ""
        usual = "reduce model.size, the members, the window or the localization length"
        raise SettingError(
            "method" if name else "model.size",
            f"needs about {readable_bytes(needed)} of memory for {config.model.state_size:,} variables, but "
            f"{readable_bytes(available_memory())} is available; {_ALTERNATIVES.get(name, usual)}",
        )


def numbers_per_cycle(config: Config, stations: int) -> int:
    n = config.model.state_size
    if config.method is None:
        return n + stations + 1
    members = 2 * (config.method.ensemble_size or 0) if config.output.ensemble else 0
    return (5 + members) * n + (9 + bool(config.robust)) * stations + 3


def file_size(config: Config, stations: int, cycles: int) -> float:
    """The approximate size of the result, in bytes."""
    output, n, members = config.output, config.model.state_size, config.method and config.method.ensemble_size
    per_row, sums = numbers_per_cycle(config, stations), 0
    if config.method is None:
        return 8.0 * cycles * per_row
    if output.datasets is not None:
        lengths = {"site": n, "station": stations, "member": members or 1}
        variables = filter(None, map(variable_of, output.datasets))
        shapes = [variable.axes[1:] for variable in variables if variable.axes[0] == "time"]
        per_row = 1 + sum(math.prod(lengths[axis] for axis in axes) for axes in shapes)
    if output.datasets is not None or output.every is not None:
        sums = _SUMMED_SERIES * cycles
    checkpoint = n * (members or 1)
    return 8.0 * (cycles // (output.every or 1) * per_row + sums + checkpoint)


def check_disk(path: Path, size: float) -> None:
    advice = "store less with output.datasets or output.every, or use fewer cycles"
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: would take about {readable_bytes(size)} of disk, above the limit of "
            f"{readable_bytes(MAX_FILE_BYTES)}; {advice}"
        )
    folder = next(parent for parent in path.absolute().parents if os.path.exists(parent))
    free = shutil.disk_usage(folder).free
    if size > free:
        raise SystemFailure(
            f"{path}: no space left on the disk: it needs about {readable_bytes(size)}, and "
            f"{readable_bytes(free)} is free; choose another -o, or {advice}"
        )
