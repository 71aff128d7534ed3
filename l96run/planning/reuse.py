"""One of our own files as `nature.file`: what a config inherits from it, and what must agree."""

import math
from dataclasses import replace
from typing import Any

from l96run.config.observation_options import ERROR_KEYS
from l96run.config.schema import Config, validate
from l96run.config.source import Source
from l96run.planning.input_files import StoredNature
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError
from l96run.storage.destination import NOT_OF_NATURE


def of_nature(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that decide the truth and the observations."""
    kept = {key: value for key, value in settings.items() if key not in NOT_OF_NATURE}
    observing = kept["observations"].items()
    return kept | {"observations": {key: item for key, item in observing if f"observations.{key}" not in NOT_OF_NATURE}}


def _stored_observations(stored: StoredNature) -> dict[str, Any]:
    return of_nature(stored.file.config)["observations"]


def with_stored_observations(source: Source, stored: StoredNature) -> tuple[Config, bool]:
    """The config's observation keys laid over the nature file's, and whether that changed nothing."""
    data, theirs = source.with_absolute_paths(), _stored_observations(stored)
    ours = {key: value for key, value in (data.get("observations") or {}).items() if value is not None}
    inherited = theirs if "file" not in ours and "file" not in theirs else {"every": theirs["every"]}
    if "error_covariance" in ours or ("error_covariance" in theirs and set(ours) & set(ERROR_KEYS)):
        inherited = {key: value for key, value in inherited.items() if key not in ERROR_KEYS}
    if ours.keys() & {"network", "matrix"}:
        inherited = {key: value for key, value in inherited.items() if key not in ("network", "matrix")}
    config = validate(data | {"observations": inherited | ours})
    every = _interval(stored) / config.model.dt
    follows = "every" not in ours or stored.file.shapes["site"][0] > config.model.state_size
    if follows and math.isclose(every, round(every), rel_tol=1e-9) and round(every) != theirs["every"]:
        theirs = theirs | {"every": round(every)}  # The same cycles, in this model's steps.
        config = validate(data | {"observations": inherited | {"every": round(every)} | ours})
    return config, "file" not in theirs and of_nature(config.settings())["observations"] == theirs


def _interval(stored: StoredNature) -> float:
    return stored.file.config["model"]["dt"] * stored.file.config["observations"]["every"]


def fitted_to(config: Config, stored: StoredNature) -> StoredNature:
    """As this model sees it. A two-scale truth keeps its fast variables from a model of the slow ones."""
    model, size = config.model, stored.file.shapes["site"][0]
    if config.nature.model is not None:
        raise SettingError("nature.model", "would be ignored, since nature.file supplies the truth; remove it")
    if stored.file.config["model"]["size"] != model.size or model.state_size not in (model.size, size):
        raise SettingError(
            "nature.file",
            f"{stored.file.path} has a state of size {size}, but the model's is {model.state_size}; "
            "set model.size to match, or make a new nature run",
        )
    if stored.file.header.grid not in (None, model.grid) or stored.file.grid.shape != model.grid.shape:
        problem = f"{stored.file.path} is on a {stored.file.grid}, but the model has another, a {model.grid}"
        raise SettingError("nature.file", f"{problem}; use the model that made it, or make a new nature run")
    _check_interval(config, stored)
    if model.state_size == size:
        return stored
    start = None if stored.initial_truth is None else stored.initial_truth[: model.size]
    return replace(stored, initial_truth=start, width=model.size)


def _check_interval(config: Config, stored: StoredNature) -> None:
    theirs, path = stored.file.config, stored.file.path
    dt, every = theirs["model"]["dt"], theirs["observations"]["every"]
    if not math.isclose(dt * every, config.interval, rel_tol=1e-9):
        raise SettingError(
            "nature.file",
            f"{path} has another time step: its cycles are {dt * every:g} apart (dt {dt:g}, every {every}), and these "
            f"{config.interval:g}; set model.dt and observations.every to match, or make a new nature run",
        )


def same_stations(config: Config, stored: StoredNature) -> Array | None:
    """The file's stations, if its network is the config's."""
    network = config.observations.network
    is_same = network is not None and network.settings() == _stored_observations(stored).get("network")
    return stored.stations if is_same else None
