from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from l96run.arrays import Array
from l96run.covariances.backgrounds import Background
from l96run.errors import SettingError
from l96run.methods.base import Estimates, Problem, Start, State, StaticMethod
from l96run.methods.variational.cost import Cost
from l96run.methods.variational.minimisers import Minimum, gauss_newton, quasi_newton
from l96run.models import Model
from l96run.observations import Report
from l96run.options import Count, NonNegative, option, usual_spelling
from l96run.registry import Choice, register
from l96run.stages.screen import screen

LARGEST_EXACT_CONTROL = 400
PROBES = 32
"""Random vectors that estimate the background variance of a larger control."""


@register
class Var4D(StaticMethod):
    """4D-Var: the trajectory that best fits a window of observations.

    The control sits at the start of the window. Of a sliding window only the newest `shift` cycles are
    assimilated, so that no observation counts twice.
    """

    name = "4dvar"
    aliases = ("var4d",)

    background: Choice[Background] = option({"variance": 0.1}, "B at the window's start", validate_default=True)
    window: Count = option(4, "cycles that the trajectory spans")
    shift: Count | None = option(None, "cycles from one window to the next; unset: window")
    solver: Annotated[Literal["incremental", "full"], BeforeValidator(usual_spelling)] = option(
        "incremental", "incremental (Gauss-Newton) or full (L-BFGS)"
    )
    model_error_variance: NonNegative = option(0.0, "Q = this x I per cycle; above 0 is the weak constraint")
    tolerance: float | None = option(
        None, "stop when the gradient has shrunk by this; unset: 1e-3, or 1e-12 if all is linear", gt=0, lt=1
    )
    max_iterations: Count = option(500, "inner or L-BFGS iterations per window")
    outer_loops: Count | None = option(None, "most linearisations per window, if incremental; unset: 20")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.fill("shift", self.window)
        if self.stride > self.window:
            raise SettingError("shift", f"must be at most the window, {self.window}, or cycles would be skipped")
        if self.solver == "incremental":
            self.fill("outer_loops", 20)
        elif self.outer_loops is not None:
            raise SettingError("outer_loops", "the full solver has no outer loops; remove this key")
        return self

    @property
    def stride(self) -> int:
        return self.shift or self.window

    @property
    def is_windowed(self) -> bool:
        return True

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        substeps = steps * model.substeps
        per_cycle = (12.0 * substeps + 4 * PROBES + 30) * model.state_size + 2 * PROBES * stations
        return super().numbers_held(model, stations, steps) + self.window * per_cycle

    def start(self, problem: Problem, start: Start) -> State:
        return {"mean": start.mean, "lag": np.zeros(())}

    def step(
        self, problem: Problem, state: State, window: Sequence[Report], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        B, model, steps = problem.static_b, problem.model, problem.steps
        assert B is not None
        lag = int(state["lag"])  # Cycles after the control that earlier windows have assimilated.
        cycles = lag + len(window)
        cost = Cost(
            state["mean"],
            B,
            lambda inputs: model.linearise(inputs, cycles, steps),
            cycles,
            self.model_error_variance,
        )
        xb = cost.background.states[lag:]
        variance, network_hbh = _background_variances(cost, window[0], rng)

        estimates, reports = [], []
        for k, report in enumerate(window):
            hbh = network_hbh[lag + k, report.H.index]
            used = screen(problem.robust, report, report.H(xb[k]), hbh)
            reports.append(used.report)
            estimates.append(
                {
                    "background": xb[k],
                    "background_variance": variance[lag + k],
                    "hbh": hbh,
                    "qc_flag": used.flags,
                }
            )

        minimum = self._minimise(cost, reports, model.is_linear and window[0].H.operator.is_linear)
        xa = minimum.point.run.states
        for found, analysis in zip(estimates, xa[lag:], strict=True):
            found["analysis"] = analysis
        estimates[-1] |= minimum.estimates()

        # The next window ends `stride` later, and reaches back as far as `window` allows.
        advance = max(0, cycles + self.stride - self.window)
        mean = xa[advance - 1] if advance else state["mean"] + cost.root(minimum.point.v)[0]
        return {"mean": mean, "lag": np.array(float(cycles - advance))}, estimates

    def _minimise(self, cost: Cost, reports: list[Report], is_linear: bool) -> Minimum:
        first = cost.observe(reports)
        tolerance = self.tolerance or (1e-12 if is_linear else 1e-3)
        if self.outer_loops is None:
            return quasi_newton(cost, first, tolerance, self.max_iterations)
        return gauss_newton(cost, first, tolerance, self.max_iterations, self.outer_loops, is_linear)


def _background_variances(cost: Cost, report: Report, rng: np.random.Generator) -> tuple[Array, Array]:
    """The diagonals of M B Mᵀ (with Q carried along too) and of H M B Mᵀ Hᵀ, at each cycle."""
    H, size = report.H.network, cost.shape[0] * cost.shape[1]
    if size <= LARGEST_EXACT_CONTROL:
        probes = H.memo((cost.B, cost.shape), lambda: cost.root(np.eye(size).reshape(size, *cost.shape)))
    else:
        probes = cost.root(np.where(rng.random((PROBES, *cost.shape)) < 0.5, -1, 1) / np.sqrt(PROBES))
    changes = cost.background.tangent(probes)
    variance = np.einsum("ijk,ijk->jk", changes, changes)
    if H.is_identity:
        return variance, variance
    sampled = H.sample(changes)
    return variance, H.slope(cost.background.states) ** 2 * np.einsum("ijk,ijk->jk", sampled, sampled)
