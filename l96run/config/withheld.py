"""`observations.withhold`: stations that are monitored and not assimilated, for good or for some cycles."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Tag, model_validator

from l96run.extension.options import BLOCK, ONE, Options, Whole, option
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError


class Stretch(Options):
    station: Whole = option(..., "counted from 0")
    cycles: tuple[Whole, ...] = option(..., "[first, last], both included")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if len(self.cycles) != 2 or self.cycles[0] > self.cycles[1]:
            raise SettingError("cycles", f"must be [first, last], such as [10, 20] (got {list(self.cycles)})")
        return self


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, int | dict) else value


def _in_order(entries: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
    """The entries sorted, whole stations first, so that one experiment has one stored config."""
    stretches = {one for one in entries or () if isinstance(one, Stretch)}
    return (*whole_stations(entries), *sorted(stretches, key=lambda one: (one.cycles, one.station))) or None


_Entry = Annotated[
    Annotated[Whole, Tag(ONE)] | Annotated[Stretch, Tag(BLOCK)],
    Discriminator(lambda value: BLOCK if isinstance(value, dict | Stretch) else ONE),
]
Withheld = Annotated[tuple[_Entry, ...] | None, BeforeValidator(_listed), AfterValidator(_in_order)]


def whole_stations(entries: Iterable[Any] | None) -> list[int]:
    """The stations that are withheld in every cycle. Here and below, entries may be plain, as stored."""
    return sorted({one for one in entries or () if isinstance(one, int)})


def stretches_in(entries: Iterable[Any] | None) -> list[tuple[int, int, int]]:
    """The station and the first and last cycle of each."""
    blocks = (one if isinstance(one, Mapping) else one.settings() for one in entries or () if not isinstance(one, int))
    return [(block["station"], block["cycles"][0], block["cycles"][1]) for block in blocks]


def withheld_values(entries: Iterable[Any] | None, cycles: Array, stations: int) -> Array:
    """The mask [cycle, station] of the withheld observations in the cycles with these numbers."""
    is_withheld = np.zeros((len(cycles), stations), bool)
    is_withheld[:, whole_stations(entries)] = True
    for station, first, last in stretches_in(entries):
        is_withheld[:, station] |= (first <= cycles) & (cycles <= last)
    return is_withheld
