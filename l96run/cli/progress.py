import contextlib
import sys
from collections.abc import Callable

from l96run.runtime.progress import drawn_bar


def progress_bar(unit: str, quiet: bool) -> contextlib.AbstractContextManager[Callable[[int, int], None] | None]:
    """A callback that draws a bar with the time remaining; None unless standard error is a terminal."""
    return drawn_bar(unit) if sys.stderr.isatty() and not quiet else contextlib.nullcontext()
