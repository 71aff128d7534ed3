"""Types of observation: which stations are of which type, and which field each type observes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from l96run.geometry import Grid
from l96run.geometry.fields import StateLayout
from l96run.observations.covariance import exponential_correlation
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, suggestion


@dataclass(frozen=True)
class StationTypes:
    """The stations are one list, in which those of each type follow those of the type before."""

    names: tuple[str, ...]
    fields: tuple[str | None, ...]
    """What each type observes; None if its matrix H has weights in several fields."""
    counts: tuple[int, ...]
    """The stations of each type."""
    is_declared: bool = True
    """Whether the config has `observations.types`. If not there is one type, named as its field."""

    @classmethod
    def single(cls, count: int, layout: StateLayout, matrix: Array | None = None) -> Self:
        field = layout.names[0] if matrix is None else field_of(matrix, layout)
        return cls((field or layout.names[0],), (field,), (count,), False)

    def as_json(self) -> list[dict[str, Any]]:
        columns = zip(self.names, self.fields, self.counts, strict=True)
        return [{"name": name, "field": field, "stations": count} for name, field, count in columns]

    @classmethod
    def from_json(cls, types: list[dict[str, Any]]) -> Self:
        return cls(*(tuple(one[key] for one in types) for key in ("name", "field", "stations")))  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def numbers(self) -> Array:
        """For each station, the number of its type."""
        return self.per_station(np.arange(len(self)))

    @cached_property
    def parts(self) -> tuple[slice, ...]:
        """The stations of each type."""
        ends = np.cumsum([0, *self.counts]).tolist()
        return tuple(map(slice, ends, ends[1:]))

    def stations(self, name: str) -> slice:
        if name not in self.names:
            raise InputError(f"there is no type of observation '{name}'; {suggestion(name, self.names)}")
        return self.parts[self.names.index(name)]

    def key(self, name: str) -> str:
        """The dotted key of the block that describes a type."""
        return f"observations.types.{name}" if self.is_declared else "observations"

    def per_station(self, values: Any) -> Array:
        """From one value for each type to one for each station."""
        return np.repeat(values, self.counts, axis=-1)

    def part(self, keep: Array) -> Self:
        """The types of the stations where `keep` is true. A type may be left with none."""
        counts = tuple(int(np.count_nonzero(keep[part])) for part in self.parts)
        return type(self)(self.names, self.fields, counts, self.is_declared)

    def correlation_at(self, positions: Array, grid: Grid, lengths: Sequence[float], fixed: Array) -> Array:
        """The correlation `fixed` of the errors, with the block of each type that has a length worked out anew."""
        correlation = fixed.copy()
        for part, length in zip(self.parts, lengths, strict=True):
            if length:
                correlation[part, part] = exponential_correlation(positions[part], grid, length)
        return correlation


def field_of(matrix: Array, layout: StateLayout) -> str | None:
    """The field in which a matrix H has all its weights, if there is one."""
    seen = [one.name for one in layout if matrix[:, one.part].any()]
    return seen[0] if len(seen) == 1 else None
