"""Run a result's experiment again, and at some analyses ask what other observations would have given.

That needs nothing of a method but its `step`, so it holds for every method, a plug-in's too.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from l96run.config.source import read_source
from l96run.experiment.cycling import AssimilationLoop
from l96run.experiment.nature import open_nature
from l96run.extension import plugins
from l96run.methods.base import Estimates, State
from l96run.observations import CycleObservations
from l96run.planning.plan import Plan, plan_assimilation
from l96run.review.outside import require_ours
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError
from l96run.storage.reader import StoredFile

MOST_STATIONS = 2000
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Step:
    """One analysis of the run. Lists hold an item for each cycle of its window."""

    end: int
    """The row of its last cycle."""
    window: Sequence[CycleObservations]
    estimates: list[Estimates]
    analyses_from: Callable[[list[Array]], list[Array]]
    """The analyses that other values of the observations would have given, with the same random draws."""


def plan_by_station(stored: StoredFile, purpose: str) -> Plan:
    """For a question that redoes an analysis for each station."""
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
    files = {path: digest for path, digest in plan.header.inputs.items() if path not in stored.given}
    if changed := [path for path, digest in files.items() if stored.header.inputs.get(path) != digest]:
        raise InputError(f"{stored.path}: its input {changed[0]} has changed since; run the experiment again")
    if not plan.method.uses_observations:
        raise InputError(f"{stored.path}: is a free run, so no observation has any effect; choose another method")
    return plan


def spread_ends(plan: Plan, first: int, stop: int, count: int) -> Array:
    """At most `count` rows that end a whole window, evenly from `first` up to `stop`."""
    stride = plan.method.stride
    ends = np.arange(first + (-first - 1) % stride, stop, stride)
    return ends[np.linspace(0, ends.size - 1, min(count, ends.size)).round().astype(int)]


def repeat(
    stored: StoredFile, plan: Plan, ends: Array, visit: Callable[[Step], None], last: int, progress: Progress | None
) -> Iterator[tuple[int, Block]]:
    """Each block with its first row, until the row `last` is in one. By then its chosen steps have been visited."""
    done = 0
    for block in _VisitedLoop(plan, set(ends.tolist()), visit):
        if done == 0:
            require_same_start(stored, block["analysis"][0])
        yield done, block
        done += len(block["analysis"])
        if progress is not None:
            progress(min(done, last + 1), last + 1)
        if done > last:
            return


def require_same_start(stored: StoredFile, analysis: Array) -> None:
    is_stored = "analysis" in stored and stored.thinning.every == 1
    if is_stored and not np.allclose(analysis, stored.read("analysis", 0), rtol=1e-3, atol=1e-3):
        raise InputError(f"{stored.path}: its config no longer gives its analyses; run the experiment again")


class _VisitedLoop(AssimilationLoop):
    def __init__(self, plan: Plan, ends: set[int], visit: Callable[[Step], None]) -> None:
        super().__init__(plan, open_nature(plan), None)
        self._plain_step, self._ends, self._visit, self._row = self.estimator.assimilator.step, ends, visit, -1
        self.estimator.assimilator.step = self._step  # type: ignore[method-assign]

    def _step(
        self, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        self._row += len(window)
        if self._row not in self._ends:
            return self._plain_step(state, window, rng)
        before, spare, draws = copy.deepcopy(state), copy.deepcopy(rng), rng.bit_generator.state

        def analyses_from(values: list[Array]) -> list[Array]:
            spare.bit_generator.state = draws
            changed = [
                CycleObservations(observations.H, y, observations.variance)
                for observations, y in zip(window, values, strict=True)
            ]
            fresh: Any = {name: np.array(array) for name, array in before.items()}
            return [found["analysis"] for found in self._plain_step(fresh, changed, spare)[1]]

        following, estimates = self._plain_step(state, window, rng)
        self._visit(Step(self._row, window, estimates, analyses_from))
        return following, estimates
