"""Which observations come from the same station. Names are labels, and a station without one is known by its place."""

import zlib

import numpy as np

from l96run.inputs.layouts.innovations.sheet import Sheet
from l96run.inputs.layouts.labels import label_of, mixed, number_of, occurrences
from l96run.runtime.arrays import Array, Block

_HORIZONTAL = ("longitude", "latitude", "x", "y")
_LEVELS = ("channel", "pressure", "height", "level")
_NAMED = 2.0**48
"""Added to the checksum of a station's name, so that it is no station's number."""
_SHARING = 0.3
"""If this share of a type's rows repeat a station within a cycle, each level or channel is a station of its own."""
_MOST_LABELS = 10**5


class StationCodes:
    """It gives each station a number that is the same in every file of a series."""

    def __init__(self) -> None:
        self.labels: dict[float, str] = {}
        self.are_numbered = True
        """Whether the final codes are the files' own numbers, as they are if labels such as 007 are all different."""
        self.has_levels = np.zeros(0, bool)
        """For each type, whether each level or channel counts as a station of its own."""
        self._rows = self._sharing = np.zeros(1)
        self._codes = self._numbers = np.empty(0)

    def first_codes(self, sheet: Sheet, places: Block) -> Array:
        """The code of each row of a sheet, or NaN if nothing tells its station."""
        name, codes = sheet.roles.get("station"), np.full(sheet.size, np.nan)
        if name and sheet.table.fields[name].text is None:
            codes = np.where(np.isfinite(sheet.numbers(name)), sheet.numbers(name), np.nan)
        elif name:
            labels, index = sheet.categories(name)
            own = list(map(_code, labels))
            if len(self.labels) < _MOST_LABELS:
                self.labels |= {code: label for code, label in zip(own, labels, strict=True) if label}
            codes = np.array(own)[index]
        self.are_numbered &= not np.isnan(codes).any()
        horizontal = [places[role] for role in _HORIZONTAL if role in places]
        return np.where(np.isnan(codes), mixed(*horizontal), codes) if horizontal else codes

    def count(self, piece: Block, types: int) -> None:
        """Note how often each type has several levels at a station within a cycle."""
        self._rows = self._rows + np.bincount(piece["type"], minlength=types)
        if levels := [piece[role] for role in _LEVELS if role in piece]:
            is_again = occurrences(piece["station"], piece["cycle"], piece["type"]) > 0
            self._sharing = self._sharing + np.bincount(piece["type"], is_again & np.isfinite(levels).any(0), types)

    def settle(self) -> None:
        """Decide which types have a station for each level. Call it once every piece has been counted."""
        self.has_levels = self._sharing >= _SHARING * self._rows
        self._codes = np.sort(list(self.labels))
        self._numbers = np.array([number_of(self.labels[code]) for code in self._codes.tolist()])
        self.are_numbered &= np.unique(self._numbers[np.isfinite(self._numbers)]).size == self._numbers.size

    def final_codes(self, piece: Block) -> Array:
        station = piece["station"]
        if self.are_numbered and self._codes.size:
            at = self._codes.searchsorted(station).clip(max=self._codes.size - 1)
            station = np.where(self._codes[at] == station, self._numbers[at], station)
        if (by_level := self.has_levels[piece["type"]] & np.isfinite(station)).any():
            station = np.where(by_level, mixed(station, *(piece[role] for role in _LEVELS if role in piece)), station)
        return station

    def name(self, piece: Block, row: int) -> str:
        """A station is called by its label or else by its place, and by its level if it has several."""
        code, place = piece["station"][row], [piece[role][row : row + 1] for role in _HORIZONTAL if role in piece]
        name = self.labels.get(code, label_of(code))
        if code not in self.labels and place and code == mixed(*place):
            name = "at location " + ", ".join(f"{value[0]:.4g}" for value in place)
        levels = [role for role in _LEVELS if role in piece and self.has_levels[piece["type"][row]]]
        return ", ".join((name, *(f"{role} {piece[role][row]:g}" for role in levels if np.isfinite(piece[role][row]))))


def _code(label: str) -> float:
    number = number_of(label)
    is_number = label_of(number) == label and not abs(number) >= _NAMED
    return number if is_number else _NAMED + zlib.crc32(label.encode(errors="replace"))
