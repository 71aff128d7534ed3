"""A progress bar on standard error, or in a notebook."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_REFRESH_SECONDS = 0.1


@contextlib.contextmanager
def drawn_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """A callback that draws the amount done and the time remaining."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = BarColumn(), MofNCompleteColumn(), unit, TimeRemainingColumn(), "left"
    # No refresh thread: sweeps fork their workers.
    with Progress(
        *columns,
        console=Console(stderr=True, soft_wrap=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task, drawn_at = bar.add_task("", total=None), 0.0

        def update(done: int, total: int) -> None:
            nonlocal drawn_at
            if time.monotonic() - drawn_at >= _REFRESH_SECONDS:
                bar.update(task, completed=done, total=total, refresh=True)
                drawn_at = time.monotonic()

        yield update
