"""A config together with the files it names, checked against each other. No cycle is run yet."""

import json
import logging
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from l96run.config.declarations import declared_by
from l96run.config.schema import DEFAULT_CYCLES, MOVING_ERRORS, Config, checked_burn_in, validate
from l96run.config.source import Source, is_path_key
from l96run.config.withheld import stretches_in, whole_stations
from l96run.covariances.backgrounds import Stored
from l96run.covariances.static import Covariance
from l96run.extension import plugins
from l96run.extension.declared import Declared
from l96run.extension.quantities import Quantity
from l96run.methods import Method
from l96run.models import Model, layout_of
from l96run.models.timed import When
from l96run.models.timeline import Timeline
from l96run.planning.cautions import cautions
from l96run.planning.input_files import InputFiles, StoredNature
from l96run.planning.model_files import settle_models
from l96run.planning.observing import Observing, observing
from l96run.planning.own_code import try_out
from l96run.planning.reuse import fitted_to, of_nature, same_stations, with_stored_observations
from l96run.planning.start import settle_start, start_covariance
from l96run.planning.stations import stations_of
from l96run.planning.times import at_times, check_keeps_time, cycles_with_inputs, uneven_timeline
from l96run.runtime.arrays import Array
from l96run.runtime.errors import Key, SettingError, under
from l96run.runtime.streams import SCORED
from l96run.storage.destination import is_of_nature
from l96run.storage.header import Header
from l96run.storage.layout import is_reserved
from l96run.storage.thinning import check_thinning

if TYPE_CHECKING:
    from l96run.inputs.layouts.observations import ObservationTable
    from l96run.inputs.layouts.states import OutsideTruth


@dataclass(frozen=True)
class Plan:
    source: Source
    config: Config
    cycles: int
    burn_in: int
    observing: Observing
    files: InputFiles
    stored: StoredNature | None
    outside: "OutsideTruth | None"
    """A truth from a user's file. A plan has this, or one of our nature files, or neither."""
    reuses_observations: bool
    table: "ObservationTable | None"
    start_rows: Array | None
    stored_b: Covariance | None
    true_start: Array | None = None
    start_covariance: Array | None = None
    """A matrix, or its diagonal, if `initial` gives more than one number."""
    uneven: Timeline | None = None

    @property
    def timeline(self) -> Timeline:
        return self.uneven or Timeline(self.config.interval)

    def when(self, purpose: str = "method", period: int = SCORED) -> When:
        """Time 0, with the random draws of the method or of the truth."""
        return When(self.timeline, 0, self.config.seed, purpose, period)

    @property
    def method(self) -> Method:
        assert self.config.method is not None
        return self.config.method

    @property
    def kind(self) -> str:
        return "nature" if self.config.method is None else "assimilation"

    @cached_property
    def moves(self) -> bool:
        """Whether each cycle has its own positions. Then `observing.H` has only the right count."""
        networks = (one.network for one in self.config.observations.instruments.values() if one.network is not None)
        return hasattr(self.table, "position") or any(network.moves(self.config.model.grid) for network in networks)

    @cached_property
    def autocorrelation(self) -> Array | None:
        """What the method assumes of each station's errors from one cycle to the next; None if they are independent."""
        phi = self.config.assumed_autocorrelations
        return self.observing.types.per_station(phi) if any(phi) else None

    @cached_property
    def nature_settings(self) -> dict[str, Any]:
        """The settings that decide the truth and the observations."""
        return of_nature(self.config.settings())

    @property
    def added_quantities(self) -> tuple[Quantity, ...]:
        return tuple(self.config.method.added_quantities) if self.config.method else ()

    @cached_property
    def declared(self) -> Declared:
        return declared_by(self.config)

    @cached_property
    def header(self) -> Header:
        settings = self.nature_settings if self.kind == "nature" else self.config.settings()
        used = set(_paths(settings))
        inputs = {path: digest for path, digest in self.files.digests.items() if path in used}
        code = plugins.digests(self.config)
        code = {key: digest for key, digest in code.items() if self.kind != "nature" or is_of_nature(key)}
        grid, layout = self.config.model.grid, layout_of(self.config.model)
        return Header(
            self.kind,
            settings,
            inputs,
            plugins=code,
            grid=None if grid.is_ring else grid,
            moves=self.moves,
            declared=self.declared if self.config.method else None,
            layout=layout if layout.is_declared else None,
            types=self.observing.types if self.observing.types.is_declared else None,
        )


