"""The cost function of 3D-Var and 4D-Var, in the variable preconditioned by B^½.

The control v has a row for the start, x₀ = xᵇ + B^½ v₀, and under the weak constraint a row for each cycle's
model error, Q^½ v_k. Then J_b + J_q = ½|v|², and neither B nor Q is ever inverted.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from l96run.arrays import Array
from l96run.covariances.static import Covariance
from l96run.models import Linearisation
from l96run.observations import Report


class WindowObservations:
    """A window's reports as arrays [cycle, station], in which a silent station has no weight."""

    def __init__(self, reports: Sequence[Report], cycles: int) -> None:
        """The reports are those of the last cycles."""
        self.H = reports[0].H.network
        self.y, self._precision = np.zeros((2, cycles, self.H.positions.size))
        self._reports = list(enumerate(reports, cycles - len(reports)))
        for k, report in self._reports:
            stations = slice(None) if report.H is self.H else report.H.index
            self.y[k, stations], self._precision[k, stations] = report.y, 1 / report.variance

    def weigh(self, values: Array) -> Array:
        """R⁻¹ values."""
        if self.H.correlation is None:
            return self._precision * values
        weighted = np.zeros_like(values)
        for k, report in self._reports:
            weighted[k, report.H.index] = report.weigh(values[k, report.H.index])
        return weighted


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

    @property
    def gradient_norm(self) -> float:
        return math.sqrt(np.vdot(self.gradient, self.gradient))


class Cost:
    def __init__(
        self,
        start: Array,
        B: Covariance,
        linearise: Callable[[Array], Linearisation],
        cycles: int,
        model_error_variance: float = 0.0,
    ) -> None:
        self.B, self._linearise = B, linearise
        self._model_error_sd = math.sqrt(model_error_variance)
        self._background_inputs = np.zeros((1 + cycles if model_error_variance else 1, start.size))
        self._background_inputs[0] = start
        self.background = linearise(self._background_inputs)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._background_inputs.shape

    def observe(self, reports: Sequence[Report]) -> Point:
        """Take in the reports, and return the point of the background."""
        self._observations = WindowObservations(reports, len(self.background.states))
        return self._point(np.zeros(self.shape), self.background)

    def root(self, v: Array) -> Array:
        """From the control to the inputs of the model; also its own adjoint."""
        if not self._model_error_sd:
            return self.B.root(v)
        inputs = self._model_error_sd * v
        inputs[..., 0, :] = self.B.root(v[..., 0, :])
        return inputs

    def at(self, v: Array) -> Point:
        return self._point(v, self._linearise(self._background_inputs + self.root(v)))

    def curvature(self, point: Point, dv: Array) -> Array:
        """J_o's Gauss-Newton Hessian times dv: B^½ Mᵀ Hᵀ R⁻¹ H M B^½ dv."""
        change = self._observations.H.sample(point.run.tangent(self.root(dv)))
        if point.slope is not None:
            change = point.slope * change
        return self._pulled_back(point.run, point.slope, self._observations.weigh(change))

    def _point(self, v: Array, run: Linearisation) -> Point:
        H = self._observations.H
        misfit = H(run.states) - self._observations.y
        weighted = self._observations.weigh(misfit)
        slope = None if H.operator.name == "identity" else H.slope(run.states)
        observation_cost = 0.5 * float(np.vdot(misfit, weighted))
        cost = 0.5 * float(np.vdot(v, v)) + observation_cost
        return Point(v, run, slope, observation_cost, cost, v + self._pulled_back(run, slope, weighted))

    def _pulled_back(self, run: Linearisation, slope: Array | None, weighted: Array) -> Array:
        forcing = self._observations.H.scatter(weighted if slope is None else slope * weighted)
        return self.root(run.adjoint(forcing))
