"""Refuse at the start a run that could not finish, with the estimate and an alternative."""

import contextlib
import functools
import os
import shutil
from pathlib import Path

from l96run.config.observation_options import MAX_STEPS_PER_CYCLE
from l96run.config.schema import Config
from l96run.errors import InputError, SettingError, SystemFailure

MAX_FILE_BYTES = 10**12
MAX_CORRELATED_STATIONS = 4000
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
        group = Path(Path("/proc/self/cgroup").read_text().strip().rpartition(":/")[2])
        for folder in (group, *group.parents):
            with contextlib.suppress(ValueError, OSError):
                limits.append(int(Path("/sys/fs/cgroup", folder, "memory.max").read_text()))
    return min(limits)


def memory_needed(config: Config, stations: int) -> float:
    numbers = 40.0 * (max(config.model.state_size, config.truth_model.state_size) + stations)
    if config.method is not None:
        numbers += config.method.numbers_held(config.model, stations, config.observations.every)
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


def check_disk(path: Path, size: float) -> None:
    cure = "use fewer cycles or no output.ensemble, or run it as a sweep, which stores only summaries"
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: would take about {readable_bytes(size)} of disk, above the limit of "
            f"{readable_bytes(MAX_FILE_BYTES)}; {cure}"
        )
    folder = next(parent for parent in path.absolute().parents if os.path.exists(parent))
    free = shutil.disk_usage(folder).free
    if size > free:
        raise SystemFailure(
            f"{path}: no space left on the disk: it needs about {readable_bytes(size)}, and "
            f"{readable_bytes(free)} is free; choose another -o, or {cure}"
        )
