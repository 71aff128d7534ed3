"""One step of any method, with the adaptation of inflation and R that all of them share."""

from collections.abc import Sequence

import numpy as np

from l96run.methods.base import Estimates, Method, Problem, Start, State
from l96run.observations import Report
from l96run.stages.learn import Adaptive, Evidence, updated_r_scale
from l96run.stages.screen import screen


class Assimilator:
    def __init__(self, method: Method, problem: Problem) -> None:
        self.method, self.problem = method, problem
        self.adaptive = next((item for item in problem.inflation if isinstance(item, Adaptive)), None)
        self._learns = self.adaptive is not None or problem.r_memory is not None

    def start(self, start: Start) -> State:
        state = self.method.start(self.problem, start)
        if self.adaptive is not None:
            state["inflation"] = self.adaptive.first_factor(start.mean.size, self.method.taper)
        if self.problem.r_memory is not None:
            state |= {"r_scale": np.ones(()), "r_cycles": np.zeros(())}
        return state

    def step(self, state: State, window: Sequence[Report], rng: np.random.Generator) -> tuple[State, list[Estimates]]:
        if not self._learns:
            return self.method.step(self.problem, state, window, rng)
        if "r_scale" in state:
            window = [Report(report.H, report.y, state["r_scale"] * report.variance) for report in window]
        changes, estimates = self.method.step(self.problem, state, window, rng)
        state = state | changes
        for report, found in zip(window, estimates, strict=True):
            found["r"] = report.variance
            if self.adaptive is not None and state["inflation"].ndim == 0:
                found["inflation"] = np.max(found["inflation"])  # One factor, before it fades with distance.
            self._learn(state, report, found)
        return state, estimates

    def _learn(self, state: State, report: Report, found: Estimates) -> None:
        predicted = report.H(found["background"])
        used = screen(self.problem.robust, report, predicted, found["hbh"])
        if used.report.y.size == 0:
            return
        amb = report.H(found["analysis"]) - predicted
        evidence = Evidence(
            H=used.report.H,
            omb=used.report.y - used.kept(predicted),
            amb=used.kept(amb),
            hbh=used.kept(found["hbh"]),
            r=used.kept(report.variance),
        )
        if self.adaptive is not None:
            state["inflation"] = self.adaptive.updated(state["inflation"], evidence, self.method.taper)
        if self.problem.r_memory is not None:
            state["r_scale"] = updated_r_scale(state["r_scale"], state["r_cycles"], evidence, self.problem.r_memory)
            state["r_cycles"] = np.asarray(state["r_cycles"] + 1)
