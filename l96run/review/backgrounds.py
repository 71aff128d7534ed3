"""What a result does not store of its backgrounds, found by running its experiment again."""

from collections.abc import Iterator

import numpy as np

from l96run.experiment.matrices import background_covariance
from l96run.experiment.past_analysis import PastAnalysis
from l96run.review.repetition import plan_of, repeat_as_stored
from l96run.runtime.arrays import Array
from l96run.runtime.threads import computing
from l96run.storage.reader import StoredFile


def mean_covariance(stored: StoredFile, first: int, last: int) -> Array:
    """The mean B of the analyses whose windows hold the cycles after `first`, up to `last`."""
    total, count = np.zeros(()), 0
    with computing():
        for done, analysis in _analyses(stored, "the method's B", last):
            if done + len(analysis.block["analysis"]) > first:
                total, count = total + background_covariance(analysis), count + 1
    return total / count


def errors_at_window_starts(stored: StoredFile, first: int, last: int) -> Iterator[Array]:
    """Blocks [window, site] of the error of 4D-Var's control before its analysis, for starts after cycle `first`.

    Unless windows overlap, that is the error of the analysis which ended the window before.
    """
    method = stored.config["method"]
    if method.get("shift") == method.get("window"):
        for block in stored.blocks(("analysis", "truth", "window_end"), first, last - 1):
            yield (block["analysis"] - block["truth"])[block["window_end"] == 1]
        return
    stored.need("truth")
    with computing():
        states = ((done, analysis.before.state) for done, analysis in _analyses(stored, "the window's start", last))
        starts = {done - int(state["lag"]): state["mean"] for done, state in states}
    if rows := [cycle - 1 for cycle in sorted(starts) if cycle > first]:
        yield np.array([starts[row + 1] for row in rows]) - stored.read("truth", rows)


def _analyses(stored: StoredFile, purpose: str, last: int) -> Iterator[tuple[int, PastAnalysis]]:
    """Yield each analysis up to the cycle `last`, with the number of cycles before it."""
    plan = plan_of(stored, purpose)
    starts = np.arange(0, last, plan.method.stride)
    for done, _, analysis in repeat_as_stored(stored, plan, starts, last - 1, None, keep_members=True):
        assert analysis is not None
        yield done, analysis
