"""One file being read: its table, the user's keys for it, and what there is to say about it."""

import logging
from dataclasses import dataclass, field

import numpy as np

from l96run.config.data_file import DataFile
from l96run.geometry import Grid
from l96run.inputs.formats.table import Table, is_unnamed
from l96run.inputs.layouts.fills import customary_fills
from l96run.inputs.layouts.names import FLAGS, plain
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError


@dataclass(frozen=True)
class Frame:
    """The grid and the cycles into which a file must fit."""

    grid: Grid
    dt: float
    every: int
    days_per_time_unit: float | None
    time_0: float | None = None
    """The date of time 0, in hours since 1970 began, if two files with dates must agree on it."""
    is_uneven: bool = False
    """Whether each time in a file is a cycle. `every` is then 1."""
    times: tuple[float, ...] | None = None
    """The times of uneven cycles, from cycle 1, if another file has settled them."""
    fields: tuple[str, ...] = ()
    """The names that the model gives its fields."""

    @property
    def interval(self) -> float:
        return self.dt * self.every


@dataclass
class Reading:
    table: Table
    options: DataFile
    frame: Frame
    remarks: list[tuple[int, str]] = field(default_factory=list)
    """Each with its level of logging."""
    understood: list[str] = field(default_factory=list)
    """The parts of the line that `check` prints."""
    times: Array | None = None
    """The model times of uneven cycles, from cycle 1, once this file has settled them."""

    def warn(self, text: str, row: int | None = None) -> None:
        self.remarks.append((logging.WARNING, str(self.table.fault(text, row))))

    def note(self, text: str) -> None:
        self.remarks.append((logging.INFO, str(self.table.fault(text))))

    def refuse(self, key: str, reason: str) -> None:
        if getattr(self.options, key) is not None:
            raise SettingError(key, f"would be ignored, since {self.table.name} {reason}; remove it")

    def name_unused(self, names: list[str], advice: str) -> None:
        if names := [name for name in names if not is_unnamed(name) or not self.table.fields[name].is_text]:
            flag = next((name for name in names if plain(name) in FLAGS or self.table.fields[name].is_boolean), None)
            if flag is not None:
                good = "true" if self.table.fields[flag].is_boolean else 0
                advice = f"to use only its good rows, add 'keep: {{{flag}: {good}}}' under 'file'"
            self.warn(f"{self.table.listing(names)} {'is' if len(names) == 1 else 'are'} not used; {advice}")

    def without_fills(self, values: Array, stations: Array) -> Array:
        """The values with NaN for the declared fill values, and for customary ones far outside the data."""
        for fill in self.options.missing or ():
            values = np.where(np.abs(values - fill) <= (1e-3 if abs(fill) > 1e30 else 1e-7) * abs(fill), np.nan, values)
        if (is_fill := customary_fills(values, stations)).any():
            first = np.unravel_index(is_fill.argmax(), values.shape)
            count = f"it and {is_fill.sum() - 1:,} more are" if is_fill.sum() > 1 else "it is"
            self.warn(
                f"{values[first]:g} is a customary fill value, far outside the data, so {count} taken as missing; "
                f"'missing: {values[first]:g}' under 'file' declares it",
                int(first[0]),
            )
            values = np.where(is_fill, np.nan, values)
        if (is_huge := np.abs(values) > 1e100).any():
            first = np.unravel_index(is_huge.argmax(), values.shape)
            raise self.table.fault(f"{values[first]:g} is too large; mark a missing value as NaN", int(first[0]))
        return values