def plan_assimilation(source: Source, files: InputFiles | None = None, moves: bool | None = None) -> Plan:
    """The checked plan of an experiment. To repeat a stored one, `moves` says whether its stations moved."""
    with source.locating():
        config = validate(source.with_absolute_paths()) if not source.data.get("sweep") else None
        if config is None:
            raise SettingError("sweep", "a single run would ignore this; use `l96run sweep`, or --set sweep=null")
        if config.method is None:
            raise SettingError("method", "is required; add a line such as 'method: letkf' (see `l96run list`)")
        return _plan(source, config, files or InputFiles(), moves=moves)


def plan_nature(source: Source, files: InputFiles | None = None) -> Plan:
    """The plan of a nature run. The rest of the config is checked but not used, so one file serves both commands."""
    with source.locating():
        config = validate(source.with_absolute_paths())
        if config.observations.file is not None:
            raise SettingError("observations.file", "a nature run simulates its observations; remove this key")
        return _plan(source, config, files or InputFiles(), keep_method=False)


def _plan(
    source: Source, config: Config, files: InputFiles, keep_method: bool = True, moves: bool | None = None
) -> Plan:
    files.given = source.tables
    stored, reuses_observations, stored_stations = None, False, {}
    if (truth_file := config.nature.file) is not None:
        with under("nature.file"):
            stored = files.nature(truth_file.path) if truth_file.is_bare and files.is_ours(truth_file.path) else None
    if stored is not None:
        config, reuses_observations = with_stored_observations(source, stored)
    settle_models(config, files)
    if stored is not None:
        stored = fitted_to(config, stored)
        stored_stations = same_stations(config, stored)
    if not keep_method:
        config = config.model_copy(update={"method": None, "sweep": None})

    if config.observations.is_uneven and config.simulates_truth:
        raise SettingError(
            "observations.every", "'any' takes the times from observations.file or nature.file; name one, or give steps"
        )
    stations = stations_of(config, files, stored_stations, moves)
    try_out(config)
    for index, update in enumerate(config.robust):
        with under(f"robust.{index}"):
            update.check_stations(len(stations.positions))
    _check_withheld(config, len(stations.positions))
    observed, table = observing(config, stations, files), stations.table
    outside = _outside_truth(config, files, table, observed) if truth_file and not stored else None
    if stored is not None and stations.matrix is not None:  # Its file may have changed since.
        reuses_observations &= np.array_equal(stations.matrix, stored.matrix)  # type: ignore[arg-type]
    true_start = None
    if config.nature.start is not None:
        with under("nature.start"):
            true_start = files.true_start(config.nature.start, files.frame(config), config.truth_model.state_size)
    if config.simulates_truth:
        steps_per_cycle(config.truth_model, config)
    uneven = None
    if config.observations.is_uneven:
        uneven = uneven_timeline(config, _listed_times(table, stored or outside), files)
        if stored is not None and table is not None:
            stored = at_times(stored, uneven.at(np.arange(1, table.last_cycle + 1)), config.model.dt)
    truth, timeline = stored or outside, uneven or Timeline(config.interval)
    cycles, burn_in = _settle_length(config, truth, table, timeline)
    if table is not None and cycles > table.last_cycle:
        beyond = f"observations.file ends {cycles - table.last_cycle} cycles earlier, so those are a free forecast"
        files.say(logging.WARNING, f"cycles: {beyond}, and count in the averages; remove 'cycles' to end with the file")
    if hasattr(table, "position") and any(config.assumed_autocorrelations):
        problem = f"{MOVING_ERRORS}; `output.by_station: true` makes each place of the file a fixed station"
        raise SettingError("observations.assumed.error_autocorrelation", problem)
    start_rows = stored_b = covariance = None
    if config.method is not None:
        _check_added(config.method)
        check_thinning(config.output.datasets, config.output.every, cycles, config.method.added_quantities)
        start_rows = settle_start(
            config, files, config.simulates_truth or bool(truth and truth.initial_truth is not None)
        )
        covariance = start_covariance(config, files)
        if When(timeline).matters_to(config.model):
            check_keeps_time(config, config.method)
        for text in cautions(config, source.data, observed.H):
            files.say(logging.WARNING, text)
    if isinstance(background := getattr(config.method, "background", None), Stored):
        with under("method.background.file"):
            stored_b = files.static_b(background.file, config.model.state_size, config.model.grid)
    return Plan(
        source, config, cycles, burn_in, observed, files, stored, outside, reuses_observations, table, start_rows,
        stored_b, true_start, covariance, uneven,
    )  # fmt: skip


def _listed_times(table: "ObservationTable | None", truth: "StoredNature | OutsideTruth | None") -> Array:
    """The times of uneven cycles: those of the observations, or else of the truth."""
    if table is None and isinstance(truth, StoredNature):
        return truth.file.timeline.at(np.arange(1, truth.cycles + 1))
    times = getattr(table or truth, "times", None)
    assert times is not None
    return times


