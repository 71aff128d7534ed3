"""What a result does not store of its backgrounds, found by running its experiment again."""

from collections.abc import Iterator

import numpy as np

from l96run.experiment.estimator import Estimator
from l96run.experiment.matrices import Analysis
from l96run.experiment.nature import open_nature
from l96run.review.repetition import plan_of, require_same_start
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError
from l96run.runtime.threads import computing
from l96run.storage.reader import StoredFile


def mean_covariance(stored: StoredFile, first: int, last: int) -> Array:
    """The mean B of the analyses whose windows hold the cycles after `first`, up to `last`."""
    total, count = np.zeros(()), 0
    with computing():
        for done, analysis in _analyses(stored, "the method's B", last):
            if done + len(analysis.block["analysis"]) > first:
                total, count = total + analysis.covariance(), count + 1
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


def _analyses(stored: StoredFile, purpose: str, last: int) -> Iterator[tuple[int, Analysis]]:
    """Each analysis up to the cycle `last`, after the number of cycles that came before it."""
    plan = plan_of(stored, purpose)
    nature, stride = open_nature(plan), plan.method.stride
    estimator = Estimator(plan, nature.initial_truth, keep_members=True)
    for done in range(0, last, stride):
        before, window = estimator.branch(), nature.take(min(stride, plan.cycles - done))
        if not len((block := estimator.advance(window)).get("analysis", ())):
            raise InputError(f"{stored.path}: overflows in cycle {done + 1} when it is run again")
        if not done:
            require_same_start(stored, block["analysis"][0])
        yield done, Analysis(before, estimator.problem.steps, window, block)
