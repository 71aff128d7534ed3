"""Run a result's experiment again, and at some analyses ask what other observations would have given.

That needs nothing of a method but its `step`, so it holds for every method, a plug-in's too.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from l96run.config.source import read_source
from l96run.experiment.estimator import Estimator
from l96run.experiment.nature import open_nature
from l96run.experiment.past_analysis import PastAnalysis
from l96run.extension import plugins
from l96run.planning.limits import numbers_per_cycle
from l96run.planning.plan import Plan, plan_assimilation
from l96run.review.outside import require_ours
from l96run.runtime.arrays import Array, Block, block_length
from l96run.runtime.errors import InputError, Overflow
from l96run.storage.reader import StoredFile

MOST_STATIONS = 2000
_ROWS_FOR_A_SCALE = 50
Progress = Callable[[int, int], None]


def plan_by_station(stored: StoredFile, purpose: str) -> Plan:
    """A result's plan, for repeating an analysis for each station. Too many stations, or moving ones, are refused."""
    require_ours(stored, purpose)
    if stored.moves:
        raise InputError(
            f"{stored.path}: its stations move, and {purpose} is by station; use a fixed network, or for a table of "
            "observations set output.by_station: true"
        )
    if (count := stored.shapes["station"][0]) > MOST_STATIONS:
        raise InputError(
            f"{stored.path}: has {count:,} stations, and {purpose} redoes an analysis for each; "
            f"the limit is {MOST_STATIONS:,}, so use a smaller model.size or network"
        )
    return plan_of(stored, purpose)


def plan_of(stored: StoredFile, purpose: str) -> Plan:
    require_ours(stored, purpose)
    plugins.require_loaded(stored.header.plugins, stored.header.plugins, stored.path)
    if any(name.startswith(("<array", "<result")) and name not in stored.given for name in stored.header.inputs):
        raise InputError(
            f"{stored.path}: {purpose} runs its experiment again, but an input was an array given in Python, which "
            "is not stored; use the Result that `assimilate` returned, or save the array as a file and name that"
        )
    source = read_source({key: value for key, value in stored.config.items() if key != "output"})
    try:
        plan = plan_assimilation(replace(source, tables=stored.given), moves=stored.moves)
    except InputError as error:
        raise InputError(f"{stored.path}: {purpose} runs its experiment again, which fails: {error}") from None
    plugins.require_same(stored.header.plugins, plan.config, stored.path)
    require_same_inputs(stored, plan.header.inputs)
    if not plan.method.uses_observations:
        raise InputError(f"{stored.path}: is a free run, so no observation has any effect; choose another method")
    return plan


def require_same_inputs(stored: StoredFile, digests: dict[str, str]) -> None:
    for path, digest in digests.items():
        if path not in stored.given and stored.header.inputs.get(path) != digest:
            raise InputError(f"{stored.path}: its input {path} has changed since; run the experiment again")


def spread_ends(plan: Plan, first: int, stop: int, count: int) -> Array:
    """At most `count` rows that end a whole window, evenly from `first` up to `stop`."""
    stride = plan.method.stride
    ends = np.arange(first + (-first - 1) % stride, stop, stride)
    return ends[np.linspace(0, ends.size - 1, min(count, ends.size)).round().astype(int)]


def repeat(
    plan: Plan, rows: Array, last: int, progress: Progress | None = None, keep_members: bool = False
) -> Iterator[tuple[int, Block, PastAnalysis | None]]:
    """Blocks with their first rows, until the row `last` is in one. Call it while `computing`.

    Each window that holds one of the `rows` is a block of its own, and comes with its analysis.
    """
    nature, stride, done = open_nature(plan), plan.method.stride, 0
    estimator = Estimator(plan, nature.initial_truth, keep_members=keep_members)
    longest = stride * max(1, block_length(numbers_per_cycle(plan.config, plan.observing.H.count)) // stride)
    starts, stop = (rows // stride * stride).tolist(), min(plan.cycles, (last // stride + 1) * stride)
    while done < stop:
        is_chosen = done in starts[:1]
        count = min(stride if is_chosen else min([*starts[:1], done + longest]) - done, stop - done)
        before, window = estimator.branch() if is_chosen else None, nature.take(count)
        block = estimator.advance(window)
        if (finite := len(block.get("analysis", ()))) < count:
            raise Overflow(f"the estimate stopped being finite at cycle {done + finite + 1} when it was run again")
        yield done, block, None if before is None else PastAnalysis(before, window, block)
        done, starts = done + count, starts[is_chosen:]
        if progress is not None:
            progress(done, stop)


def repeat_as_stored(
    stored: StoredFile, plan: Plan, rows: Array, last: int, progress: Progress | None, keep_members: bool = False
) -> Iterator[tuple[int, Block, PastAnalysis | None]]:
    """The same as `repeat`, but it refuses a config that no longer gives the stored run."""
    for first, block, analysis in repeat(plan, rows, last, progress, keep_members):
        if first == 0:
            require_same_start(stored, block["analysis"][0])
        yield first, block, analysis


def require_same_start(stored: StoredFile, analysis: Array) -> None:
    if not is_as_stored(stored, 1, analysis):
        raise InputError(f"{stored.path}: its config no longer gives its analyses; run the experiment again")


def is_as_stored(stored: StoredFile, cycle: int, analysis: Array) -> bool:
    """Whether each variable is the stored one, to a thousandth of its spread and range. True if none is stored."""
    row, is_between = divmod(cycle, stored.thinning.every)
    if is_between or "analysis" not in stored:
        return True
    rows = stored.read("analysis", slice(max(0, row - _ROWS_FOR_A_SCALE), row + _ROWS_FOR_A_SCALE))
    spread = np.nan_to_num(stored.read("background_spread", row - 1)) if "background_spread" in stored else 0
    return np.allclose(analysis, stored.read("analysis", row - 1), 1e-12, 1e-3 * (np.ptp(rows, axis=0) + spread))
