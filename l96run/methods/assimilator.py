"""One step of any method, and the stages that all share: keeping to bounds, and learning the inflation and R."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from l96run.methods.base import Estimates, Method, Problem, Start, State
from l96run.observations import CycleObservations
from l96run.stages.bound import clip_results, clipped_state
from l96run.stages.learn import CycleInnovations, updated_r_scale
from l96run.stages.screen import screen


class Assimilator:
    def __init__(self, method: Method, problem: Problem) -> None:
        self.method, self.problem = method, problem
        self.adaptive = problem.adaptive if problem.anderson is None else None
        """The inflation that is learnt here, and not by the method."""
        self._learns = problem.adaptive is not None or problem.r_memory is not None
        self._step = self._bounded_step if problem.layout.is_bounded else method.step

    def start(self, start: Start) -> State:
        state = clipped_state(self.method.start(self.problem, start), self.problem.layout)
        if self.problem.adaptive is not None:
            state["inflation"] = self.problem.adaptive.first_factor(start.mean.size, self.method.taper)
        if (memory := self.problem.r_memory) is not None:
            shape = (len(memory),) if len(memory) > 1 else ()
            state |= {"r_scale": np.ones(shape), "r_cycles": np.zeros(shape)}
        return state

    def update_start(self, state: State, observations: CycleObservations, rng: np.random.Generator) -> State:
        """Assimilate observations of time 0, with no forecast, model noise, inflation or learning."""
        if observations.y.size == 0 or not self.method.uses_observations:
            return state
        at_rest = replace(self.problem, steps=0, inflation=(), r_memory=None)
        return clipped_state(state | self.method.update_start(at_rest, state, observations, rng), at_rest.layout)

    def step(
        self, state: State, window: Sequence[CycleObservations], rng: np.random.Generator, done: int = 0
    ) -> tuple[State, list[Estimates]]:
        """The window follows the first `done` cycles of the run."""
        problem = self.problem if self.problem.when is None else self.problem.later(done)
        if not self._learns:
            return self._step(problem, state, window, rng)
        if "r_scale" in state:
            scale = state["r_scale"]
            window = [
                CycleObservations(one.H, one.y, (scale[one.H.types.numbers] if scale.ndim else scale) * one.variance)
                for one in window
            ]
        changes, estimates = self._step(problem, state, window, rng)
        following = state | changes
        for observations, found in zip(window, estimates, strict=True):
            found["r"] = observations.variance
            if self.adaptive is not None and state["inflation"].ndim == 0:
                found["inflation"] = np.max(found["inflation"])  # One factor, before it fades with distance.
            if self.adaptive is not None or "r_scale" in state:
                following |= self._learn(following, state, self._evidence(observations, found))
        return following, estimates

    def _bounded_step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        changes, estimates = self.method.step(problem, state, window, rng)
        return clip_results(changes, estimates, self.problem.layout), estimates

    def _evidence(self, observations: CycleObservations, found: Estimates) -> CycleInnovations:
        predicted = observations.H(found["background"])
        used = screen(self.problem.robust, observations, predicted, found["hbh"], found.get("qc_flag"))
        return CycleInnovations(
            H=used.observations.H,
            omb=used.observations.y - used.kept(predicted),
            amb=used.kept(observations.H(found["analysis"]) - predicted),
            hbh=used.kept(found["hbh"]),
            r=used.kept(observations.variance),
        )

    def _learn(self, latest: State, applied: State, evidence: CycleInnovations) -> State:
        """The `latest` estimates move with each cycle of a window, all of which ran on the `applied` ones."""
        learnt: State = {}
        if evidence.omb.size == 0:
            return learnt
        if self.adaptive is not None:
            taper = self.method.taper
            learnt["inflation"] = self.adaptive.updated(latest["inflation"], applied["inflation"], evidence, taper)
        if (memory := self.problem.r_memory) is not None:
            known = latest["r_scale"], applied["r_scale"], latest["r_cycles"]
            learnt["r_scale"], learnt["r_cycles"] = updated_r_scale(*known, evidence, memory)
        return learnt
