"""One of our own files as `nature.file`: what a config inherits from it, and what must agree."""

import math
from dataclasses import replace
from typing import Any

from l96run.config.observation_options import ERROR_KEYS, Observations, instruments_in, without_keys
from l96run.config.schema import Config, validate
from l96run.config.source import Source
from l96run.models import layout_of
from l96run.planning.input_files import StoredNature
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError
from l96run.storage.destination import is_of_nature


def of_nature(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that decide the truth and the observations."""
    kept = {key: value for key, value in settings.items() if is_of_nature(key)}
    others = [key for key in Observations.model_fields if not is_of_nature(f"observations.{key}")]
    return kept | {"observations": without_keys(kept["observations"], others)}


def _stored_observations(stored: StoredNature) -> dict[str, Any]:
    return of_nature(stored.file.config)["observations"]


def with_stored_observations(source: Source, stored: StoredNature) -> tuple[Config, bool]:
    """The config's observation keys laid over the nature file's, and whether that changed nothing."""
    data, theirs = source.with_absolute_paths(), _stored_observations(stored)
    ours = _given(data.get("observations"))
    is_simulated = "file" not in ours and "file" not in theirs
    merged = _laid_over(theirs if is_simulated else {"every": theirs["every"]}, ours)
    config = validate(data | {"observations": merged})
    is_uneven = config.observations.is_uneven or stored.file.header.has_uneven_cycles
    every = stored.file.timeline.interval / config.model.dt
    follows = "every" not in ours or stored.file.shapes["site"][0] > config.model.state_size
    if (
        follows
        and not is_uneven
        and math.isclose(every, round(every), rel_tol=1e-9)
        and round(every) != theirs["every"]
    ):
        theirs = theirs | {"every": round(every)}  # The same cycles, in this model's steps.
        config = validate(data | {"observations": merged | {"every": ours.get("every", round(every))}})
    final = of_nature(config.settings())["observations"]
    return config, "file" not in theirs and final == theirs and [*instruments_in(final)] == [*instruments_in(theirs)]


def _given(block: Any) -> dict[str, Any]:
    return {key: value for key, value in (block or {}).items() if value is not None}


def _laid_over(theirs: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
    """The nature file's settings, overridden by the config's.

    A key also removes any that would contradict it. Types are matched by name; if the config gives one a field, only
    its own types are kept.
    """
    if isinstance(types := ours.get("types"), dict):
        known = theirs.get("types", {})
        laid = {
            name: _laid_over(known[name], _given(one)) if name in known and isinstance(one, dict | None) else one
            for name, one in types.items()
        }
        lists_all = any(isinstance(one, dict) and "field" in one for one in types.values())
        return {"every": theirs["every"]} | ours | {"types": laid if lists_all else known | laid}
    if "error_covariance" in ours or ("error_covariance" in theirs and set(ours) & set(ERROR_KEYS)):
        theirs = without_keys(theirs, ERROR_KEYS)
    if ours.keys() & {"network", "matrix"}:
        theirs = without_keys(theirs, ("network", "matrix"))
    return theirs | ours


def fitted_to(config: Config, stored: StoredNature) -> StoredNature:
    """The stored nature run, cut to this model's variables: a one-scale model sees only a truth's slow ones."""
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
    _check_fields(config, stored)
    _check_interval(config, stored)
    if model.state_size == size:
        return stored
    start = None if stored.initial_truth is None else stored.initial_truth[: model.size]
    return replace(stored, initial_truth=start, width=model.size)


def _check_fields(config: Config, stored: StoredNature) -> None:
    ours, theirs = layout_of(config.model), stored.file.layout
    for own, other in zip(ours, theirs, strict=False) if ours.is_declared and theirs.is_declared else ():
        if own.label != other.label:
            problem = f"{stored.file.path} has the field {other.label} where the model has {own.label}"
            raise SettingError("nature.file", f"{problem}; use the model that made it, or make a new nature run")


def _check_interval(config: Config, stored: StoredNature) -> None:
    theirs, path = stored.file.config, stored.file.path
    if config.observations.is_uneven:
        return
    if stored.file.header.has_uneven_cycles:
        raise SettingError("observations.every", f"{path} has uneven cycles; remove this key, or set it to any")
    dt, every = theirs["model"]["dt"], theirs["observations"]["every"]
    if not math.isclose(dt * every, config.interval, rel_tol=1e-9):
        raise SettingError(
            "nature.file",
            f"{path} has another time step: its cycles are {dt * every:g} apart (dt {dt:g}, every {every}), and these "
            f"{config.interval:g}; set model.dt and observations.every to match, or make a new nature run",
        )


def same_stations(config: Config, stored: StoredNature) -> dict[str, Array]:
    """By key, the file's stations of each type whose network is the config's, and stands on the model's grid."""
    theirs, types, found = instruments_in(_stored_observations(stored)), stored.file.types, {}
    for key, part, field in zip(theirs, types.parts, types.fields, strict=True):
        ours = config.observations.instruments.get(key)
        if ours is None or ours.network is None or stored.stations is None or field is None:
            continue
        is_on_grid = config.observed_field(ours).on_grid and stored.file.layout[field].on_grid
        if is_on_grid and ours.network.settings() == theirs[key].get("network"):
            found[key] = stored.stations[part]
    return found
