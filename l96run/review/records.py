"""A result of ours as a record of innovations, with what the verdict may know of each type."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from l96run.config.assumed_errors import AssumedErrors
from l96run.config.observation_options import instruments_in
from l96run.geometry import Grid
from l96run.geometry.grid import written
from l96run.innovations.curve import in_order
from l96run.innovations.record import ObservationType, Record, pieces_of_blocks, places_of
from l96run.innovations.statistics import TypeStatistics
from l96run.innovations.sums import Sums
from l96run.innovations.terms import AT_STATIONS
from l96run.observations.error_laws import TruncatedErrors
from l96run.runtime.arrays import Array, Block, ratio
from l96run.storage.header import BLEW_UP
from l96run.storage.reader import StoredFile
from l96run.verdict.network import UsedNetwork
from l96run.verdict.setup import Setup

DATASETS = (*AT_STATIONS, "influence", "qc_flag", "window_end", "position")


def record_of(stored: StoredFile) -> Record:
    """A config without `types` has the one type `all`, as a table without them has."""
    positions, types = stored.positions, stored.types
    numbers = [np.arange(part.start, part.stop) for part in types.parts]
    columns = [own if positions is None else own[in_order(places_of(positions[own]))] for own in numbers]

    def kind(name: str, own: Array) -> ObservationType:
        if positions is None:
            return ObservationType(name, None, str)
        return ObservationType(name, own, lambda column: _station_name(positions[own[column]], int(own[column])))

    kinds = list(map(kind, types.names if types.is_declared else ["all"], columns))
    return Record(stored.header.completed, kinds, lambda: pieces_of_blocks(_blocks(stored), columns))


def _station_name(place: Array, number: int) -> str:
    """A station's name for a message: its position, and its number in a config if that differs."""
    if np.ndim(place):
        return f"station {number} at {written(place)}"
    return f"station {place:g}" + f" (number {number})" * bool(place != number)


def _fields_seen(stored: StoredFile) -> list[str | None]:
    """For each type of stations that move: the field whose values it reports unchanged, if it does."""
    blocks = instruments_in(stored.config["observations"]).values()
    operators = ((one.get("assumed") or {}).get("operator") or one["operator"] for one in blocks)
    pairs = zip(stored.types.fields, operators, strict=True)
    return [field if stored.moves and operator["name"] == "identity" else None for field, operator in pairs]


def _blocks(stored: StoredFile) -> Iterator[Block]:
    """The result's blocks, with the previous increment at each place to which a station has moved."""
    seen, last = _fields_seen(stored), np.full((1, stored.shapes["site"][0]), np.nan)
    for block in stored.blocks([*DATASETS, *["analysis", "background"] * any(seen)], last=stored.header.completed):
        if any(seen):
            increments, last = np.split(np.concatenate([last, block.pop("analysis") - block.pop("background")]), [-1])
            earlier = block["earlier_increment"] = np.full(block["omb"].shape, np.nan)
            for field, part in zip(seen, stored.types.parts, strict=True):
                if field:
                    own = increments[:, stored.layout[field].part]
                    earlier[:, part] = at_places(own, stored.grid, block["position"][:, part])
        yield block


def at_places(fields: Array, grid: Grid, positions: Array) -> Array:
    """Each cycle's field at that cycle's positions."""
    corners, weights = grid.interpolation(np.nan_to_num(np.concatenate(positions)))
    cycles = np.arange(len(fields)).repeat(positions.shape[1])
    return (weights * fields[cycles, corners]).sum(axis=0).reshape(positions.shape[:2])


def _is_truncated(instruments: Mapping[str, Any]) -> bool:
    laws = (block.get("error_distribution") or {} for block in (instruments, instruments.get("assumed") or {}))
    return any(law.get("name") == TruncatedErrors.name for law in laws)


def setups_of(stored: StoredFile, types: list[TypeStatistics], run: Sums, steady_r: Array | None) -> list[Setup]:
    """The Setup of each type. `steady_r` is each station's R, if that stayed the same throughout the run."""
    numbers = [np.arange(part.start, part.stop) for part in stored.types.parts]
    used = [
        own if one.kind.stations is None else one.kind.stations[one.reports > 0]
        for one, own in zip(types, numbers, strict=True)
    ]
    grid, positions = stored.grid, stored.positions
    all_stations, correlation = UsedNetwork(grid, positions, np.concatenate(used)), None
    if "r_correlation" in stored and positions is not None:
        correlation = stored["r_correlation"]
    shares = np.zeros((2, *stored.shapes["station"]))
    for block in stored.blocks(["r_share"]):
        shares += np.nansum(block["r_share"], axis=0), np.isfinite(block["r_share"]).sum(axis=0)
    return [
        Setup(
            stored.config,
            stored.declared,
            AssumedErrors.of(stored.config["observations"], own, name, None if steady_r is None else steady_r[own]),
            UsedNetwork(grid, positions, heard),
            all_stations,
            0.0 if correlation is None or heard.size < 2 else float(correlation[heard[1:], heard[:-1]].mean()),
            stored.status == BLEW_UP,
            bool(field),
            run,
            _is_truncated(block),
            float(np.nan_to_num(ratio(*shares[:, own].sum(axis=1)), nan=1)),
        )
        for name, own, heard, field, block in zip(
            stored.types.names,
            numbers,
            used,
            _fields_seen(stored),
            instruments_in(stored.config["observations"]).values(),
            strict=True,
        )
    ]
