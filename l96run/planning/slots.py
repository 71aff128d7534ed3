"""A table whose places seldom recur, held a cycle at a time, so that it costs what it holds."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from l96run.config.schema import Config
from l96run.inputs.layouts.observations import ObservationTable
from l96run.planning.stations import OfOneType
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError

# A column for each place is what releases have stored, so it stays for as long as it is cheap.
_CHEAP_CELLS = 2**18
_CHEAP_RATIO = 30


@dataclass(frozen=True)
class SlottedTable(ObservationTable):
    """`station` numbers the observations within their cycle, and `stations` are of no particular cycle."""

    position: Array

    def block(self, first: int, count: int) -> dict[str, Array]:
        part = slice(*np.searchsorted(self.cycle, [first + 1, first + count + 1]))
        positions = np.full((count, self.count, *self.position.shape[1:]), np.nan)
        positions[self.cycle[part] - first - 1, self.station[part]] = self.position[part]
        return super().block(first, count) | {"position": positions}


def laid_out(
    config: Config, table: ObservationTable, parts: list[OfOneType], moves: bool | None
) -> tuple[ObservationTable, list[OfOneType]]:
    """The table and each type's stations, either fixed or renumbered in each cycle. `moves` overrules the config."""
    wanted = config.output.by_station
    has_places = not table.is_matrix and all(
        one.matrix is None and one.network is None and config.observed_field(one).on_grid
        for one in config.observations.instruments.values()
    )
    if moves is None and wanted is False:
        if not has_places:
            raise SettingError("output.by_station", "false needs a file with a row for each observation and its place")
        if key := _key_by_station(config):
            raise SettingError(key, "goes by station, but output.by_station is false; remove one of them")
    if moves is None:
        moves = _is_wasteful(config, table) and not _key_by_station(config) if wanted is None else not wanted
    return _in_slots(table, parts) if moves and has_places else (table, parts)


def _is_wasteful(config: Config, table: ObservationTable) -> bool:
    is_sparse = table.count > max(config.model.size, _CHEAP_RATIO * table.most_in_a_cycle)
    return is_sparse and table.count * table.last_cycle > _CHEAP_CELLS


def _key_by_station(config: Config) -> str | None:
    """A setting that tells the stations apart, if there is one."""
    blocks: dict[str, Any] = {"observations": config.observations} | config.observations.instruments
    blocks |= {f"{key}.assumed": options.assumed for key, options in blocks.items()}
    blocks |= {f"robust.{index}": update for index, update in enumerate(config.robust)}
    for name, block in blocks.items():
        for key, value in block:
            if isinstance(value, tuple) or (key == "error_covariance" and value is not None):
                return f"{name}.{key}"
    return None


def _in_slots(table: ObservationTable, parts: list[OfOneType]) -> tuple[SlottedTable, list[OfOneType]]:
    """Number the observations within each cycle. A type gets as many slots as it has in its fullest cycle."""
    order = np.lexsort([table.station, table.cycle])  # A serial filter takes them in the same order either way.
    cycle, station = table.cycle[order], table.station[order]
    kind = np.repeat(np.arange(len(parts)), [len(one.positions) for one in parts])[station]
    slot, count, slotted = np.empty(cycle.size, np.int64), 0, []
    for number, one in enumerate(parts):
        own = cycle[kind == number]
        rank = np.arange(own.size) - np.searchsorted(own, own)
        slot[kind == number], slots = count + rank, int(rank.max(initial=0)) + 1
        slotted.append(replace(one, positions=one.positions[np.arange(slots) * len(one.positions) // slots]))
        count += slots
    changed: dict[str, Any] = {
        "stations": np.concatenate([one.positions for one in slotted]),
        "count": count,
        "cycle": cycle,
        "station": slot,
        "value": table.value[order],
        "variance": table.variance[order],
        "position": np.concatenate([one.positions for one in parts])[station],
    }
    return SlottedTable(**({one.name: getattr(table, one.name) for one in fields(table)} | changed)), slotted
