"""Two ways to the minimum of a variational cost. Both stop when the gradient has shrunk by `tolerance`."""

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
    norm = point.gradient_norm
    goal, iterations, loops = tolerance * norm, 0, 0
    while norm > goal and loops < max_outer_loops and iterations < max_iterations:
        inner_goal = 0.5 * goal if is_linear else max(0.5 * goal, INNER_REDUCTION * norm)
        step, used = _conjugate_gradients(cost, point, inner_goal, max_iterations - iterations)
        iterations, loops = iterations + used, loops + 1
        for _ in range(_HALVINGS):  # Far from the minimum, the whole step can raise the true cost.
            trial = cost.at(point.v + step)
            if trial.cost <= point.cost * (1 + _ROUNDING):
                break
            step = step / 2
        else:
            break
        point, norm = trial, trial.gradient_norm
    return Minimum(point, iterations, norm <= goal, loops)


def _conjugate_gradients(cost: Cost, point: Point, goal: float, max_iterations: int) -> tuple[Array, int]:
    step, residual = np.zeros(point.v.size), -point.gradient.ravel()
    direction = residual.copy()
    shaped = direction.reshape(point.v.shape)
    norm, iterations = float(residual @ residual), 0
    while norm > goal * goal and iterations < max_iterations:
        norm = kernels.descend(step, residual, direction, cost.curvature(point, shaped).ravel(), norm)
        iterations += 1
    return step.reshape(point.v.shape), iterations


def quasi_newton(cost: Cost, point: Point, tolerance: float, max_iterations: int) -> Minimum:
    """L-BFGS on the nonlinear cost."""
    goal = tolerance * point.gradient_norm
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
    # L-BFGS compares costs, which cannot tell gradients below the root of the rounding error apart.
    resolvable = np.sqrt(_ROUNDING * final.cost)
    return Minimum(final, result.nit, bool(final.gradient_norm <= max(goal, resolvable)))
