"""From a file's sites or coordinates to positions on the model's grid."""

from collections.abc import Mapping

import numpy as np

from l96run.geometry import Grid
from l96run.geometry.grid import written
from l96run.inputs.formats.table import CIRCLE
from l96run.inputs.layouts.reading import Reading
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError


def is_place(role: str) -> bool:
    return role.partition("_")[0] == "site"


def positions_in(reading: Reading, roles: Mapping[str, str], present: Array, grid: Grid) -> Array:
    """Each row's position on the grid. A row that is not `present` may lie off the grid, and gets NaN."""
    table, names = reading.table, [roles[role] for role in sorted(filter(is_place, roles))]
    columns = [table.fields[name].values.ravel() for name in names]
    if len(names) == 1 and table.fields[names[0]].units == CIRCLE:
        return _from_circle(reading, columns[0], present, grid)
    if len(names) == 1 < grid.ndim:
        return _from_site_numbers(reading, columns[0], present, grid)
    if len(names) != grid.ndim:
        raise table.fault(f"gives {len(names)} coordinates, {table.listing(names)}, but the model has a {grid}")
    if grid.ndim > 1:
        reading.understood.append(", ".join(f"'{name}' along axis {axis}" for axis, name in enumerate(names)))
    return _counted_from_0(reading, _in_grid_points(reading, grid.join(columns), present, grid), present, grid)


def _in_grid_points(reading: Reading, given: Array, present: Array, grid: Grid) -> Array:
    steps = reading.options.site_step
    if steps is None and reading.options.first_site is None and _look_like_shares(given[present], grid):
        steps = tuple(1 / (n - (not wraps)) for n, wraps in zip(grid.shape, grid.periodic, strict=True))
        confirmed = f"{steps[0]:.10g}" if len(set(steps)) == 1 else f"[{', '.join(f'{one:.10g}' for one in steps)}]"
        reading.warn(
            f"its sites all lie between 0 and 1, and are taken for shares of the {grid}; 'site_step: {confirmed}' "
            "under 'file' confirms that, and 'site_step: 1' takes them as they are"
        )
    if steps is None:
        return given
    if len(steps) not in (1, grid.ndim):
        raise SettingError("site_step", f"has {len(steps)} values for a {grid}; give one, or one for each axis")
    with np.errstate(all="ignore"):
        points = given / np.array(steps)
        # Single precision must not move a station off its site.
        return np.where(np.abs(points - np.rint(points)) <= 1e-6 * np.abs(points), np.rint(points), points.round(10))


def _look_like_shares(given: Array, grid: Grid) -> bool:
    """Whether the places are shares of the grid: many, and spread between 0 and 1 on a grid that is much longer."""
    is_within = bool(((given >= 0) & (given <= 1)).all())
    return is_within and min(grid.shape) > 3 and np.unique(given).size > 3 and bool(np.ptp(given) >= 0.5)


def _counted_from_0(reading: Reading, site: Array, present: Array, grid: Grid) -> Array:
    first, given = reading.options.first_site, site[present]
    if first is None:
        first = 1 if not grid.contains(given).all() and grid.contains(given - 1).all() else 0
        if not first and (given.min(axis=0) == 1).all() and (given == np.rint(given)).all():
            reading.warn(
                f"its sites run from 1 to {given.max():g}, and are taken to count from 0; if they count from 1, add "
                "'first_site: 1' under 'file', or else 'first_site: 0'"
            )
    reading.understood.append(f"sites count from {first}")
    is_inside = grid.contains(site - first)
    if (outside := present & ~is_inside).any():
        row, size = int(outside.argmax()), " x ".join(map(str, grid.shape))
        keys = "model.size," if grid.ndim == 1 else "the order of the axes in 'columns: {site: [...]}',"
        raise reading.table.fault(
            f"site {written(site[row])} is out of range; the {size} sites count from {first}. "
            f"Correct it, {keys} or 'first_site' or 'site_step' under 'file'",
            row,
        )
    return grid.join([np.where(is_inside, x, np.nan) for x in grid.split(site - first)])


def _from_site_numbers(reading: Reading, site: Array, present: Array, grid: Grid) -> Array:
    """Positions on a grid of several axes, from one column that numbers the sites in C order."""
    reading.refuse("site_step", "numbers the sites, and has no coordinates")
    is_whole = site == np.rint(site)
    if (between := present & ~is_whole).any():
        raise reading.table.fault(
            f"site {site[between.argmax()]:g} is no place on a {grid}; give a column for each axis, as in "
            "'columns: {site: [y, x]}' under 'file'",
            int(between.argmax()),
        )
    flat = _counted_from_0(reading, np.where(is_whole, site, np.nan), present, Grid.ring(grid.size))
    reading.understood.append("sites in C order")
    return _points(flat, grid)


def _points(sites: Array, grid: Grid) -> Array:
    return np.where(np.isnan(sites)[:, None], np.nan, grid.points(np.nan_to_num(sites).astype(int)))


def _from_circle(reading: Reading, share: Array, present: Array, grid: Grid) -> Array:
    table, size = reading.table, grid.size
    for key in ("first_site", "site_step"):
        reading.refuse(key, "gives locations on a circle")
    if (off := ~((share >= 0) & (share <= 1)) & present).any():
        raise table.fault(f"location {share[off.argmax()]:g} is not between 0 and 1", int(off.argmax()))
    variable = table.fields[table.roles["variable"]].values if "variable" in table.roles else np.zeros(share.size)
    if not grid.is_ring and (present & ~(variable > 0)).any():
        raise table.fault(f"gives locations on a circle, but the model has a {grid}; write a table of coordinates")
    with np.errstate(all="ignore"):
        short = np.round(share * size, 10)  # The position that was meant, if it has few digits.
        site = np.where(variable > 0, variable - 1, np.where(short / size == share, short, share * size) % size)
    if (outside := present & (site >= size)).any():
        row = int(outside.argmax())
        raise table.fault(f"observes variable {site[row] + 1:g} of {size}; correct it, or model.size", row)
    site = np.where(site < size, site, np.nan)
    return site if grid.ndim == 1 else _points(site, grid)
