"""The record of innovations, which our results and other systems' files both become. It is read in pieces."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from l96run.innovations.curve import in_order
from l96run.innovations.mask import counted
from l96run.runtime.arrays import Array, Block


@dataclass(frozen=True, eq=False)
class ObservationType:
    """Observations that are judged together. In a piece, its columns are in order in space."""

    name: str
    stations: Array | None
    """The number of each column's station. It is None if a column is only a slot, at a new place in each cycle."""
    station_name: Callable[[int], str]
    """The words for a column's station, such as 'station 7'."""
    is_assimilated: bool = True


@dataclass(frozen=True, eq=False)
class Piece:
    """Some cycles of one type. `piece["omb"]` is [cycle, column], with NaN where no observation counts.

    It may hold `observation`, `omb`, `oma`, `amb`, `r`, `hbh`, `hah`, `influence`, `qc_flag`, `observation_error`,
    `window_end`, places and dates. What it lacks reads as NaN.
    """

    cycles: Array
    """Their numbers, from 0. Each has an observation that counts."""
    is_counted: Array
    values: Block

    @classmethod
    def of(cls, cycles: Array, values: Block, is_counted: Array) -> "Piece":
        if not is_counted.all():
            rows = is_counted.any(axis=1)
            values = {name: np.where(is_counted, one, np.nan)[rows] for name, one in values.items()}
            cycles, is_counted = cycles[rows], is_counted[rows]
        return cls(cycles, is_counted, values)

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def __getitem__(self, name: str) -> Array:
        return np.broadcast_to(self.values.get(name, np.nan), self.is_counted.shape)

    def blocks_in_space(self, count: int) -> Array:
        """For each observation, which of so many compact blocks of equal number it lies in."""
        ranks = np.cumsum(self.is_counted, axis=1)
        return (ranks - 1).clip(0) * count // ranks[:, -1:]


@dataclass(frozen=True, eq=False)
class Record:
    cycles: int
    types: list[ObservationType]
    pieces: Callable[[], Iterator[dict[int, Piece]]]
    """Reads it from the start: for one stretch of cycles after another, each type's piece by the type's number."""

    def until(self, cycles: int) -> "Record":
        """The record of its first `cycles` cycles."""

        def pieces() -> Iterator[dict[int, Piece]]:
            for some in self.pieces():
                cut = {
                    k: Piece.of(p.cycles, p.values, p.is_counted & (p.cycles < cycles)[:, None])
                    for k, p in some.items()
                }
                yield {number: piece for number, piece in cut.items() if piece.cycles.size}

        return Record(cycles, self.types, pieces) if cycles < self.cycles else self

    def side_by_side(self, pieces: dict[int, Piece], name: str, count: int) -> tuple[Array, Array]:
        """The cycles of some pieces, and one of their values as [cycle, station], for all `count` stations."""
        used = {k: piece for k, piece in pieces.items() if self.types[k].is_assimilated}
        cycles = np.unique(np.concatenate([np.empty(0, int), *(piece.cycles for piece in used.values())]))
        values = np.full((cycles.size, count), np.nan)
        for number, piece in used.items():
            values[cycles.searchsorted(piece.cycles)[:, None], self.types[number].stations] = piece[name]
        return cycles, values


def pieces_of_blocks(blocks: Iterable[Block], columns: list[Array]) -> Iterator[dict[int, Piece]]:
    """From datasets [cycle, station]. `columns` are each type's stations, in order in space unless they move."""
    done = 0
    for block in blocks:
        cycles, positions = done + np.arange(len(block["omb"])), block.pop("position", None)
        ends = {"window_end": block.pop("window_end")[:, None]} if "window_end" in block else {}
        done, pieces = done + cycles.size, {}
        for number, own in enumerate(columns):
            index = (slice(None), own) if positions is None else (cycles[:, None] - cycles[0], _slots(positions, own))
            values = {name: one[index] for name, one in block.items()}
            pieces[number] = Piece.of(cycles, values | ends, counted(values))
        yield {number: piece for number, piece in pieces.items() if piece.cycles.size}


def places_of(positions: Array) -> Block:
    """Positions on a model's grid, as the columns that a table would have."""
    return {"x": positions} if positions.ndim == 1 else {"x": positions[:, -1], "y": positions[:, -2]}


def _slots(positions: Array, columns: Array) -> Array:
    """[cycle, rank]: these columns in their order in space in each cycle."""
    if positions.ndim == 2:
        return columns[np.argsort(positions[:, columns], axis=1, kind="stable")]
    return np.array([columns[in_order(places_of(row[columns]))] for row in positions])


class Earlier:
    """For each observation of a piece, a value at its station's previous report, which an earlier piece may hold."""

    def __init__(self, is_counted: Array, carried: dict[str, Array]) -> None:
        """`carried` is handed from piece to piece."""
        self._carried, self._latest = carried, None
        if not is_counted.all():
            rows = np.arange(len(is_counted) + 1)[:, None]
            self._latest = np.maximum.accumulate(rows * np.concatenate([is_counted[:1], is_counted]))

    def __call__(self, name: str, values: Array) -> Array:
        """Call it once for each name and piece."""
        stacked = np.concatenate([self._carried.get(name, np.full((1, values.shape[1]), np.nan)), values])
        latest = stacked if self._latest is None else np.take_along_axis(stacked, self._latest, axis=0)
        self._carried[name] = latest[-1:].copy()
        return latest[:-1]
