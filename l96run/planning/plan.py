"""A config together with the files it names, checked against each other. Nothing is computed yet."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from l96run.arrays import Array
from l96run.config.observation_options import ERROR_KEYS
from l96run.config.schema import DEFAULT_CYCLES, Config, checked_burn_in, validate
from l96run.config.source import PATH_KEYS, Source
from l96run.covariances.backgrounds import Stored
from l96run.covariances.static import Covariance
from l96run.errors import SettingError, under
from l96run.formats.observation_table import ObservationTable
from l96run.methods import Method
from l96run.methods.base import StaticMethod
from l96run.models import Model
from l96run.planning.input_files import InputFiles, StoredNature
from l96run.planning.limits import check_memory
from l96run.planning.observing import Observing, observing
from l96run.storage.destination import NOT_OF_NATURE
from l96run.storage.header import Header
from l96run.streams import stream


@dataclass(frozen=True)
class Plan:
    source: Source
    config: Config
    cycles: int
    burn_in: int
    observing: Observing
    files: InputFiles
    stored: StoredNature | None
    reuses_observations: bool
    table: ObservationTable | None
    start_rows: Array | None
    stored_b: Covariance | None

    @property
    def method(self) -> Method:
        assert self.config.method is not None
        return self.config.method

    @property
    def kind(self) -> str:
        return "nature" if self.config.method is None else "assimilation"

    @cached_property
    def nature_settings(self) -> dict[str, Any]:
        """The settings that decide the truth and the observations."""
        return _of_nature(self.config.settings())

    @cached_property
    def header(self) -> Header:
        settings = self.nature_settings if self.kind == "nature" else self.config.settings()
        used = set(_paths(settings))
        return Header(
            self.kind, settings, {path: digest for path, digest in self.files.digests.items() if path in used}
        )


def plan_assimilation(source: Source, files: InputFiles | None = None) -> Plan:
    with source.locating():
        config = validate(source.with_absolute_paths()) if not source.data.get("sweep") else None
        if config is None:
            raise SettingError("sweep", "a single run would ignore this; use `l96run sweep`, or --set sweep=null")
        if config.method is None:
            raise SettingError("method", "is required; add a line such as 'method: letkf' (see `l96run list`)")
        return _plan(source, config, files or InputFiles())


def plan_nature(source: Source, files: InputFiles | None = None) -> Plan:
    """The rest of the config is checked but not used, so that one file serves both commands."""
    with source.locating():
        config = validate(source.with_absolute_paths())
        if config.observations.file is not None:
            raise SettingError("observations.file", "a nature run simulates its observations; remove this key")
        return _plan(source, config, files or InputFiles(), keep_method=False)


def _plan(source: Source, config: Config, files: InputFiles, keep_method: bool = True) -> Plan:
    stored = table = None
    reuses_observations = False
    if config.nature.file is not None:
        with under("nature.file"):
            stored = files.nature(config.nature.file)
        config, reuses_observations = _with_stored_observations(source, stored)
        _check_stored_nature(config, stored)
    if not keep_method:
        config = config.model_copy(update={"method": None, "sweep": None})
    options, size = config.observations, config.model.size

    if options.file is not None:
        with under("observations.file"):
            table = files.observations(options.file, size, config.interval)
        _settle_table_variance(config, table)
        check_memory(config, table.stations.size)
        positions = table.stations
    else:
        assert options.network is not None
        with under("observations.network"):
            count = options.network.station_count(size)
        check_memory(config, count)
        is_stored = stored is not None and options.network.settings() == _stored_observations(stored).get("network")
        positions = (
            stored.stations if stored and is_stored else options.network.stations(size, stream(config.seed, "network"))
        )

    if config.simulates_truth:
        steps_per_cycle(config.truth_model, config)
    cycles, burn_in = _settle_length(config, stored, table)
    start_rows = _settle_start(config, files) if config.method is not None else None
    stored_b = None
    if isinstance(config.method, StaticMethod) and isinstance(config.method.background, Stored):
        with under("method.background.file"):
            stored_b = files.static_b(config.method.background.file, config.model.state_size)
    return Plan(
        source, config, cycles, burn_in, observing(config, positions, files), files,
        stored, reuses_observations, table, start_rows, stored_b,
    )  # fmt: skip


def steps_per_cycle(truth: Model, config: Config) -> int:
    """For the truth's model, whose step may be finer than the forecast's."""
    model = config.model
    if truth.size != model.size or model.state_size not in (truth.size, truth.state_size):
        raise SettingError(
            "nature.model",
            f"has {truth.state_size} variables on {truth.size} sites, but `model` has {model.state_size} on "
            f"{model.size}; give both the same size",
        )
    steps = round(config.interval / truth.dt)
    if not math.isclose(steps * truth.dt, config.interval, rel_tol=1e-9):
        raise SettingError("nature.model.dt", f"must divide the cycle of {config.interval:g} into whole steps")
    return steps


def _stored_observations(stored: StoredNature) -> dict[str, Any]:
    return _of_nature(stored.file.config)["observations"]


def _with_stored_observations(source: Source, stored: StoredNature) -> tuple[Config, bool]:
    """The config's observation keys laid over the nature file's, and whether that changed nothing."""
    data, theirs = source.with_absolute_paths(), _stored_observations(stored)
    ours = {key: value for key, value in (data.get("observations") or {}).items() if value is not None}
    inherited = theirs if "file" not in ours and "file" not in theirs else {"every": theirs["every"]}
    if "error_covariance" in ours or ("error_covariance" in theirs and set(ours) & set(ERROR_KEYS)):
        inherited = {key: value for key, value in inherited.items() if key not in ERROR_KEYS}
    config = validate(data | {"observations": inherited | ours})
    return config, "file" not in theirs and _of_nature(config.settings())["observations"] == theirs


def _check_stored_nature(config: Config, stored: StoredNature) -> None:
    theirs, path = stored.file.config, stored.file.path
    if (theirs["model"]["size"], stored.initial_truth.size) != (config.model.size, config.model.state_size):
        raise SettingError(
            "nature.file",
            f"{path} has a state of size {stored.initial_truth.size}, but the model's is {config.model.state_size}; "
            "set model.size to match, or make a new nature run",
        )
    dt, every = theirs["model"]["dt"], theirs["observations"]["every"]
    if not math.isclose(dt * every, config.interval, rel_tol=1e-9):
        raise SettingError(
            "nature.file",
            f"{path} has another time step: its cycles are {dt * every:g} apart (dt {dt:g}, every {every}), and these "
            f"{config.interval:g}; set model.dt and observations.every to match, or make a new nature run",
        )


def _settle_table_variance(config: Config, table: ObservationTable) -> None:
    options = config.observations
    has_all_variances = not math.isnan(table.variance.max())
    for key in ("error_variance", "error_covariance"):
        if has_all_variances and getattr(options, key) is not None:
            raise SettingError(
                f"observations.{key}",
                "would be ignored, since the file gives every variance; to overrule those, move it under 'assumed'",
            )
    if not has_all_variances and options.error_covariance is None:
        options.fill("error_variance", 1.0)


def _settle_length(config: Config, stored: StoredNature | None, table: ObservationTable | None) -> tuple[int, int]:
    available = math.inf if stored is None else stored.file.header.completed
    cycles = config.cycles or (table.last_cycle if table else int(max(1, min(DEFAULT_CYCLES, available))))
    if cycles > available:
        raise SettingError(
            "nature.file",
            f"{config.nature.file} is too short, with {available} cycles for the {cycles} asked for; "
            "lower 'cycles', or make a longer nature run",
        )
    burn_in = checked_burn_in(config.burn_in, cycles)
    config.fill("cycles", cycles)
    config.fill("burn_in", burn_in)
    return cycles, burn_in


def _settle_start(config: Config, files: InputFiles) -> Array | None:
    """The rows of initial.file. Also gives initial.variance its default, where it is used."""
    initial, method, n = config.initial, config.method, config.model.state_size
    assert method is not None
    if initial.file is None:
        if config.simulates_truth or config.nature.file:  # Otherwise the climate's variance is used.
            initial.fill("variance", 1.0)
        return None
    with under("initial.file"):
        rows = files.matrix(initial.file, n)
        rows = rows.T if rows.shape == (n, 1) else rows
        if rows.shape[1] != n:
            raise SettingError("", f"{initial.file} has rows of {rows.shape[1]} values; the model needs {n} in each")
        members = method.ensemble_size or (len(rows) if method.carries_covariance else 1)
        if len(rows) not in (1, members):
            wanted = f"one row (the mean) or {members} (method.members)" if members > 1 else "one row, the mean"
            raise SettingError("", f"{initial.file} has {len(rows)} rows; '{method.name}' needs {wanted}")
    if len(rows) == 1 and (method.carries_covariance or method.ensemble_size):
        initial.fill("variance", 1.0)
    elif initial.variance is not None:
        raise SettingError("initial.variance", "would be ignored, since initial.file gives the whole start; remove it")
    return rows


def _of_nature(settings: dict[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in settings.items() if key not in NOT_OF_NATURE}
    return kept | {"observations": {key: value for key, value in kept["observations"].items() if key != "assumed"}}


def _paths(settings: dict[str, Any]) -> list[str]:
    nested = [path for value in settings.values() if isinstance(value, dict) for path in _paths(value)]
    return nested + [value for key, value in settings.items() if key in PATH_KEYS and isinstance(value, str)]
