"""B and K of an analysis that is already done. No method forms them for this, so they cost nothing unless asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from l96run.experiment.estimator import Estimator
from l96run.experiment.positions import at_cycle
from l96run.observations import CycleObservations
from l96run.planning.limits import available_memory
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError
from l96run.stages.screen import REJECTED

_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Analysis:
    before: Estimator
    steps: int
    """Of the model, before the analysis."""
    observations: Block
    block: Block

    def covariance(self) -> Array:
        before, n = self.before, self.block["analysis"].shape[1]
        _require_room("B", n * n)
        problem, H = (
            replace(before.problem, steps=self.steps),
            at_cycle(before.H, self.block, -1).part(self._used()[-1]),
        )
        members = self.block["background_ensemble"][-1] if "background_ensemble" in self.block else None
        B = before.plan.method.background_covariance(problem, before.state, H, members)
        if B is None:
            raise InputError(f"B: '{before.plan.method.name}' has none")
        return np.array(B)

    def gain(self) -> Array:
        """[site, cycle, station]: what each innovation adds to the last cycle's analysis. It is 0 for one not used."""
        used, n = self._used(), self.block["analysis"].shape[1]
        _require_room("K", n * used.size)
        gain = np.zeros((n, *used.shape))
        if used.any() and self.before.plan.method.uses_observations:
            analyse = self._analysis_of_other_values(used)
            kalman = self._kalman_gain(used, analyse)
            gain[:, used] = self._measured_gain(used, analyse) if kalman is None else kalman
        return gain

    def _used(self) -> Array:
        return ~np.isnan(self.before.assimilated(self.observations)) & (self.block.get("qc_flag") != REJECTED)

    def _analysis_of_other_values(self, used: Array) -> Callable[[Array], Array]:
        """From a change of the used observations to the analysis, with the same draws and no clipping."""
        problem = self.before.problem
        robust = tuple(update for update in problem.robust if update.reduces_r)
        assimilator = self.before.assimilator_for(replace(problem, steps=self.steps, robust=robust))

        def analyse(change: Array) -> Array:
            y = np.where(used, self.observations["observation"], np.nan)
            y[used] += change
            rows = self.before.branch().advance(self.observations | {"observation": y}, assimilator)
            if len(rows.get("analysis", ())) < len(y):
                raise InputError("K: this analysis overflows when an observation is moved, so it has no gain")
            return rows["analysis"][-1]

        return analyse

    def _kalman_gain(self, used: Array, analyse: Callable[[Array], Array]) -> Array | None:
        """B Hᵀ (H B Hᵀ + R)⁻¹, if that is what gave the analysis."""
        if self.before.plan.method.is_windowed:
            return None
        try:
            B = self.covariance()
        except InputError:
            return None
        xb, omb = self.block["background"][0], self.block["omb"][used]
        seen = CycleObservations(at_cycle(self.before.H, self.block, 0).part(used[0]), omb, self.block["r"][used])
        H = seen.H.jacobian(xb)
        K = np.linalg.solve(H @ B @ H.T + seen.R, H @ B).T
        return K if omb.all() and _agree(K @ omb, analyse(np.zeros(omb.size)) - xb) else None

    def _measured_gain(self, used: Array, analyse: Callable[[Array], Array]) -> Array:
        """By moving one observation at a time, which holds for any localization."""
        sizes = np.sqrt(self.block["r"][used])
        base = analyse(0 * sizes)
        K = np.array([analyse(change) - base for change in np.diag(sizes)]).T / sizes
        change = sizes * np.random.default_rng(0).standard_normal(sizes.size)
        if not _agree(K @ change, analyse(change) - base):
            name = self.before.plan.method.name
            raise InputError(f"K: this analysis by '{name}' is not linear in the observations, so it has no gain")
        return K


def _agree(one: Array, other: Array) -> bool:
    return bool(np.linalg.norm(one - other) <= _TOLERANCE * np.linalg.norm(other))


def _require_room(name: str, numbers: int) -> None:
    if 4 * 8 * numbers > available_memory():  # With the copies that forming it takes.
        raise InputError(f"{name}: would take {8 * numbers / 1e9:,.1f} GB, which does not fit; use a smaller model")
