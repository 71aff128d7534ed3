"""The error variances that a variational analysis assumes, and each observation's influence on it.

The covariance of v is the inverse Hessian. With T = M B^½, the columns of T Hessian^-½ are error trajectories
whose outer products sum to A. A small problem has them all. A large one adds up a few probes instead.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from l96run.geometry import Grid
from l96run.methods.base import Estimates
from l96run.methods.variational import hessian
from l96run.methods.variational.cost import Cost, Point
from l96run.observations import CycleObservations, Observer
from l96run.observations.moving import over_window
from l96run.runtime.arrays import Array
from l96run.stages.screen import Screened

LARGEST_EXACT = 200
USUAL_TOLERANCE = 0.15
"""Of the solver for a few probes. It leaves an error of under 1%, which is less than their noise."""
PROBES_OPTION = "vectors that estimate the analysis spread and DFS; 0 skips them; unset: exact if small, else a few"


@dataclass(slots=True)
class Variances:
    state: Array
    """[cycle, site]"""
    sampled: Array
    """[cycle, station], before the observation operator."""

    @classmethod
    def of(cls, H: Observer, errors: Array, other: Array | None = None) -> "Variances":
        """The sums over k of the squares of errors[k, cycle, site], or of their products with `other`."""
        state, sampled = _products(errors, errors if other is None else other), H.sample(errors)
        if sampled is errors:
            return cls(state, state)
        return cls(state, _products(sampled, sampled if other is None else H.sample(other)))

    def __add__(self, other: "Variances") -> "Variances":
        state = self.state + other.state
        return Variances(state, state if self.sampled is self.state else self.sampled + other.sampled)

    def observed(self, H: Observer, states: Array, first: int = 0) -> Array:
        """After the operator, linearised at the states of the cycles from `first`."""
        return self.sampled[first:] if H.is_identity else H.slope(states) ** 2 * self.sampled[first:]


@dataclass(slots=True)
class Posterior:
    variances: Variances
    influence: Array
    """[cycle, station]: the diagonal of H K."""
    log_determinant: float = math.nan
    """Of the Hessian, where that is known exactly."""

    def log_normaliser(self, screened: Sequence[Screened]) -> float:
        """-½ ln det 2πS. Less the cost at the minimum it is the joint log-likelihood, exactly so if all is linear."""
        return sum(used.observations.log_normaliser for used in screened) - 0.5 * self.log_determinant

    def add_likelihood(self, estimates: Sequence[Estimates], screened: Sequence[Screened], cost: float) -> None:
        """The last cycle of a window gets the whole window's term, and the others 0."""
        for found in estimates:
            found["joint_log_likelihood"] = 0.0
        estimates[-1]["joint_log_likelihood"] = self.log_normaliser(screened) - cost

    def describe(self, estimates: Sequence[Estimates], screened: Sequence[Screened], analyses: Array) -> None:
        """Add to the estimates of the last cycles, which have these observations and analyses."""
        first = len(self.influence) - len(screened)
        hah = self.variances.observed(over_window([used.original.H for used in screened]), analyses, first)
        for k, (found, used) in enumerate(zip(estimates, screened, strict=True)):
            found["analysis_variance"] = self.variances.state[first + k]
            found["hah"] = reported(used.original, hah[k])
            found["influence"] = reported(used.original, self.influence[first + k])


def reported(observations: CycleObservations, values: Array) -> Array:
    """Of values for the whole network, those of the stations that observed."""
    return values if observations.y.size == values.size else values[observations.H.index]


def posterior(cost: Cost, point: Point, probes: int, prior: Variances, tolerance: float = USUAL_TOLERANCE) -> Posterior:
    """At a point of the cost. It is exact if there is a probe for each of the control's dimensions."""
    if probes >= cost.control.dimension:
        return _exact(cost, point)
    return _probed(cost, point, prior, probes, tolerance)


def probes_for(dimension: int, given: int | None, few: int) -> int:
    if given is not None:
        return given
    return dimension if dimension <= LARGEST_EXACT else few


def is_exact(dimension: int, probes: int | None) -> bool:
    return probes_for(dimension, probes, few=0) >= dimension


def _exact(cost: Cost, point: Point) -> Posterior:
    window, T = cost.window, point.run.tangent(cost.control.factor)
    G = window.whiten(cost.observed(point, T)).reshape(len(T), -1)
    *halves, log_determinant = hessian.halves(G, T)
    variances = Variances.of(window.H, *halves)
    influence = _influence(cost, point, variances) if window.H.correlation is None else _coupled(cost, point, *halves)
    if window.is_compensated:  # The inverse Hessian is A only for the optimal gain. This is Joseph's form.
        gain = hessian.gain(G)
        noise = window.whiten(window.errors(np.eye(G.shape[1]).reshape(G.shape[1], *window.y.shape)))
        of_v = np.vstack([np.eye(len(G)) - gain @ G.T, noise.reshape(G.shape[1], G.shape[1]) @ gain.T])
        variances = Variances.of(window.H, np.tensordot(of_v, T, 1))
    return Posterior(variances, influence, log_determinant)


