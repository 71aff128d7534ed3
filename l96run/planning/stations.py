"""Where the stations are: from each type's network or matrix H, or from a file of observations."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from l96run.config.observation_options import Instruments
from l96run.config.schema import Config
from l96run.extension.options import FileOrMatrix
from l96run.geometry import Grid
from l96run.geometry.centres import centres_of
from l96run.geometry.fields import PlacedField
from l96run.geometry.grid import written
from l96run.models import Model, layout_of
from l96run.observations.networks import Variables
from l96run.observations.types import StationTypes, field_of
from l96run.planning.input_files import InputFiles
from l96run.planning.limits import check_memory
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, SettingError, under
from l96run.runtime.streams import stream_of_type

if TYPE_CHECKING:
    from l96run.inputs.layouts.observations import ObservationTable


@dataclass(frozen=True)
class Stations:
    """The stations of all types, in order."""

    positions: Array
    matrix: Array | None
    types: StationTypes
    table: "ObservationTable | None" = None


@dataclass(frozen=True)
class OfOneType:
    field: PlacedField
    positions: Array
    """On `own_grid` of the field. With a matrix, the centres of its rows on the model's grid."""
    matrix: Array | None = None
    """Its columns begin at the state's first variable."""


def own_grid(field: PlacedField, model: Model) -> Grid:
    """The grid on which a field's stations are placed. A field that is off the model's grid is a ring of its own."""
    return model.grid if field.on_grid else Grid.ring(field.size)


def stations_of(config: Config, files: InputFiles, stored: Mapping[str, Array], moves: bool | None = None) -> Stations:
    """The stations that the config describes.

    `stored` has a nature file's positions for types with the same network.
    """
    options = config.observations
    described = [
        _described(config, key, number, files, stored.get(key)) for number, key in enumerate(options.instruments)
    ]
    if options.file is None:
        return _joined(config, [one for one in described if one is not None])
    from l96run.planning.slots import laid_out
    from l96run.planning.typed_table import typed_table

    frame = files.frame(config)
    if options.types is not None:
        table, parts = typed_table(config, described, files, frame)
    else:
        (given,) = described
        with under("observations.file"):
            wanted = len(given.positions) if given else None
            table = files.observations(options.file, frame, wanted, given is not None and given.matrix is not None)
        parts = [_of_table(config, table, given, files)]
    table, parts = laid_out(config, table, parts, moves)
    check_memory(config, table.count)
    stations = replace(_joined(config, parts), table=table)
    for (key, instruments), part in zip(options.instruments.items(), stations.types.parts, strict=True):
        with under(key):
            _settle_variance(instruments, table, part)
    return stations


def _described(config: Config, key: str, number: int, files: InputFiles, stored: Array | None) -> OfOneType | None:
    """The stations of one type, unless the config leaves them to its file."""
    model, options = config.model, config.observations.instruments[key]
    field, network = config.observed_field(options), options.network
    layout = layout_of(model)
    if (
        config.observations.types
        and layout.is_declared
        and len(layout) > 1
        and not (options.observed or options.has_rows)
    ):
        raise SettingError(f"{key}.field", f"is required, since the model has several: {', '.join(layout.names)}")
    columns = field.part if options.observed else slice(0, model.state_size)
    if options.matrix is not None:
        with under(f"{key}.matrix"):
            matrix = _matrix(options.matrix, model, field, columns, files)
        check_memory(config, len(matrix))
    elif isinstance(network, Variables):
        with under(f"{key}.network"):
            chosen = columns.start + network.chosen(field.size, columns.stop - columns.start)
        check_memory(config, len(chosen))
        matrix = np.zeros((len(chosen), model.state_size))
        matrix[np.arange(len(chosen)), chosen] = 1
    elif network is not None:
        grid = own_grid(field, model)
        with under(f"{key}.network"):
            count = network.station_count(grid)
        check_memory(config, count)
        if network.moves(grid) and config.observations.file is not None:
            raise SettingError(f"{key}.network", "moves its stations, but 'file' says where they are; remove it")
        rng = stream_of_type(config.seed, "network", number)
        return OfOneType(field, network.stations(grid, rng) if stored is None else stored)
    else:
        return None
    return OfOneType(field, centres_of(matrix, model.positions(), model.grid), matrix)


