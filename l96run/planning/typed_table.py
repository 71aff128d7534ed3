"""A file of observations beside `observations.types`: which of its stations are of which type."""

import logging
from dataclasses import replace

import numpy as np

from l96run.config.schema import Config
from l96run.geometry import Grid
from l96run.geometry.grid import written
from l96run.inputs.layouts.observations import ObservationTable
from l96run.inputs.layouts.reading import Frame
from l96run.inputs.layouts.row_types import WantedType
from l96run.planning.input_files import InputFiles
from l96run.planning.stations import OfOneType, own_grid
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError, under

_SAME_PLACE = 1e-6
"""As a share of the grid's length. A file may hold positions in single precision."""


def typed_table(
    config: Config, described: list[OfOneType | None], files: InputFiles, frame: Frame
) -> tuple[ObservationTable, list[OfOneType]]:
    """The table, with its stations numbered through the types, and the stations of each type.

    A type that describes no stations has one at every site in a matrix, and those of its own rows in a long table.
    """
    options, model = config.observations, config.model
    assert options.file is not None and options.types is not None
    parts, wanted = [], []
    for (name, instruments), one in zip(options.types.items(), described, strict=True):
        field = config.observed_field(instruments)
        parts.append(one or OfOneType(field, own_grid(field, model).points()))
        count = len(parts[-1].positions)
        wanted.append(WantedType(name, own_grid(field, model) if parts[-1].matrix is None else Grid.ring(count), count))
    with under("observations.file"):
        table = files.observations(options.file, frame, sum(one.count for one in wanted), False, tuple(wanted))
    if table.sites_by_type is None:
        return table, parts

    numbers: list[Array] = []
    for k, (kind, sites) in enumerate(zip(wanted, table.sites_by_type, strict=True)):
        with under(f"observations.types.{kind.name}"):
            if described[k] is None and not len(sites):
                raise SettingError("", f"{options.file.path} has no observation of this type; remove it")
            if described[k] is None:
                parts[k], own = replace(parts[k], positions=sites), np.arange(len(sites))
            else:
                own = _among_described(sites, parts[k], kind.grid, options.file.path)
        if not len(sites):
            files.say(logging.WARNING, f"{options.file.path}: has no observation of the type '{kind.name}'")
        numbers.append(sum(len(earlier.positions) for earlier in parts[:k]) + own)
    count = sum(len(one.positions) for one in parts)
    return replace(table, count=count, station=np.concatenate(numbers)[table.station]), parts


def _among_described(sites: Array, described: OfOneType, grid: Grid, path: str) -> Array:
    """For each of a file's stations, the number of the config's station at its site, or of that row of the matrix."""
    key, known = ("network", described.positions) if described.matrix is None else ("matrix", grid.points())
    tolerance = _SAME_PLACE * max(grid.shape)
    near = grid.within_reach(sites, known, tolerance) if len(sites) else np.zeros((0, 1), np.int64)
    distance = grid.distance(sites[:, None], known[near])
    is_unknown = distance.min(axis=1, initial=np.inf) > tolerance
    advice = "remove this key, and the file places the stations" if key == "network" else "a site is a row's number"
    if is_unknown.any():
        site = written(sites[is_unknown.argmax()])
        raise SettingError(key, f"has no station at site {site}, which {path} observes; {advice}")
    numbers = near[np.arange(len(sites)), distance.argmin(axis=1)]
    if (is_twice := np.bincount(numbers)[numbers] > 1).any():
        site = written(sites[is_twice.argmax()])
        raise SettingError(key, f"has one station at site {site}, which {path} observes twice in a cycle; {advice}")
    return numbers
