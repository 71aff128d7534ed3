"""The cost function of every variational method: J = ½|v|² + ½ Σ_k |y_k - H(x_k(v))|²_R."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from l96run.methods.variational.control import Control
from l96run.methods.variational.window import Window
from l96run.models import Linearisation
from l96run.runtime.arrays import Array

_UNITS_OF_ROUNDING = 4
"""In the last place of a state that has been through the model and H."""


class Unchanged:
    """The run of a model that does nothing: with it, 4D-Var is 3D-Var."""

    def __init__(self, inputs: Array) -> None:
        self.states = inputs

    def tangent(self, changes: Array) -> Array:
        return changes

    def adjoint(self, forcing: Array) -> Array:
        return forcing


@dataclass(slots=True)
class Point:
    """The cost at one control, with the linearisation there."""

    v: Array
    run: Linearisation
    slope: Array | None
    """Of the observation operator; None if it is 1."""
    observation_cost: float
    cost: float
    gradient: Array
    gradient_norm: float


@dataclass(slots=True)
class Cost:
    control: Control
    window: Window
    inputs: Array
    """The model's inputs at v = 0."""
    linearise: Callable[[Array], Linearisation] = Unchanged

    def at(self, v: Array) -> Point:
        return self._point(v, self.linearise(self.inputs + self.control.root(v)))

    def at_background(self, run: Linearisation | None = None) -> Point:
        """The cost at v = 0. `run` is the linearised run from there, if the caller has it already."""
        return self._point(np.zeros(self.control.shape), run or self.linearise(self.inputs))

    def observed(self, point: Point, changes: Array) -> Array:
        """The tangent linear of H."""
        sampled = self.window.H.sample(changes)
        return sampled if point.slope is None else point.slope * sampled

    def pulled_back(self, run: Linearisation, slope: Array | None, weighted: Array) -> Array:
        """B^½ Mᵀ Hᵀ weighted."""
        forcing = self.window.H.scatter(weighted if slope is None else slope * weighted)
        return self.control.root_adjoint(run.adjoint(forcing))

    def curvature(self, point: Point, dv: Array) -> Array:
        """J_o's Gauss-Newton Hessian times dv: B^½ Mᵀ Hᵀ R⁻¹ H M B^½ dv."""
        change = self.observed(point, point.run.tangent(self.control.root(dv)))
        return self.pulled_back(point.run, point.slope, self.window.weigh(change))

    def rounding(self, point: Point) -> float:
        """A bound on the rounding error in the whitened misfit R^-½ (H(x) - y), as the length of that vector."""
        H, x = self.window.H, np.abs(point.run.states)
        sampled = H.sample(x) if H.matrix is None else x[..., : H.matrix.shape[1]] @ np.abs(H.matrix).T
        sizes = np.abs(self.window.y) + (sampled if point.slope is None else np.abs(point.slope) * sampled)
        return _UNITS_OF_ROUNDING * math.ulp(1.0) * math.sqrt(np.vdot(sizes, self.window.precision * sizes))

    def _point(self, v: Array, run: Linearisation) -> Point:
        H = self.window.H
        misfit = H(run.states) - self.window.y
        weighted = self.window.weigh(misfit)
        slope = None if H.is_identity or H.operator.name == "identity" else H.slope(run.states)
        gradient = v + self.pulled_back(run, slope, weighted)
        observation_cost = 0.5 * float(np.vdot(misfit, weighted))
        cost = 0.5 * float(np.vdot(v, v)) + observation_cost
        return Point(v, run, slope, observation_cost, cost, gradient, math.sqrt(np.vdot(gradient, gradient)))
