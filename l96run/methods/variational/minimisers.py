"""Two ways to the minimum of a variational cost, and the test of whether it was reached.

With g the gradient in v, the minimum is √(gᵀ Hessian⁻¹ g) standard deviations of the analysis away, and since the
Hessian is at least I, at most |g|. That distance must fall below `tolerance` times min(|g₀|, √p), for p observations.
The first gradient |g₀| alone would not do, since one accurate station can make it as large as it likes.
"""

import math
from dataclasses import dataclass

import numpy as np

from l96run.methods.base import Estimates
from l96run.methods.variational.cost import Cost, Point
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule

kernels = LazyModule("l96run.kernels.conjugate_gradient")
optimize = LazyModule("scipy.optimize")

# The next outer loop spoils an exact inner solution, so on a nonlinear problem each gains only this factor.
INNER_REDUCTION = 0.03
_HALVINGS = 12
_ROUNDING = 1e-13
"""Of a sum of squares, relative to it."""


@dataclass(slots=True)
class Minimum:
    point: Point
    iterations: int
    converged: bool
    outer_loops: int | None = None

    def estimates(self, background_rows: int = 1) -> Estimates:
        """Any further rows of the control are model errors."""
        start, model_errors = self.point.v[:background_rows], self.point.v[background_rows:]
        found: Estimates = {
            "cost_background": 0.5 * float(np.vdot(start, start)),
            "cost_observation": self.point.observation_cost,
            "cost_model_error": 0.5 * float(np.vdot(model_errors, model_errors)),
            "iterations": self.iterations,
            "converged": self.converged,
        }
        if self.outer_loops is not None:
            found["outer_loops"] = self.outer_loops
        return found


def gauss_newton(
    cost: Cost, point: Point, tolerance: float, max_iterations: int, max_outer_loops: int, is_linear: bool
) -> Minimum:
    """Outer loops relinearise; inner loops minimise the quadratic cost by conjugate gradients."""
    scale = _scale(cost, point)
    goal, iterations, loops = tolerance * scale, 0, 0
    converged = point.gradient_norm <= goal
    while not converged and loops < max_outer_loops and iterations < max_iterations:
        inner_goal = 0.5 * goal if is_linear else max(0.5 * goal, INNER_REDUCTION * min(point.gradient_norm, scale))
        step, distance, used = _newton_step(cost, point, inner_goal, max_iterations - iterations)
        iterations, loops = iterations + used, loops + 1
        trial = cost.at(point.v + step)
        converged = trial.gradient_norm <= goal or distance <= goal
        if trial.cost <= point.cost and (converged or trial.gradient_norm <= point.gradient_norm / 2):
            point = trial
            continue
        rounding = cost.rounding(point)  # Progress has stalled, and this may be why.
        converged, highest = distance <= goal + rounding, point.cost + _resolution(point, rounding)
        for _ in range(_HALVINGS):  # Far from the minimum, the whole step can raise the true cost.
            if trial.cost <= highest:
                break
            step = step / 2
            trial = cost.at(point.v + step)
        else:
            break
        point, converged = trial, converged or trial.gradient_norm <= goal
    return Minimum(point, iterations, converged, loops)


def _scale(cost: Cost, first: Point) -> float:
    return min(first.gradient_norm, math.sqrt(cost.window.count))


def _resolution(point: Point, rounding: float) -> float:
    """The least change of the cost that is not rounding, given that of the whitened misfit."""
    return _ROUNDING * point.cost + rounding * (math.sqrt(2 * point.observation_cost) + rounding)


def _newton_step(cost: Cost, point: Point, goal: float, max_iterations: int) -> tuple[Array, float, int]:
    """Conjugate gradients on the quadratic cost: the step, a bound on the distance to its minimum, the iterations."""
    gradient = point.gradient.ravel()
    step, residual = np.zeros(gradient.size), -gradient
    direction = residual.copy()
    shaped = direction.reshape(point.v.shape)
    norm, iterations = point.gradient_norm**2, 0
    while norm > goal * goal and iterations < max_iterations:
        norm = kernels.descend(step, residual, direction, cost.curvature(point, shaped).ravel(), norm)
        iterations += 1
    return step.reshape(point.v.shape), math.sqrt(abs(gradient.dot(step)) + norm), iterations


def quasi_newton(cost: Cost, point: Point, tolerance: float, max_iterations: int) -> Minimum:
    """L-BFGS on the nonlinear cost."""
    goal = tolerance * _scale(cost, point)
    if not goal > 0:
        return Minimum(point, 0, goal == 0)
    latest = point

    def value_and_gradient(v: Array) -> tuple[float, Array]:
        nonlocal latest
        latest = cost.at(v.reshape(point.v.shape).copy())
        if not np.isfinite(latest.cost + latest.gradient_norm):
            return 2 * point.cost, np.zeros(v.size)  # The line search then backs away from the overflow.
        return latest.cost, latest.gradient.ravel()

    def stop_at_goal(intermediate_result: object) -> None:
        if latest.gradient_norm <= goal:
            raise StopIteration

    limits = {"maxiter": max_iterations, "maxfun": 20 * max_iterations, "ftol": 0, "gtol": 0}
    result = optimize.minimize(
        value_and_gradient,
        point.v.ravel(),
        jac=True,
        method="L-BFGS-B",
        callback=stop_at_goal,
        options=limits,
    )
    final = cost.at(result.x.reshape(point.v.shape))
    # L-BFGS compares costs, and at the distance δ the cost is only δ²/2 above its minimum.
    goal = max(goal, math.sqrt(2 * _resolution(final, cost.rounding(final))))
    converged = final.gradient_norm <= goal or _newton_step(cost, final, goal / 2, max_iterations)[1] <= goal
    return Minimum(final, result.nit, converged)
