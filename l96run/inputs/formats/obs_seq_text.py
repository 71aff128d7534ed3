"""The text form of DART's observation sequence, read a piece at a time."""

import math
import re
from collections.abc import Callable, Iterator

from l96run.inputs.formats.obs_seq_records import (
    CHANNEL_AFTER,
    CHUNK,
    LONGEST_RECORD,
    Read,
    Records,
    damaged,
    incomplete_header,
)

_TYPES = re.compile(r"obs_sequence\s+obs_(?:type|kind)_definitions\s+\d+\s")
_COUNTS = re.compile(
    r"num_copies:\s*(\d{1,6})\s+num_qc:\s*(\d{1,6})\s+num_obs:\s*(\d{1,12})\s+max_num_obs:\s*\d+[^\r\n]*"
)
_ENDS = re.compile(rb"first:\s*(-?\d{1,12})\s+last:\s*-?\d+\s")
_REPEATED = re.compile(rb"(?<!\S)(\d{1,3})\*(\S{1,40})")
_BARE_EXPONENT = re.compile(rb"(?<=\d)(?=[-+]\d{3}(?!\S))")


def read_text_records(read: Read, name: str, copies_wanted: Callable[[Records], int]) -> Records:
    start = b""
    while not (ends := _ENDS.search(start)):
        if len(start) > LONGEST_RECORD or not (more := read(CHUNK)):
            raise incomplete_header(name)
        start += more
    records = _header(start[: ends.start()].decode(errors="replace"), int(ends[1]), name)
    records.copies_read = copies_wanted(records)
    texts = _cut(start[ends.end() :], read, name)
    line = 1 + start.count(b"\n", 0, ends.end()) + next(texts).count(b"\n")
    for text in texts:
        values, _, definition = text.partition(b"obdef")
        lines = values.count(b"\n")
        try:
            try:
                numbers = _as_dart_writes(records, values, lines, definition)
            except (ValueError, IndexError):
                numbers = _in_free_format(records, values, definition)
        except (ValueError, IndexError, OverflowError):
            raise damaged(f"{name}, line {line}", "this record is incomplete, or holds a word for a number") from None
        records.numbers.extend(numbers)
        records.lines.append(line)
        line += lines + definition.count(b"\n")
    return records


def _header(text: str, first: int, name: str) -> Records:
    types, counts = _TYPES.search(text), _COUNTS.search(text)
    labels = [line.strip() for line in text[counts.end() :].splitlines() if line.strip()] if counts else []
    if not types or not counts or len(labels) != int(counts[1]) + int(counts[2]):
        raise incomplete_header(name)
    table = re.findall(r"(?<!\S)(\d{1,9})[ \t]+(\S+)", text[types.end() : counts.start()])
    copies = int(counts[1])
    return Records({int(kind): label for kind, label in table}, labels[:copies], labels[copies:], int(counts[3]), first)


def _cut(rest: bytes, read: Read, name: str) -> Iterator[bytes]:
    """Yield the text before the first record, and then that of each record."""
    while more := read(CHUNK):
        *whole, rest = (rest + more).split(b"OBS")
        yield from whole
        if len(rest) > LONGEST_RECORD:
            raise damaged(name, "a record of this obs_seq has no end")
    yield from rest.split(b"OBS")


def _as_dart_writes(records: Records, values: bytes, lines: int, definition: bytes) -> list[float]:
    """A record's numbers, read quickly where each value has its own line. The members' lines are skipped."""
    copies, qc = records.copies_read, len(records.qc)
    if lines != len(records.copies) + qc + 2:
        raise ValueError
    *flags, links, _ = values.rsplit(b"\n", qc + 2)[1:]
    _, following, _ = links.split()
    wanted = values.split(b"\n", copies + 1)[1 : copies + 1]
    return [*map(float, wanted + flags), *_definition(records, following, definition.split())]


def _in_free_format(records: Records, values: bytes, definition: bytes) -> list[float]:
    """A record's numbers as Fortran reads them: with commas, any line ends, D exponents, and 2*-1 for -1 -1."""

    def words(text: bytes) -> list[bytes]:
        text = _REPEATED.sub(lambda match: (match[2] + b" ") * int(match[1]), text.replace(b",", b" "))
        return _BARE_EXPONENT.sub(b"E", text.replace(b"D", b"E")).split()

    _, *numbers, _, following, _ = words(values)
    if len(numbers) != len(records.copies) + len(records.qc):
        raise ValueError
    wanted = numbers[: records.copies_read] + numbers[len(records.copies) :]
    tag, rest = definition.split(None, 1)
    return [*map(float, wanted), *_definition(records, following, [tag, *words(rest)])]


def _definition(records: Records, following: bytes, words: list[bytes]) -> list[float]:
    """The numbers of a record's location, kind, time and variance. A type's extra data stand between kind and time."""
    kind = words.index(b"kind") + 1
    tag, location = words[0].decode("ascii"), list(map(float, words[1 : kind - 1]))
    if not records.lines:
        records.location, records.location_size = tag, len(location)
    if len(words) < kind + 4 or not location or (tag, len(location)) != (records.location, records.location_size):
        raise ValueError
    angles = CHANNEL_AFTER.get(words[kind + 1])
    channel = math.nan if angles is None else float(words[kind + angles + 5])
    return [*location, *map(float, (following, words[kind], *words[-3:])), channel]
