"""Put a smoother's late estimates in the rows of the cycles that they belong to."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator

import numpy as np

from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import Overflow
from l96run.storage.series import Checkpoint

SMOOTHED = ("smoothed", "smoothed_spread", "smoothed_ensemble")
Computed = tuple[Block, Checkpoint | None]
"""A block, and the latest checkpoint that a file ending with it may hold."""


def with_smoothed_in_place(
    computed: Iterator[Computed], start: Checkpoint | None, delay: int, latest: Callable[[], Block]
) -> Iterator[Computed]:
    """The same blocks, each held back until all its rows of the smoothed datasets have arrived, `delay` cycles late.

    The last rows of a run come from `latest`. A longer run would improve them, so the checkpoint stays
    before them, and a run that is extended does them again.
    """
    queue, newest, safe = _Queue(delay), start, start
    try:
        for block, checkpoint in computed:
            queue.waiting.append((block, checkpoint))
            queue.receive({name: block[name] for name in SMOOTHED if name in block})
            if checkpoint is not newest:  # Otherwise the block ends in a short window, which is redone too.
                for ready, safe in queue.complete():
                    yield ready, safe
            newest = checkpoint
    except Overflow:
        queue.receive_last({name: np.full_like(rows, np.nan) for name, rows in latest().items()})
        yield from ((block, safe) for block, _ in queue.complete())
        raise
    queue.receive_last(latest())
    yield from ((block, safe) for block, _ in queue.complete())


class _Queue:
    def __init__(self, delay: int) -> None:
        self.waiting: deque[Computed] = deque()
        self._rows: defaultdict[str, deque[Array]] = defaultdict(deque)
        self._delay = self._too_early = delay
        """Rows still to come that belong to cycles before the first block."""

    def receive(self, late: Block) -> None:
        for name, rows in late.items():
            self._rows[name].extend(rows[self._too_early :])
        self._too_early = max(0, self._too_early - len(late["smoothed"]))

    def receive_last(self, late: Block) -> None:
        """These may be fewer than the delay, if the run is shorter than that."""
        self._too_early = max(0, self._too_early - self._delay + len(late["smoothed"]))
        self.receive({name: late[name] for name in ("smoothed", *self._rows)})

    def complete(self) -> Iterator[Computed]:
        while self.waiting and len(self._rows["smoothed"]) >= (count := len(self.waiting[0][0]["smoothed"])):
            block, checkpoint = self.waiting.popleft()
            placed = {name: np.array([rows.popleft() for _ in range(count)]) for name, rows in self._rows.items()}
            yield block | placed, checkpoint
