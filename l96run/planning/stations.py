"""Where the stations are: from a network, the rows of a matrix H, or a file of observations."""

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from l96run.config.schema import Config
from l96run.extension.options import FileOrMatrix
from l96run.geometry.centres import centres_of
from l96run.geometry.grid import written
from l96run.observations.networks import Variables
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


def stations_of(config: Config, files: InputFiles, stored: Array | None, moves: bool | None = None) -> Stations:
    """`stored` is the positions in a nature file with the same network, which may have had another seed."""
    options, model, network = config.observations, config.model, config.observations.network
    described = matrix = None
    if options.matrix is not None:
        with under("observations.matrix"):
            matrix = _matrix(options.matrix, config, files)
        check_memory(config, len(matrix))
    elif isinstance(network, Variables):
        matrix = _selection(config, network)
    elif network is not None:
        with under("observations.network"):
            count = network.station_count(model.grid)
        check_memory(config, count)
        if network.moves(model.grid) and options.file is not None:
            raise SettingError("observations.network", "moves its stations, but 'file' says where they are; remove it")
        described = Stations(network.stations(model.grid, stream(config.seed, "network")) if stored is None else stored)
    if matrix is not None:
        described = Stations(centres_of(matrix, model.positions(), model.grid), matrix)
    if options.file is None:
        assert described is not None
        return described
    frame = files.frame(config)
    with under("observations.file"):
        wanted = len(described.positions) if described else None
        table = files.observations(options.file, frame, wanted, matrix is not None)
    from l96run.planning.slots import laid_out

    table = laid_out(config, table, moves)
    check_memory(config, table.count)
    _settle_variance(config, table)
    return _of_table(config, table, described, files)


def _of_table(config: Config, table: "ObservationTable", described: Stations | None, files: InputFiles) -> Stations:
    assert config.observations.file is not None
    path, grid, given = config.observations.file.path, config.model.grid, table.stations
    if described is None:
        counts_sites = given is not None and any(np.array_equal(given - k, np.arange(grid.size)) for k in (0, 1))
        if table.is_matrix and counts_sites:
            given = None
        positions = grid.points() if given is None else given
        if positions.ndim < min(grid.ndim, 2) or not grid.contains(positions).all():
            raise SettingError(
                "observations.file",
                f"{path}: labels its columns {positions.min():g} to {positions.max():g}, but on the {grid} positions "
                f"count from 0 and are {grid.limits}; say where the stations are with observations.network",
            )
        if table.is_matrix and given is not None:
            files.say(logging.INFO, f"{path}: its labels place the stations at {_listing(given)}, counting from 0")
        return Stations(positions, None, table)
    if table.is_matrix:
        is_selection = isinstance(config.observations.network, Variables)
        comparable = given is not None and given.shape == described.positions.shape and not is_selection
        if given is not None and comparable and not any(np.allclose(given - k, described.positions) for k in (0, 1)):
            files.say(
                logging.WARNING,
                f"{path}: labels its columns {_listing(given)}, but the config puts the stations at "
                f"{_listing(described.positions)}, and is followed; to follow the labels, remove observations.network",
            )
        return Stations(described.positions, described.matrix, table)
    assert given is not None
    if described.matrix is None:
        raise SettingError(
            "observations.network", "would be ignored, since 'file' gives each observation's site; remove it"
        )
    if (given != np.rint(given)).any():
        raise SettingError("observations.file", f"{path}: beside 'matrix' a site is the number of its row, so whole")
    rows = given.astype(int)
    return Stations(described.positions[rows], described.matrix[rows], table)


def _listing(positions: Array) -> str:
    return ", ".join(map(written, positions[:4])) + (", ..." if len(positions) > 4 else "")


def _matrix(given: FileOrMatrix, config: Config, files: InputFiles) -> Array:
    model = config.model
    if isinstance(given, tuple) and len({len(row) for row in given}) != 1:
        raise InputError(f"needs a row of {model.size} numbers for each station")
    matrix = np.array(given) if isinstance(given, tuple) else files.matrix(given, model.size, model.grid)
    if matrix.shape[1] not in (model.size, model.state_size):
        advice = "transpose it" if len(matrix) == model.size else "correct it, or model.size"
        raise InputError(f"has rows of {matrix.shape[1]} numbers, but the model has {model.size} sites; {advice}")
    if not matrix.any(axis=1).all():
        raise InputError(f"row {matrix.any(axis=1).argmin()} (from 0) is all zeros, so it observes nothing; remove it")
    return matrix


def _selection(config: Config, network: Variables) -> Array:
    """The matrix H that picks the network's variables."""
    model = config.model
    with under("observations.network"):
        chosen = network.chosen(model.size, model.state_size)
    check_memory(config, len(chosen))
    matrix = np.zeros((len(chosen), model.state_size))
    matrix[np.arange(len(chosen)), chosen] = 1
    return matrix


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