def _joined(config: Config, parts: list[OfOneType]) -> Stations:
    """All types' stations as one list. If one type needs a matrix H, all get rows in it."""
    model, options, layout = config.model, config.observations, layout_of(config.model)
    if options.types is None:
        (one,) = parts
        return Stations(one.positions, one.matrix, StationTypes.single(len(one.positions), layout, one.matrix))
    fields = tuple(one.field.name if one.matrix is None else field_of(one.matrix, layout) for one in parts)
    types = StationTypes(tuple(options.types), fields, tuple(len(one.positions) for one in parts))
    check_memory(config, sum(types.counts))
    needs_matrix = [one.matrix is not None or not one.field.on_grid for one in parts]
    if not any(needs_matrix):
        return Stations(np.concatenate([one.positions for one in parts]), None, types)
    for (key, instruments), one in zip(options.instruments.items(), parts, strict=True):
        if instruments.network is not None and instruments.network.moves(own_grid(one.field, model)):
            fixed = types.names[needs_matrix.index(True)]
            problem = (
                f"moves its stations, but type '{fixed}' makes H one fixed matrix; use a network that stands still"
            )
            raise SettingError(f"{key}.network", problem)
    matrix, positions = np.zeros((sum(types.counts), layout.size)), []
    for one, part in zip(parts, types.parts, strict=True):
        rows = matrix[part]
        if one.matrix is not None:
            rows[:, : one.matrix.shape[1]] = one.matrix
        else:
            corners, weights = own_grid(one.field, model).interpolation(one.positions)
            np.add.at(rows, (np.arange(len(rows)), one.field.start + corners), weights)
        is_placed = one.matrix is not None or one.field.on_grid
        positions.append(one.positions if is_placed else centres_of(rows, model.positions(), model.grid))
    return Stations(np.concatenate(positions), matrix, types)


def _of_table(config: Config, table: "ObservationTable", described: OfOneType | None, files: InputFiles) -> OfOneType:
    """The stations of a file of observations, for a config without types."""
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
        return OfOneType(layout_of(config.model)[0], positions)
    if table.is_matrix:
        is_selection = isinstance(config.observations.network, Variables)
        comparable = given is not None and given.shape == described.positions.shape and not is_selection
        if given is not None and comparable and not any(np.allclose(given - k, described.positions) for k in (0, 1)):
            files.say(
                logging.WARNING,
                f"{path}: labels its columns {_listing(given)}, but the config puts the stations at "
                f"{_listing(described.positions)}, and is followed; to follow the labels, remove observations.network",
            )
        return described
    assert given is not None
    if described.matrix is None:
        raise SettingError(
            "observations.network", "would be ignored, since 'file' gives each observation's site; remove it"
        )
    if (given != np.rint(given)).any():
        raise SettingError("observations.file", f"{path}: beside 'matrix' a site is the number of its row, so whole")
    rows = given.astype(int)
    return OfOneType(described.field, described.positions[rows], described.matrix[rows])


def _listing(positions: Array) -> str:
    return ", ".join(map(written, positions[:4])) + (", ..." if len(positions) > 4 else "")


def _matrix(given: FileOrMatrix, model: Model, field: PlacedField, columns: slice, files: InputFiles) -> Array:
    """The checked matrix H of one type. Its rows span the field, or else all the `columns` that it may see."""
    width = field.size
    if isinstance(given, tuple) and len({len(row) for row in given}) != 1:
        raise InputError(f"needs a row of {width} numbers for each station")
    matrix = np.array(given) if isinstance(given, tuple) else files.matrix(given, width, own_grid(field, model))
    if matrix.shape[1] not in (width, columns.stop - columns.start):
        advice = "transpose it" if len(matrix) == width else "correct it, or model.size"
        if matrix.shape[1] == model.state_size:
            advice = "for weights on the whole state, remove 'field'"
        raise InputError(f"has rows of {matrix.shape[1]} numbers, but the model has {width} sites; {advice}")
    if not matrix.any(axis=1).all():
        raise InputError(f"row {matrix.any(axis=1).argmin()} (from 0) is all zeros, so it observes nothing; remove it")
    return np.pad(matrix, ((0, 0), (columns.start, 0)))


def _settle_variance(options: Instruments, table: "ObservationTable", stations: slice) -> None:
    own, count = table.entries_of(stations), stations.stop - stations.start
    variance, station = table.variance[own], table.station[own] - stations.start
    has_all_variances = variance.size > 0 and not np.isnan(variance.max())
    for key in ("error_variance", "error_covariance"):
        given = getattr(options, key)
        agrees = key == "error_variance" and np.shape(given) in ((), (count,)) and given is not None
        agrees = agrees and np.allclose(variance, np.full(count, given)[station], rtol=1e-9, atol=0)
        if has_all_variances and given is not None and not agrees:
            raise SettingError(
                key, "would be ignored, since the file gives every variance; to overrule those, move it under 'assumed'"
            )
    if not has_all_variances and options.error_covariance is None:
        options.fill("error_variance", 1.0)
