"""Where a run's observations are, whether or not its stations move."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from l96run.plots.run import Run
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named


class Observed(NamedTuple):
    """Arrays with an item for each observation. What the file does not store is NaN."""

    row: Array
    """The observation's row, counted from the first that was asked for."""
    position: Array
    value: Array
    deviation: Array
    """The assumed standard deviation of its error."""
    qc_flag: Array


class StationPlaces:
    def __init__(self, run: Run) -> None:
        self._run, self._stored = run, run.stored
        types = run.station_types
        self.see_the_state = types.per_station(run.are_direct)
        """For each station, whether it reports a value of the state, and so can be drawn on it."""
        self.of_field = types.per_station([field == run.field.name for field in types.fields])
        self._bias = run.stored.assumed_bias if run.is_ours else np.zeros(run.size)
        self.move = run.is_ours and run.stored.moves

    @cached_property
    def withheld(self) -> Array:
        """For each station, whether the run only monitored it, from first to last."""
        numbers = self._stored.config.get("observations", {}).get("withhold") or ()
        return np.isin(np.arange(self.of_field.size), [one for one in numbers if isinstance(one, int)])

    @cached_property
    def variables(self) -> Array:
        """For each fixed station, the one site of the run's field that it observes; otherwise NaN."""
        run, stored = self._run, self._stored
        if not run.is_ours:
            return np.arange(run.size, dtype=float)
        if "observation_matrix" in stored:
            H = stored["observation_matrix"]
            own = H[:, run.field.part]
            return np.where(((H != 0).sum(axis=1) == 1) & (own.sum(axis=1) == 1), own.argmax(axis=1), np.nan)
        return self._sites_at(self.positions(slice(0, 1))[0])

    def positions(self, rows: slice) -> Array:
        """[row, station] on the grid. NaN for an empty slot, another field's station or a matrix's mixture."""
        run, stored = self._run, self._stored
        if not run.is_ours or "observation_matrix" in stored or (self.move and "position" not in stored):
            sites = np.full(stored.shapes["station"], np.nan) if self.move else self.variables
            found = run.grid.points(np.nan_to_num(sites).astype(int))[None]
            found[:, np.isnan(sites)] = np.nan
        else:
            found = stored.read("position", rows) if self.move else np.array(stored.positions, float)[None]
            if not run.field.on_grid:
                found = found.reshape(*found.shape[:2], -1)[..., 0]
            found[:, ~self.of_field] = np.nan
        return np.broadcast_to(found, (self._count(rows), *found.shape[1:]))

    def observations(self, rows: slice, site: int | None = None, on_state: bool = False) -> Observed:
        """The observations of the run's field. `on_state` keeps the direct ones, and `site` the direct ones there."""
        positions = self.positions(rows)
        wanted = np.full(positions.shape[:2], "observation" in self._run) & np.isfinite(self._run.along(positions))
        if on_state or site is not None:
            wanted &= self.see_the_state
        if site is not None:
            wanted &= (self._sites_at(positions) if self.move else self.variables) == site
        columns = np.flatnonzero(wanted.any(axis=0))
        values = self.values(rows, columns)
        found = wanted[:, columns] & np.isfinite(values)
        variance, flags = (self.read(name, rows, columns)[found] for name in ("r", "qc_flag"))
        return Observed(found.nonzero()[0], positions[:, columns][found], values[found], np.sqrt(variance), flags)

    def values(self, rows: slice, columns: Array) -> Array:
        """The observed values [row, station], less their assumed bias."""
        return self.read("observation", rows, columns) - self._bias[columns]

    def read(self, name: str, rows: slice, columns: Array) -> Array:
        """A dataset at these rows and stations, or NaN if the file lacks it."""
        if columns.size and name in self._run:
            return self._stored.read(name, (rows, columns))
        return np.full((self._count(rows), columns.size), np.nan)

    def require_fixed(self, subject: str) -> None:
        if self.move:
            advice = f"{named('kind', 'influence')} shows each observation where it was"
            raise InputError(f"{self._stored.path}: its stations move, and {subject} needs fixed ones; {advice}")

    def observed_site(self) -> int:
        """The run's usual site, or the nearest to it whose value a fixed station observes."""
        run = self._run
        sites = np.zeros(0) if self.move else self.variables[self.variables < run.size]
        if not sites.size:
            return run.site(None)
        points = run.grid.points(np.append(sites, run.site(None)).astype(int))
        return int(sites[run.grid.distance(points[:-1], points[-1]).argmin()])

    def _sites_at(self, positions: Array) -> Array:
        sites, is_whole = np.zeros(()), np.ones((), bool)
        for x, length in zip(self._run.grid.split(positions), self._run.grid.shape, strict=True):
            sites, is_whole = sites * length + x, is_whole & (x == np.rint(x))
        return np.where(is_whole, sites, np.nan)

    def _count(self, rows: slice) -> int:
        return len(range(self._stored.rows)[rows])
