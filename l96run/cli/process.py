"""What holds when l96run is a process of its own, and not called from Python."""

import atexit
import contextlib
import gc
import os
import signal
import sys
from collections.abc import Callable
from typing import TextIO

from l96run.runtime.lazy import pause_collection

_SIGNAL_OF = {128 + number: number for number in (signal.SIGINT, signal.SIGTERM)}


def run_as_process(app: Callable[[], object]) -> None:
    _open_closed_streams()
    # Runs use one BLAS thread. Said before NumPy loads, that also saves starting the others.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # Or it reads every installed package's metadata.
    pause_collection()
    exit_codes: list[int] = []
    is_alone = atexit._ncallbacks() <= 1  # That of logging. Any other belongs to a tool that watches this process.
    atexit.register(_end, exit_codes, is_alone)  # First in, so that it comes after the libraries' own tidying.
    try:
        try:
            app()
        finally:
            sys.stdout.flush()
    except SystemExit as ending:
        exit_codes += [ending.code] if isinstance(ending.code, int) else []
        raise
    except OSError as error:  # From --help or --version; a command reports its own.
        discard_output(sys.stdout)
        sys.exit(0 if isinstance(error, BrokenPipeError) else f"error: {error}")
    finally:
        gc.freeze()  # Collecting every imported object at exit takes longer than a short run.


def discard_output(stream: TextIO) -> None:
    """Send a stream to the null device after a failed write, or Python would fail again when it flushes at exit."""
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _open_closed_streams() -> None:
    """Reopen any closed standard stream. After `>&-`, a result file could otherwise take its descriptor."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115


def _end(exit_codes: list[int], is_alone: bool) -> None:
    for code in exit_codes:
        # A shell stops its loop only if the program died of the signal. An exit code of 130 is not enough.
        if code in _SIGNAL_OF and os.name == "posix":
            signal.signal(_SIGNAL_OF[code], signal.SIG_DFL)
            signal.raise_signal(_SIGNAL_OF[code])
        # Taking the libraries apart costs a tenth of a short run. Our files are closed, but a plug-in's may not be.
        registry = sys.modules.get("l96run.extension.registry")
        if code == 0 and is_alone and registry is not None and not registry.has_had_plug_ins():
            sys.stderr.flush()
            os._exit(0)