def _probed(cost: Cost, point: Point, prior: Variances, count: int, tolerance: float) -> Posterior:
    window, H = cost.window, cost.window.H

    def carried(v: Array) -> Array:
        return point.run.tangent(cost.control.root(v[None]))

    def solved(power: float, z: Array) -> Array:
        return carried(hessian.power_times(functools.partial(cost.curvature, point), power, z, tolerance))

    state, sampled, coupled = _Regression(), _Regression(), np.zeros(window.y.shape)
    for z in _probes(cost.control.shape, count, H.grid):
        before, after = carried(z), solved(-0.5, z)
        state.add(before[0], after[0])
        if not H.is_identity:
            sampled.add(H.sample(before[0]), H.sample(after[0]))
        if H.correlation is not None:
            coupled += _coupled(cost, point, after, after)
    variance = state.variance(prior.state)
    variances = Variances(variance, variance if H.is_identity else sampled.variance(prior.sampled))
    if H.correlation is None:
        influence = _influence(cost, point, variances)
    else:  # The plain sum errs by much the same factor as the plain sum for the variance does.
        influence = coupled * (state if H.is_identity else sampled).correction(variances.sampled)
    if window.is_compensated:  # Joseph's form: what is left of the background's errors, and the observations'.
        noises = (window.weigh(window.errors(white)) for white in _probes(window.y.shape, count))
        pulled_back = (cost.pulled_back(point.run, point.slope, noise) for noise in noises)
        sources = [*_probes(cost.control.shape, count, H.grid), *pulled_back]
        variances = functools.reduce(Variances.__add__, (Variances.of(H, solved(-1, z)) for z in sources))
    return Posterior(variances, influence)


def _influence(cost: Cost, point: Point, variances: Variances) -> Array:
    """The diagonal of H K = H A Hᵀ R⁻¹, for a diagonal R."""
    return cost.window.precision * (variances.sampled if point.slope is None else point.slope**2 * variances.sampled)


def _coupled(cost: Cost, point: Point, errors: Array, other: Array) -> Array:
    """The same for any R."""
    return _products(cost.observed(point, errors), cost.window.weigh(cost.observed(point, other)))


def _products(one: Array, other: Array) -> Array:
    return np.einsum("ijk,ijk->jk", one, other)


def _probes(shape: tuple[int, ...], count: int, grid: Grid | None = None) -> Iterator[Array]:
    """Each element is ±1 in one probe and 0 in the others, and its neighbours on the grid are in other probes.

    So only correlations between the distant sites of one probe disturb the estimate, and they do so with random signs.
    """
    signs, turns = _signs(shape), _turns(shape, count, grid)
    for probe in range(count):
        yield np.where(turns == probe, signs, 0.0)


@functools.lru_cache(maxsize=2)
def _turns(shape: tuple[int, ...], count: int, grid: Grid | None) -> Array:
    """The probe that each element is in. On several axes the sites of a probe form a slanted lattice."""
    turns = np.arange(shape[1])
    if grid is not None:
        axes = [x for x, n in zip(grid.split(grid.points()), grid.shape, strict=True) if n > 1]
        turns[: grid.size] = sum(round(count ** (k / len(axes))) * x for k, x in enumerate(reversed(axes)))
    return ((turns - np.arange(shape[0])[:, None]) % count).astype(np.min_scalar_type(count))


@functools.lru_cache(maxsize=2)
def _signs(shape: tuple[int, ...]) -> Array:
    """The same in every cycle, so that an estimate depends on its problem alone and can be reused."""
    return np.where(np.random.default_rng(0).random(shape) < 0.5, -1, 1).astype(np.int8)


class _Regression:
    """The probes miss the known prior variance by some amount; the part of that which they carry over is taken out."""

    def __init__(self) -> None:
        self._before = self._both = self._after = np.zeros(())

    def add(self, before: Array, after: Array) -> None:
        self._before = self._before + before * before
        self._both = self._both + before * after
        self._after = self._after + after * after

    def correction(self, variance: Array) -> Array:
        """The factor from the probes' plain sum of squares to this variance."""
        return np.divide(variance, self._after, out=np.zeros(variance.shape), where=self._after > 0)

    def variance(self, prior: Array) -> Array:
        carried_over = self._both / np.maximum(self._before, np.finfo(float).tiny)
        return self._after + carried_over**2 * (prior - self._before)
