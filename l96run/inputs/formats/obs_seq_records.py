"""What the text and the binary form of DART's observation sequence both hold."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, field

from l96run.runtime.errors import InputError

Read = Callable[[int], bytes]
CHUNK = 2**20
LONGEST_RECORD = 2**24
"""In bytes; also of the header."""
DEFINITION = ("next", "kind", "seconds", "days", "variance", "channel")
"""What follows a record's values and its location in `Records.numbers`."""
CHANNEL_AFTER = {b"visir": 4, b"mw": 2}
"""For each kind of radiance, how many angles come before its platform, satellite, sensor and channel."""


@dataclass
class Records:
    types: dict[int, str]
    copies: list[str]
    qc: list[str]
    count: int
    first: int
    copies_read: int = 0
    """The ensemble's members come last, and are skipped unless one is wanted."""
    location: str = ""
    """DART's tag, such as loc3d."""
    location_size: int = 0
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    """Record after record: the copies read, the QC, the location and the `DEFINITION`."""
    lines: list[int] = field(default_factory=list)


def damaged(place: str, problem: str) -> InputError:
    return InputError(f"{place}: {problem}; copy the file again")


def incomplete_header(name: str) -> InputError:
    return damaged(name, "the header of this obs_seq is incomplete")
