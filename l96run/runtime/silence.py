"""Keeping the log quiet while variants of a config are tried."""

import contextlib
import logging
from collections.abc import Iterator


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Drop warnings, which would be taken for ones about the user's own config."""
    log = logging.getLogger("l96run")
    was_disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was_disabled