def _check_added(method: Method) -> None:
    added = method.added_quantities
    if not isinstance(added, tuple | list) or not all(isinstance(one, Quantity) and one.axes for one in added):
        raise SettingError("method", f"added_quantities of '{method.name}' must be a list of l96run.Quantity with axes")
    names = [one.name for one in added]
    for name in names:
        if is_reserved(name) or name in Config.model_fields or names.count(name) > 1:
            raise SettingError(
                "method", f"'{method.name}' adds the quantity '{name}', but that name is taken; rename it"
            )


def _check_withheld(config: Config, count: int) -> None:
    entries = config.observations.withhold
    withheld = sorted([*whole_stations(entries), *(station for station, _, _ in stretches_in(entries))])
    if withheld and withheld[-1] >= count:
        problem = f"there is no station {withheld[-1]}; the {count} stations are numbered from 0 to {count - 1}"
        raise SettingError("observations.withhold", problem)


def _outside_truth(
    config: Config, files: InputFiles, table: "ObservationTable | None", observed: Observing
) -> "OutsideTruth":
    from l96run.planning.truth_checks import misalignment, model_misfit

    file, model = config.nature.file, config.truth_model
    assert file is not None
    with under("nature.file"):
        rows = None if table is None else table.undated_rows or table.last_cycle
        frame = files.frame(config)
        if table is not None and table.times is not None:
            frame = replace(frame, times=tuple(table.times.tolist()))
        truth = files.truth(file, frame, config.model.state_size, rows)
    steps = steps_per_cycle(model, config)
    warnings = [misalignment(truth, table, observed.true_H)] if table and not hasattr(table, "position") else []
    if model.state_size == config.model.state_size and not frame.is_uneven:
        key = "misfit", json.dumps([file.settings(), model.settings(), rows, steps])
        warnings.append(files.once(key, lambda: model_misfit(truth, model, steps)))
    for text in filter(None, warnings):
        files.say(logging.WARNING, f"{file.path}: {text}")
    return truth


def steps_per_cycle(truth: Model, config: Config) -> int:
    """The steps that the truth's model takes in a cycle. Its step may be finer than the forecast model's."""
    model = config.model
    if truth.size == model.size and truth.grid != model.grid:
        raise SettingError(
            "nature.model", f"is on a {truth.grid}, but `model` is on another {model.grid}; make them alike"
        )
    if truth.size != model.size or model.state_size not in (truth.size, truth.state_size):
        raise SettingError(
            "nature.model",
            f"has {truth.state_size} variables on {truth.size} sites, but `model` has {model.state_size} on "
            f"{model.size}; give both the same size",
        )
    own, true = layout_of(model), layout_of(truth)
    for ours, theirs in zip(own, true, strict=False) if own.is_declared and true.is_declared else ():
        if ours.label != theirs.label:
            problem = f"has the field {theirs.label} where `model` has {ours.label}; give both the same fields"
            raise SettingError("nature.model", problem)
    steps = round(config.interval / truth.dt)
    if not math.isclose(steps * truth.dt, config.interval, rel_tol=1e-9):
        raise SettingError("nature.model.dt", f"must divide the cycle of {config.interval:g} into whole steps")
    return steps


def _settle_length(
    config: Config, truth: "StoredNature | OutsideTruth | None", table: "ObservationTable | None", timeline: Timeline
) -> tuple[int, int]:
    usual = DEFAULT_CYCLES if truth is None else truth.cycles
    if isinstance(truth, StoredNature):
        usual = max(1, min(usual, DEFAULT_CYCLES))
    cycles = cycles_with_inputs(config, timeline, config.cycles or (table.last_cycle if table else None), usual)
    if timeline.times is not None and cycles >= len(timeline.times):
        problem = f"is {cycles:,}, but the file gives only {len(timeline.times) - 1:,} times; remove this key"
        raise SettingError("cycles", problem)
    if truth is not None and cycles > truth.cycles:
        assert config.nature.file is not None
        advice = (
            "make a longer nature run" if isinstance(truth, StoredNature) else "check 'first_cycle' under each file"
        )
        raise SettingError(
            "nature.file",
            f"{config.nature.file.path} is too short, with {truth.cycles} cycles for the {cycles} asked for; "
            f"lower 'cycles', or {advice}",
        )
    burn_in = checked_burn_in(config.burn_in, cycles)
    config.fill("cycles", cycles)
    config.fill("burn_in", burn_in)
    return cycles, burn_in


def _paths(value: Any, key: Key = ()) -> list[str]:
    if isinstance(value, dict):
        return [path for name, item in value.items() for path in _paths(item, (*key, name))]
    return [value] if isinstance(value, str) and is_path_key(key) else []
