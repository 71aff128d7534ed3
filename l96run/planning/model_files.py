"""The files that a model's keys name, read and checked: a linear model's matrix, a whole Q, and the input series."""

import logging
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from l96run.config.data_file import DataFile, as_file_block
from l96run.config.schema import Config, setting_error
from l96run.extension.options import Matrix
from l96run.models import Model
from l96run.models.moment import InputSeries
from l96run.planning.input_files import InputFiles
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, SettingError, suggestion, under


def models_of(config: Config) -> list[tuple[str, Model]]:
    """The forecast model and any separate model of the truth, each with its dotted key."""
    return [(key, one) for key, one in (("model", config.model), ("nature.model", config.nature.model)) if one]


def settle_models(config: Config, files: InputFiles) -> None:
    for key, model in models_of(config):
        if not isinstance(matrix := model.usual_value("matrix"), tuple | None):
            with under(f"{key}.matrix"):
                rows = files.square(matrix)
            with under(key):
                model.take_matrix(rows)  # type: ignore[attr-defined]
        if (noise := model.noise_key) and model.scalar_noise is None:
            with under(f"{key}.{noise}"):
                Q = files.covariance(getattr(model, noise), model.state_size, "variable", model.grid)
            model.take_noise_covariance(Q)
        if inputs := model.usual_value("inputs"):
            _check_names(f"{key}.inputs", model)
            model.from_files["inputs"] = {name: _series(key, name, model, config, files) for name in inputs}


def _check_names(key: str, model: Model) -> None:
    if "inputs" not in model.asks_for:
        cure = f"add the argument 'inputs' to its {model.defining_name}" if model.is_own else "remove this key"
        raise SettingError(key, f"would be ignored, since '{model.name}' takes no inputs; {cure}")
    for name in model.inputs or () if not model.is_own else ():
        if name not in model.input_widths:
            raise SettingError(f"{key}.{name}", f"unknown input; {suggestion(name, model.input_widths)}")


def _series(key: str, name: str, model: Model, config: Config, files: InputFiles) -> InputSeries:
    assert model.inputs is not None
    key, given = f"{key}.inputs.{name}", model.inputs[name]
    with under(key):
        values, times = _read(key, given, config, files, name, model.input_widths.get(name))
    # A truth with finer steps is driven by the same rows for the same time.
    is_shared = (config.model.usual_value("inputs") or {}).get(name) == given
    dt = config.model.dt if is_shared else model.dt
    if times is not None and times[0] > 1e-6 * dt:
        files.say(
            logging.WARNING,
            f"{key}: begins at time {times[0]:g}, so its first row holds until then; if that is the start of the run, "
            "add 'first_cycle: 0' beside its path",
        )
    return InputSeries(np.ascontiguousarray(values[:, 0] if values.shape[1] == 1 else values), times, dt)


def _read(
    key: str, given: Any, config: Config, files: InputFiles, name: str, width: int | None
) -> tuple[Array, Array | None]:
    try:
        if not isinstance(given, list | tuple):
            return files.series(key, DataFile.model_validate(as_file_block(given)), config, name, width)
        rows = TypeAdapter(Matrix).validate_python([row if isinstance(row, list | tuple) else [row] for row in given])
    except ValidationError as failure:
        raise setting_error(failure) from None
    if len({len(row) for row in rows}) != 1 or not rows[0] or (width and len(rows[0]) not in (1, width)):
        raise InputError(f"needs a value, or a row of {width or 'equally many'}, for each step; or give a file")
    return np.array(rows), None
