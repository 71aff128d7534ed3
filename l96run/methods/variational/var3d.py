from collections.abc import Sequence

import numpy as np

from l96run.covariances.static import Covariance, Homogeneous, Independent
from l96run.extension.options import Count, Whole, option
from l96run.extension.registry import register
from l96run.methods.base import Estimates, Problem, State, StaticMethod
from l96run.methods.variational import hessian
from l96run.methods.variational.control import Control
from l96run.methods.variational.cost import Cost, Point
from l96run.methods.variational.minimisers import gauss_newton
from l96run.methods.variational.posterior import (
    LARGEST_EXACT,
    PROBES_OPTION,
    USUAL_TOLERANCE,
    Posterior,
    Variances,
    is_exact,
    posterior,
    probes_for,
)
from l96run.methods.variational.window import Window
from l96run.models import Model
from l96run.observations import CycleObservations, Observer
from l96run.runtime.arrays import Array
from l96run.stages.screen import Screened, screen


@register
class Var3D(StaticMethod):
    """3D-Var: minimise J = ½|x - xᵇ|²_B + ½|y - H(x)|²_R, relinearising a nonlinear H."""

    name = "3dvar"
    aliases = ("var3d",)

    tolerance: float = option(1e-9, "stop when the gradient has shrunk by this factor", gt=0, lt=1, role="solver")
    max_iterations: Count = option(1000, "conjugate-gradient iterations per analysis", role="solver")
    outer_loops: Count = option(50, "most linearisations per analysis", role="solver")
    probes: Whole | None = option(None, PROBES_OPTION, role="solver")

    def gives_likelihood(self, model: Model) -> bool:
        return is_exact(model.state_size, self.probes)

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        n = model.state_size
        return super().numbers_held(model, stations, steps) + (6.0 * n * (n + stations)) * ((self.probes or 0) >= n)

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        (observations,) = window
        B = problem.static_b
        assert B is not None
        xb = problem.forecast(state["mean"])
        hbh, predicted = B.observed_variance(observations.H, xb), observations.H(xb)
        used = screen(problem.robust, observations, predicted, hbh)
        is_linear = observations.H.operator.is_linear

        if is_linear and B.size <= LARGEST_EXACT:  # J is quadratic, so one Newton step ends at its minimum.
            response, constants = used.reusing(B, lambda: self._newton_step(problem, _cost(B, used, xb), used))
            solution, n = response.dot(used.observations.y - used.kept(predicted)), B.size
            xa, v, residual = xb + solution[:n], solution[n : 2 * n], solution[2 * n :]
            found = constants.copy()
            found["cost_background"] = 0.5 * float(v.dot(v))
            found["cost_observation"] = 0.5 * float(residual.dot(residual))
        else:
            cost = _cost(B, used, xb)
            limits = self.tolerance, self.max_iterations, self.outer_loops
            minimum = gauss_newton(cost, cost.at_background(), *limits, is_linear)
            xa, found = minimum.point.run.states[0], minimum.estimates()
            found.update(used.reusing((B, problem.r_memory), lambda: self._errors(problem, cost, minimum.point, used)))
        if "joint_log_likelihood" in found:  # So far it holds only the part that is the same for any innovation.
            found["joint_log_likelihood"] -= found["cost_background"] + found["cost_observation"]
        found["background"], found["analysis"], found["hbh"], found["qc_flag"] = xb, xa, hbh, used.flags
        return {"mean": xa}, [found]

    def _newton_step(self, problem: Problem, cost: Cost, used: Screened) -> tuple[Array, Estimates]:
        """One matrix from the innovation to the increment, v and R^-½ OMA, since each product has a fixed cost."""
        observations, root = used.observations, cost.control.factor[:, 0]
        H, whitener = observations.H.jacobian(cost.inputs[0]), observations.whiten(np.eye(observations.y.size)).T
        to_v = hessian.gain(root @ (whitener @ H).T) @ whitener
        K = root.T @ to_v
        constants = self._errors(problem, cost, cost.at_background(), used)
        constants.update({"iterations": 1.0, "outer_loops": 1.0, "converged": 1.0})
        return np.vstack([K, to_v, whitener - whitener @ H @ K]), constants

    def _errors(self, problem: Problem, cost: Cost, point: Point, used: Screened) -> Estimates:
        B, H = cost.control.B, cost.window.H
        found: Estimates = {"background_variance": B.variance}
        if self.probes == 0:
            return found
        if self.probes is None and _is_pointwise(B, H):
            errors = _pointwise(B, cost.window, point)
        else:
            # What will be reused in every cycle is worth more work.
            is_steady = H.operator.is_linear and used.observations.H is H and problem.r_memory is None
            few, tolerance = (16, 1e-3) if is_steady else (4, USUAL_TOLERANCE)
            prior = Variances(B.variance[None], B.sampled_variance(H)[None])
            errors = posterior(cost, point, probes_for(B.size, self.probes, few), prior, tolerance)
        errors.describe([found], [used], point.run.states)
        if is_exact(B.size, self.probes):
            found["joint_log_likelihood"] = errors.log_normaliser([used])
        return found


def _cost(B: Covariance, used: Screened, xb: Array) -> Cost:
    H = used.original.H.network
    return Cost(H.lasting_memo(("control", B), lambda: Control(B)), Window(H, 1, [used]), xb[None])


def _is_pointwise(B: Covariance, H: Observer) -> bool:
    is_diagonal = isinstance(B, Independent) or (isinstance(B, Homogeneous) and not B.row[1:].any())
    return is_diagonal and H.on_sites and H.matrix is None and H.correlation is None


def _pointwise(B: Covariance, window: Window, point: Point) -> Posterior:
    """Each site is a problem of its own, with 1/A = 1/B + Σ 1/R."""
    H, b = window.H, B.variance
    precision = window.precision if point.slope is None else point.slope**2 * window.precision
    kept = 1 / (1 + b * H.scatter(precision))
    variance = kept * b
    influence = precision * H.sample(variance)
    if window.is_compensated:  # Joseph's form.
        r = window.errors(np.ones(precision.shape)) ** 2
        variance = kept**2 * b + variance**2 * H.scatter(precision * window.precision * r)
    return Posterior(Variances(variance, H.sample(variance)), influence, -float(np.log(kept).sum()))
