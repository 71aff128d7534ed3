"""Where the stations are: from a network, the rows of a matrix H, or a file of observations."""

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from l96run.config.schema import Config
from l96run.inputs.layouts.reading import Frame
from l96run.planning.input_files import InputFiles
from l96run.planning.limits import check_memory
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, SettingError, under
from l96run.runtime.streams import stream

if TYPE_CHECKING:
    from l96run.inputs.layouts.observations import ObservationTable


@dataclass(frozen=True)
class Stations:
    positions: Array
    matrix: Array | None = None
    table: "ObservationTable | None" = None


def frame_of(config: Config) -> Frame:
    model = config.model
    return Frame(model.size, model.dt, config.observations.every, model.days_per_time_unit)


def stations_of(config: Config, files: InputFiles, stored: Array | None) -> Stations:
    """`stored` is the positions in a nature file with the same network, which may have had another seed."""
    options, size, described = config.observations, config.model.size, None
    if options.matrix is not None:
        with under("observations.matrix"):
            matrix = _matrix(options.matrix, config, files)
        check_memory(config, len(matrix))
        described = Stations(_centres(matrix, config.model.positions(), size), matrix)
    elif options.network is not None:
        with under("observations.network"):
            count = options.network.station_count(size)
        check_memory(config, count)
        described = Stations(
            options.network.stations(size, stream(config.seed, "network")) if stored is None else stored
        )
    if options.file is None:
        assert described is not None
        return described
    with under("observations.file"):
        wanted = described.positions.size if described else None
        table = files.observations(options.file, frame_of(config), wanted, options.matrix is not None)
    check_memory(config, table.count)
    _settle_variance(config, table)
    return _of_table(config, table, described, files)


def _of_table(config: Config, table: "ObservationTable", described: Stations | None, files: InputFiles) -> Stations:
    assert config.observations.file is not None
    path, size, given = config.observations.file.path, config.model.size, table.stations
    if described is None:
        if table.is_matrix and given is not None and any(np.array_equal(given - k, np.arange(size)) for k in (0, 1)):
            given = None
        positions = np.arange(size) if given is None else given
        if not ((positions >= 0) & (positions < size)).all():
            raise SettingError(
                "observations.file",
                f"{path}: labels its columns {positions.min():g} to {positions.max():g}, but the {size} sites count "
                "from 0; say where the stations are with observations.network",
            )
        if table.is_matrix and given is not None:
            files.say(logging.INFO, f"{path}: its labels place the stations at {_listing(given)}, counting from 0")
        return Stations(positions, None, table)
    if table.is_matrix:
        if given is not None and not any(np.allclose(given - first, described.positions) for first in (0, 1)):
            files.say(
                logging.WARNING,
                f"{path}: labels its columns {_listing(given)}, but the config puts the stations at "
                f"{_listing(described.positions)}, and is followed; to follow the labels, remove observations.network",
            )
        return Stations(described.positions, described.matrix, table)
    assert given is not None
    if described.matrix is None:
        raise SettingError("observations.network", "would be ignored, since 'file' gives each report's site; remove it")
    if (given != np.rint(given)).any():
        raise SettingError("observations.file", f"{path}: beside 'matrix' a site is the number of its row, so whole")
    rows = given.astype(int)
    return Stations(described.positions[rows], described.matrix[rows], table)


def _listing(positions: Array) -> str:
    return ", ".join(f"{position:g}" for position in positions[:4]) + (", ..." if positions.size > 4 else "")


def _matrix(given: str | tuple[tuple[float, ...], ...], config: Config, files: InputFiles) -> Array:
    model = config.model
    if not isinstance(given, str) and len({len(row) for row in given}) != 1:
        raise InputError(f"needs a row of {model.size} numbers for each station")
    matrix = files.matrix(given, model.size) if isinstance(given, str) else np.array(given)
    if matrix.shape[1] not in (model.size, model.state_size):
        advice = "transpose it" if len(matrix) == model.size else "correct it, or model.size"
        raise InputError(f"has rows of {matrix.shape[1]} numbers, but the model has {model.size} sites; {advice}")
    if not matrix.any(axis=1).all():
        raise InputError(f"row {matrix.any(axis=1).argmin()} (from 0) is all zeros, so it observes nothing; remove it")
    return matrix


def _centres(matrix: Array, positions: Array, size: int) -> Array:
    """Of each row's absolute weights, with the ring cut open opposite them."""
    weights, positions = np.abs(matrix), positions[: matrix.shape[1]]
    middle = np.rint(np.angle(weights @ np.exp(2j * np.pi * positions / size)) * size / (2 * np.pi))
    offsets = (positions - middle[:, None] + size / 2) % size - size / 2
    return np.round(middle + np.vecdot(weights, offsets) / weights.sum(axis=1), 12) % size


def _settle_variance(config: Config, table: "ObservationTable") -> None:
    options = config.observations
    has_all_variances = not np.isnan(table.variance.max())
    for key in ("error_variance", "error_covariance"):
        given = getattr(options, key)
        agrees = key == "error_variance" and np.shape(given) in ((), (table.count,)) and given is not None
        agrees = agrees and np.allclose(table.variance, np.full(table.count, given)[table.station], rtol=1e-9, atol=0)
        if has_all_variances and given is not None and not agrees:
            raise SettingError(
                f"observations.{key}",
                "would be ignored, since the file gives every variance; to overrule those, move it under 'assumed'",
            )
    if not has_all_variances and options.error_covariance is None:
        options.fill("error_variance", 1.0)
