"""The binary form of DART's observation sequence: Fortran records in either byte order, of reals of 4 or 8 bytes."""

import math
import struct
from collections.abc import Callable

from l96run.inputs.formats.obs_seq_records import (
    CHANNEL_AFTER,
    CHUNK,
    DEFINITION,
    LONGEST_RECORD,
    Read,
    Records,
    damaged,
    incomplete_header,
)

_MARKERS = {b"\x0c\0\0\0": "<", b"\0\0\0\x0c": ">"}
_LOCATIONS = {"r": "loc1d", "rr": "loc2s", "rrr": "loc3Dxyz", "rrri": "loc3d", "ri": "loc1c", "rri": "loc2a"}
"""The kinds of location. A binary file has no tag, so the numbers of reals and integers must tell the kind."""
_LINKS = 12


def is_binary(head: bytes) -> bool:
    return head[:4] in _MARKERS


class _Stream:
    """A reader of Fortran records. Any fault in them raises a ValueError or a struct.error."""

    def __init__(self, read: Read) -> None:
        self._read, self._buffer, self._at = read, b"", 0
        self.has(4)
        self.order = _MARKERS[self._buffer[:4]]

    def has(self, size: int) -> bool:
        while len(self._buffer) - self._at < size:
            if not (more := self._read(CHUNK)):
                return False
            self._buffer, self._at = self._buffer[self._at :] + more, 0
        return True

    def length_at(self, offset: int) -> int | None:
        """The length of the record that starts `offset` bytes ahead, or None at the end of the file."""
        if not self.has(offset + 4):
            return None
        return int(struct.unpack_from(f"{self.order}i", self._buffer, self._at + offset)[0])

    def take(self, size: int) -> bytes:
        if not (0 <= size <= LONGEST_RECORD and self.has(size)):
            raise ValueError
        self._at += size
        return self._buffer[self._at - size : self._at]

    def record(self) -> bytes:
        whole = self.take((self.length_at(0) or 0) + 8)
        if len(whole) < 8 or whole[:4] != whole[-4:]:
            raise ValueError
        return whole[4:-4]

    def integers(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{count}i", self.record())

    def text(self) -> str:
        return self.record().decode(errors="replace").strip()


def read_binary_records(read: Read, name: str, copies_wanted: Callable[[Records], int]) -> Records:
    stream = _Stream(read)
    try:
        records = _header(stream)
    except (ValueError, struct.error):
        raise incomplete_header(name) from None
    records.copies_read, done = copies_wanted(records), 0
    try:
        next_record = _reader(stream, records) if stream.has(1) else list
        while stream.has(1):
            records.numbers.extend(next_record())
            done += 1
    except (ValueError, struct.error):
        raise damaged(f"{name}, record {done + 1}", "is incomplete") from None
    width = len(records.numbers) // max(done, 1)
    pairs = (records.numbers[width - len(DEFINITION) - back :: width] for back in (1, 2))
    if records.location == "loc2s" and all(0 <= value <= 1 for part in pairs for value in part):
        records.location = "loc2D"  # The unit square is written as a longitude and a latitude are.
    return records


def _header(stream: _Stream) -> Records:
    if stream.text() != "obs_sequence" or not stream.text().endswith("_definitions"):
        raise ValueError
    entries = [stream.record() for _ in range(*stream.integers(1))]
    types = {
        struct.unpack_from(f"{stream.order}i", one)[0]: one[4:].decode(errors="replace").strip() for one in entries
    }
    copies, qc, count, _ = stream.integers(4)
    labels = [[stream.text() for _ in range(number)] for number in (copies, qc)]
    return Records(types, labels[0], labels[1], count, stream.integers(2)[0])


def _reader(stream: _Stream, records: Records) -> Callable[[], list[float]]:
    """A function that reads the next observation. All is of a fixed size as far as its kind."""
    size = stream.length_at(0)
    if size not in (4, 8):
        raise ValueError
    real = "d" if size == 8 else "f"
    links_at = (len(records.copies) + len(records.qc)) * (size + 8)
    location_at = links_at + _LINKS + 8
    place = stream.length_at(location_at) if location_at < LONGEST_RECORD else None
    parts = next((one for one in _LOCATIONS if size * one.count("r") + 4 * one.count("i") == place), None)
    if parts is None or place is None:
        raise ValueError
    records.location, records.location_size = _LOCATIONS[parts], len(parts)
    skipped = (len(records.copies) - records.copies_read) * (size + 8)
    values = f"4x{real}4x" * records.copies_read + f"{skipped}x" + f"4x{real}4x" * len(records.qc)
    start = struct.Struct(f"{stream.order}{values}8xi8x4x{parts.replace('r', real)}4x4xi4x")
    end = struct.Struct(f"{stream.order}ii{real}")
    markers = ((0, size), (links_at, _LINKS), (location_at, place), (location_at + place + 8, 4))

    def is_at_start() -> bool:
        return all(stream.length_at(offset) == length for offset, length in markers)

    def next_record() -> list[float]:
        if not is_at_start():
            raise ValueError
        *numbers, kind = start.unpack(stream.take(start.size))
        following = numbers.pop(-len(parts) - 1)
        # A type may add any records before the time and the variance, so only the next observation shows the end.
        rest = [stream.record(), stream.record()]
        while (len(rest[-2]), len(rest[-1])) != (8, size) or (stream.has(1) and not is_at_start()):
            rest.append(stream.record())
        is_radiance = len(rest) > 4 and rest[0].strip() in CHANNEL_AFTER and len(rest[2]) == 16
        channel = struct.unpack(f"{stream.order}4i", rest[2])[3] if is_radiance else math.nan
        return [*numbers, following, kind, *end.unpack(rest[-2] + rest[-1]), channel]

    return next_record
