"""One file being read: its table, the user's keys for it, and what there is to say about it."""

import logging
from dataclasses import dataclass, field

import numpy as np

from l96run.config.data_file import DataFile
from l96run.inputs.formats.table import Table, is_unnamed
from l96run.inputs.layouts.names import FLAGS, plain
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError

_CUSTOMARY_FILLS = np.array(
    [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999, 888888, 32767, 32768]
)
_ALWAYS_FILL = 1e8
"""From here on, any value made of nines or a power of ten is a mark, as are the defaults of netCDF."""


@dataclass(frozen=True)
class Frame:
    """The ring and the cycles into which a file must fit."""

    size: int
    dt: float
    every: int
    days_per_time_unit: float | None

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

    def warn(self, text: str, row: int | None = None) -> None:
        self.remarks.append((logging.WARNING, str(self.table.fault(text, row))))

    def note(self, text: str) -> None:
        self.remarks.append((logging.INFO, str(self.table.fault(text))))

    def refuse(self, key: str, reason: str) -> None:
        if getattr(self.options, key) is not None:
            raise SettingError(key, f"would be ignored, since {self.table.name} {reason}; remove it")

    def name_unused(self, names: list[str], advice: str) -> None:
        if names := [name for name in names if not is_unnamed(name) or not self.table.fields[name].is_text]:
            flag = next((name for name in names if plain(name) in FLAGS), None)
            advice = f"to use only its good rows, add 'keep: {{{flag}: 0}}' under 'file'" if flag else advice
            self.warn(f"{self.table.listing(names)} {'is' if len(names) == 1 else 'are'} not used; {advice}")

    def without_fills(self, values: Array, rows: Array | None = None) -> Array:
        """With NaN for the declared fill values, and for customary ones far outside the data."""
        for fill in self.options.missing or ():
            values = np.where(np.abs(values - fill) <= (1e-3 if abs(fill) > 1e30 else 1e-7) * abs(fill), np.nan, values)
        size = np.abs(values)
        if not (size >= _CUSTOMARY_FILLS[0]).any():
            return values
        is_fill = size >= _CUSTOMARY_FILLS[0]
        is_fill[is_fill] = _is_customary(size[is_fill])
        data = values[~is_fill & np.isfinite(values)]
        if data.size:
            low, centre, high = np.quantile(data, [0.01, 0.5, 0.99])
            is_fill &= np.abs(values - centre) > 5 * max(high - centre, centre - low, abs(centre) / 10)
        if is_fill.any():
            first = np.unravel_index(is_fill.argmax(), values.shape)
            count = f"it and {is_fill.sum() - 1:,} more are" if is_fill.sum() > 1 else "it is"
            self.warn(
                f"{values[first]:g} is a customary fill value, far outside the data, so {count} taken as missing; "
                f"'missing: {values[first]:g}' under 'file' declares it",
                int(first[0] if rows is None else rows[first[0]]),
            )
            values = np.where(is_fill, np.nan, values)
        if (is_huge := np.abs(values) > 1e100).any():
            first = np.unravel_index(is_huge.argmax(), values.shape)
            raise self.table.fault(f"{values[first]:g} is too large; mark a missing value as NaN", int(first[0]))
        return values


def _is_customary(size: Array) -> Array:
    with np.errstate(all="ignore"):
        near_power = np.abs(size / 10 ** np.rint(np.log10(size)) - 1) < 0.0032
    is_listed = np.isin(size.clip(0, 1e38).astype(np.float32), _CUSTOMARY_FILLS.astype(np.float32))
    return is_listed | (size >= _ALWAYS_FILL) & (near_power | (size >= 1e30) | (size == 2**31 - 1)) & np.isfinite(size)
