from collections.abc import Sequence

import numpy as np

from l96run.arrays import Array
from l96run.covariances.static import Covariance
from l96run.methods.base import Estimates, Problem, State, StaticMethod
from l96run.methods.kalman.gain import analysis_covariance
from l96run.methods.variational.cost import Cost
from l96run.methods.variational.minimisers import gauss_newton
from l96run.observations import Observer, Report
from l96run.observations.covariance import symmetric_root
from l96run.options import Count, option
from l96run.registry import register
from l96run.stages.screen import Screened, screen

LARGEST_TO_FACTORISE = 200
"""Above this size no matrix is formed, and the analysis variance is not given."""


@register
class Var3D(StaticMethod):
    """3D-Var: minimise J = ½|x - xᵇ|²_B + ½|y - H(x)|²_R, relinearising a nonlinear H."""

    name = "3dvar"
    aliases = ("var3d",)

    tolerance: float = option(1e-9, "stop when the gradient has shrunk by this factor", gt=0, lt=1)
    max_iterations: Count = option(1000, "conjugate-gradient iterations per analysis")
    outer_loops: Count = option(50, "most linearisations per analysis")

    def step(
        self, problem: Problem, state: State, window: Sequence[Report], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        (report,) = window
        B = problem.static_b
        assert B is not None
        xb = problem.forecast(state["mean"])
        hbh = B.observed_variance(report.H, xb)
        used = screen(problem.robust, report, report.H(xb), hbh)
        is_linear, is_small = report.H.operator.is_linear, B.size <= LARGEST_TO_FACTORISE

        if is_linear and is_small:  # J is quadratic, so one Newton step ends at its minimum.
            response, constants = used.report.reusing(B, lambda: _linear_response(B, report.H, used, xb))
            solution, n = response.dot(used.report.y - used.report.H(xb)), B.size
            xa, v, residual = xb + solution[:n], solution[n : 2 * n], solution[2 * n :]
            found = constants.copy()
            found["cost_background"], found["cost_observation"] = v.dot(v) / 2, residual.dot(residual) / 2
        else:
            cost = Cost(xb, B, _Unchanged, cycles=1)
            first = cost.observe([used.report])
            minimum = gauss_newton(cost, first, self.tolerance, self.max_iterations, self.outer_loops, is_linear)
            xa, found = minimum.point.run.states[0], minimum.estimates()
            if is_small:
                found |= _newton(B, report.H, used, xa)[1]
        found.update(background=xb, analysis=xa, background_variance=B.variance, hbh=hbh, qc_flag=used.flags)
        return {"mean": xa}, [found]


def _linear_response(B: Covariance, reporting: Observer, used: Screened, x: Array) -> tuple[Array, Estimates]:
    """One matrix from the innovation to the increment, v and R^-½ OMA, since each product has a fixed cost."""
    newton, variances = _newton(B, reporting, used, x)
    K, H = B.root(newton.T).T, used.report.H.jacobian(x)
    residual = used.report.whiten((np.eye(len(H)) - H @ K).T).T
    return np.vstack([K, newton, residual]), {**variances, "iterations": 1.0, "outer_loops": 1.0, "converged": 1.0}


def _newton(B: Covariance, reporting: Observer, used: Screened, x: Array) -> tuple[Array, Estimates]:
    """The matrix from the innovation to the minimising v, and the variances from the Hessian, both at x."""
    report = used.report
    U = B.root(np.eye(B.size))
    HU = report.H.jacobian(x) @ U
    # With G = R^-½ H B^½ the Hessian is I + GᵀG. G's singular values invert it without squaring its condition.
    left, singular, Vt = np.linalg.svd(report.whiten(HU.T).T)
    rank = singular.size
    gamma = np.pad(singular**2, (0, B.size - rank))
    newton = (Vt[:rank].T * (singular / (1 + singular**2))) @ left[:, :rank].T @ report.whiten(np.eye(len(HU))).T
    root_of_a = U @ Vt.T / np.sqrt(1 + gamma)
    if used.for_spread is not report:  # The inverse Hessian is the error covariance only for the optimal gain.
        root_of_a = symmetric_root(analysis_covariance(B.matrix, report.H.jacobian(x), used.for_spread.R, U @ newton))
    return newton, {
        "analysis_variance": (root_of_a**2).sum(axis=1),
        "hah": ((reporting.jacobian(x) @ root_of_a) ** 2).sum(axis=1),
        "influence": used.restored(np.vecdot(HU, newton.T)),
    }


class _Unchanged:
    """3D-Var is 4D-Var with a model that does nothing."""

    def __init__(self, inputs: Array) -> None:
        self.states = inputs

    def tangent(self, changes: Array) -> Array:
        return changes

    def adjoint(self, forcing: Array) -> Array:
        return forcing
