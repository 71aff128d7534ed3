"""Put a smoother's late estimates in the rows of the cycles that they belong to."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import Overflow
from l96run.storage.series import Checkpoint

Computed = tuple[Block, Checkpoint | None]
"""A block, and the latest checkpoint that a file ending with it may hold."""


def with_smoothed_in_place(
    computed: Iterator[Computed], start: Checkpoint | None, delay: int, latest: Callable[[], Array]
) -> Iterator[Computed]:
    """The same blocks, each held back until all its rows of `smoothed` have arrived, `delay` cycles late.

    The last rows of a run come from `latest`. A longer run would improve them, so the checkpoint stays
    before them, and a run that is extended does them again.
    """
    queue, newest, safe = _Queue(delay), start, start
    try:
        for block, checkpoint in computed:
            queue.waiting.append((block, checkpoint))
            queue.receive(block["smoothed"])
            if checkpoint is not newest:  # Otherwise the block ends in a short window, which is redone too.
                for ready, safe in queue.complete():
                    yield ready, safe
            newest = checkpoint
    except Overflow:
        queue.receive(np.full_like(latest(), np.nan))
        yield from ((block, safe) for block, _ in queue.complete())
        raise
    queue.receive(latest())
    yield from ((block, safe) for block, _ in queue.complete())


class _Queue:
    def __init__(self, delay: int) -> None:
        self.waiting: deque[Computed] = deque()
        self._rows: deque[Array] = deque()
        self._too_early = delay
        """Rows still to come that belong to cycles before the first block."""

    def receive(self, rows: Array) -> None:
        self._rows.extend(rows[self._too_early :])
        self._too_early = max(0, self._too_early - len(rows))

    def complete(self) -> Iterator[Computed]:
        while self.waiting and len(self._rows) >= len(self.waiting[0][0]["smoothed"]):
            block, checkpoint = self.waiting.popleft()
            yield block | {"smoothed": np.array([self._rows.popleft() for _ in block["smoothed"]])}, checkpoint
