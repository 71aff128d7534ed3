"""Validate every run of a sweep before the first one starts."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from l96run.batch.grid import SweepGrid, read_grid
from l96run.batch.natures import nature_key
from l96run.config.schema import validate
from l96run.config.source import Source
from l96run.extension.declared import Declared
from l96run.extension.quantities import Quantity
from l96run.planning.input_files import InputFiles
from l96run.planning.limits import file_size, memory_needed
from l96run.planning.plan import plan_assimilation
from l96run.runtime.errors import InputError, SettingError
from l96run.storage.header import Header

_CASES = (
    ". To give each method its own settings, sweep over 'cases', as in "
    "sweep: {cases: {var: {method: 3dvar}, kalman: {method: ekf, inflation: 1.1}}}"
)


@dataclass(frozen=True)
class SweepPlan:
    grid: SweepGrid
    files: InputFiles
    header: Header
    methods: list[str]
    order: list[int]
    """The runs, with those that share a nature run together."""
    memory: float
    disk: float
    """What the largest run needs, and what all kept files would."""
    storage_keys: list[str]
    """Those under `output` that only a kept file would obey."""
    filled_config: dict[str, Any]
    """The config with the defaults on which all its runs agree."""


def plan_sweep(source: Source) -> SweepPlan:
    grid, files = read_grid(source), InputFiles()
    methods, natures, memory, disk, storage_keys = [], list[int](), 0.0, 0.0, set[str]()
    nature_numbers: dict[str, int] = {}
    common: dict[str, Any] = {}
    plugins: dict[str, str] = {}
    added: dict[str, Quantity] = {}
    for run in range(len(grid)):
        try:
            plan = plan_assimilation(grid.source(run), files)
        except InputError as error:
            advice = ""
            with contextlib.suppress(InputError):  # The run's settings cannot even be put together.
                advice = _CASES if _suits_another_method(grid, run) else ""
            raise InputError(f"{error} (in the run with {', '.join(grid.assignments(run))}){advice}") from None
        stations = plan.observing.H.positions.size
        common = _shared(common, plan.header.config) if run else plan.header.config
        for key, digest in plan.header.plugins.items():
            plugins[key if plugins.get(key, digest) == digest else f"{key} ({digest})"] = digest
        added |= {quantity.name: quantity for quantity in plan.added_quantities}
        methods.append(plan.method.name)
        natures.append(nature_numbers.setdefault(nature_key(plan), len(nature_numbers)))
        memory = max(memory, memory_needed(plan.config, stations))
        disk += file_size(plan.config, stations, plan.cycles)
        storage_keys |= {key for key, value in plan.config.output.settings().items() if value and key != "file"}
    # Defaults differ from run to run, so the stored config is the one given, with its ranges written out.
    config = replace(source, data=source.data | {"sweep": grid.block}).with_absolute_paths()
    order = sorted(range(len(grid)), key=natures.__getitem__)
    declared = Declared(quantities=tuple(added.values())) if added else None
    header = Header("sweep", config, files.digests, declared=declared, plugins=plugins, source=source.file)
    header = header.with_overrides(source.assignments)
    filled = _overlaid(common, config)
    return SweepPlan(grid, files, header, methods, order, memory, disk, sorted(storage_keys), filled)


def _suits_another_method(grid: SweepGrid, run: int) -> bool:
    """Whether this run's method refuses a key that all the swept methods share, and that another accepts."""

    def fault(source: Source) -> SettingError | None:
        try:
            validate(source.with_absolute_paths())
        except SettingError as error:
            return error
        return None

    key = next((key for key in ("method", "method.name") if key in grid.axes), None)
    if key is None:
        return False
    source = grid.source(run)
    error = fault(source)
    if error is None or source.origin_of(error.key) is grid.origins[key]:
        return False
    axis, place = list(grid.axes).index(key), list(np.unravel_index(run, grid.shape))
    others = (np.ravel_multi_index([*place[:axis], k, *place[axis + 1 :]], grid.shape) for k in range(grid.shape[axis]))
    return any(fault(grid.source(int(other))) is None for other in others)


def _shared(one: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    blocks = {key for key in one if isinstance(one[key], dict) and isinstance(other.get(key), dict)}
    return {
        key: _shared(value, other[key]) if key in blocks else value
        for key, value in one.items()
        if value == other.get(key) or (key in blocks and value.get("name") == other[key].get("name"))
    }


def _overlaid(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The given settings laid over the defaults. A short form, such as a bare name, is replaced by its full block."""
    filled = defaults | {key: value for key, value in given.items() if key not in defaults}
    blocks = (key for key in defaults if isinstance(defaults[key], dict) and isinstance(given.get(key), dict))
    return filled | {key: _overlaid(defaults[key], given[key]) for key in blocks}
