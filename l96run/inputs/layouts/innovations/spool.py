"""Tools that let a series of any length be surveyed and read again in constant memory."""

import tempfile
import weakref
from typing import NamedTuple

import numpy as np

from l96run.inputs.layouts.labels import mixed
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import SystemFailure

_SAMPLE = 2**14
_HASHES = 2.0**52
_BYTES_IN_MEMORY = 2**24


class Distinct:
    """The distinct numbers seen, or those with the smallest hashes: a sample that does not depend on their order."""

    def __init__(self) -> None:
        self.values = np.empty(0)

    def add(self, values: Array) -> None:
        values = np.union1d(self.values, values[np.isfinite(values)])
        if values.size > _SAMPLE:
            values = np.sort(values[np.argpartition(mixed(values), _SAMPLE)[:_SAMPLE]])
        self.values = values

    @property
    def count(self) -> float:
        """The number of distinct values: exact while the sample holds them all, and otherwise estimated to about 1%."""
        return self.values.size if self.values.size < _SAMPLE else _SAMPLE * _HASHES / mixed(self.values).max()


class Spooled(NamedTuple):
    offset: int
    names: tuple[str, ...]
    size: int


class Spool:
    """Blocks of columns in a temporary file, which stays in memory while it is small."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def write(self, block: Block) -> Spooled:
        offset, size = self._file.seek(0, 2), len(next(iter(block.values())))
        try:
            for values in block.values():
                self._file.write(np.asarray(values, float).tobytes())
        except OSError as error:
            problem = f"cannot hold the rows of the series: {error.strerror}; set TMPDIR to a folder with more room"
            raise SystemFailure(f"{tempfile.gettempdir()}: {problem}") from None
        return Spooled(offset, tuple(block), size)

    def read(self, spooled: Spooled, start: int = 0, end: int | None = None) -> Block:
        block = {name: np.empty((spooled.size if end is None else end) - start) for name in spooled.names}
        for number, values in enumerate(block.values()):
            self._file.seek(spooled.offset + 8 * (number * spooled.size + start))
            self._file.readinto(values.data)
        return block
