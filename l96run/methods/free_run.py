from collections.abc import Sequence

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.extension.options import Count, option
from l96run.extension.registry import register
from l96run.methods.base import Estimates, Method, Problem, Start, State
from l96run.methods.ensemble.base import ensemble_estimates, forecast_members
from l96run.models import Model
from l96run.observations import CycleObservations


@register
class FreeRun(Method):
    """No assimilation: the forecast runs free."""

    name = "none"
    aliases = ("free", "free_run")
    uses_observations = False

    members: Count = option(1, "with many members, their mean tends to the climatology", role="members")

    @property
    def ensemble_size(self) -> int | None:
        return self.members if self.members > 1 else None

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return 6.0 * self.members * model.state_size

    def start(self, problem: Problem, start: Start) -> State:
        return {"ensemble": start.ensemble(self.members) if self.members > 1 else start.mean[None]}

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        (observations,) = window
        members = forecast_members(problem, state["ensemble"], rng)
        found: Estimates = {"background": members[0], "analysis": members[0]}
        if self.members > 1:
            ensemble = Ensemble.of(members)
            hbh = ensemble.seen_by(observations.H).variance
            found = ensemble_estimates(problem, ensemble, ensemble) | {"hbh": hbh, "hah": hbh}
        return {"ensemble": members}, [found | {"influence": np.zeros(observations.y.size)}]
