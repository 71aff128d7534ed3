import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_REFRESH_SECONDS = 0.1


@contextlib.contextmanager
def progress_bar(unit: str, quiet: bool) -> Iterator[Callable[[int, int], None] | None]:
    """A callback that draws a bar with the time remaining; None unless standard error is a terminal."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = BarColumn(), MofNCompleteColumn(), unit, TimeRemainingColumn(), "left"
    shares_the_screen = sys.stdout.isatty()  # Otherwise what is printed meanwhile must stay on standard output.
    console = Console(stderr=True, soft_wrap=True)
    # No refresh thread: sweeps fork their workers.
    with Progress(
        *columns, console=console, auto_refresh=False, transient=True, redirect_stdout=shares_the_screen
    ) as bar:
        task, drawn_at = bar.add_task("", total=None), 0.0

        def update(done: int, total: int) -> None:
            nonlocal drawn_at
            if time.monotonic() - drawn_at >= _REFRESH_SECONDS:
                bar.update(task, completed=done, total=total, refresh=True)
                drawn_at = time.monotonic()

        yield update
