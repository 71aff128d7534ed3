"""The iterations of the local iEnKS (Bocquet 2016), in which each site has its own weights w and transform T.

One ensemble is assembled from all the sites and run through the window. Each site then takes its own step, with
R⁻¹ multiplied by its taper. The weights are [site, member], and the transforms [site, member, member].
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization, Targets, parts
from l96run.methods.ensemble.enkf_n import hyperprior
from l96run.methods.smoothers.iterations import Misfit, WindowFit
from l96run.observations import Observer
from l96run.runtime.arrays import Array


@dataclass(frozen=True)
class LocalWindow:
    start: Ensemble
    run: Callable[[Array], Array]
    """From the members at the start to those at every cycle."""
    misfit: Misfit
    near: Array
    """[site, i]: the observations in reach."""
    taper: Array

    def forecast(self, w: Array, T: Array) -> Array:
        """At site i the members start from x + (w + T) X, with that site's w, T and column of X."""
        return self.run(self.start.mean + np.einsum("ijk,ki->ji", w[:, None] + T, self.start.anomalies, order="C"))

    def products(self, run: Array) -> tuple[Array, Array]:
        """Y G Yᵀ and Y G d at each site, whose taper is G."""
        Y, d = self.misfit(run)
        YGY, YGd = np.empty((len(self.near), len(Y), len(Y))), np.empty((len(self.near), len(Y)))
        for sites in parts(len(self.near), len(Y) * self.near.shape[1]):
            local = Y.T[self.near[sites]]
            YG = (self.taper[sites, :, None] * local).mT
            YGY[sites], YGd[sites] = YG @ local, _times(YG, d[self.near[sites]])
        if not np.isfinite(YGY).all():
            raise FloatingPointError
        return YGY, YGd


def downstream(observers: list[Observer], taper: Localization, shifts: Array) -> tuple[Array, Array]:
    """Which of the cycles' observations each site sees, and their weights.

    A site's taper is centred where the flow has carried its errors by then: shifts[cycle, axis] further on.
    """
    near, weights, first = [], [], 0
    for H, shift in zip(observers, np.round(shifts), strict=True):
        if H.count:
            index, weight = _shifted_neighbours(H, taper, tuple(shift))
            near.append(first + index)
            weights.append(weight)
            first += H.count
    return np.hstack(near), np.hstack(weights)


def _shifted_neighbours(H: Observer, taper: Localization, shift: tuple[float, ...]) -> tuple[Array, Array]:
    return H.memo(
        ("downstream", taper, shift),
        lambda: taper.reaching(H, Targets(H.grid.wrap(H.state_positions + np.array(shift)), H.layout.field_numbers)),
    )


def gauss_newton(run: Array, window: LocalWindow, limit: int, tolerance: float, certainty: float | None) -> WindowFit:
    """At each site, minimise ½ (m - 1) w·w / λ + ½ dᵀ G d, starting from the `run` of the background.

    The test of convergence is that of the global iEnKS, summed over the sites.
    """
    _, m, sites = run.shape
    w, factor, T_inverse = np.zeros((sites, m)), np.ones((sites, 1)), np.eye(m)
    for iterations in range(1, limit + 1):
        YGY, YGd = window.products(run)
        gamma, U = _spectrum(T_inverse @ YGY @ T_inverse / (m - 1))
        if certainty is not None:
            e, c = np.transpose([hyperprior(row, m, certainty) for row in gamma])
            factor = ((e + np.vecdot(w, w)) / c)[:, None]
        descent, hessian = _times(T_inverse, YGd) / (m - 1) - w / factor, 1 / factor + gamma
        step = _times(U, _times(U.mT, descent) / hessian)
        w = w + step
        run = window.forecast(w, _matrix(U, 1 / np.sqrt(hessian)))

        if iterations == 1:
            enough = tolerance**2 * np.vdot(descent, descent)
        is_near = (m - 1) * np.vdot(descent, step) <= tolerance**2 * window.taper.sum()
        if converged := bool(is_near and np.vdot(descent, descent) <= enough):
            break
        T_inverse = _matrix(U, np.sqrt(hessian))
    return WindowFit(run, None, iterations, converged, float(factor.mean()))


def in_equal_parts(run: Array, window: LocalWindow, count: int) -> WindowFit:
    """Multiple data assimilation: `count` LETKF analyses, each with R times `count` and a new forecast."""
    _, m, sites = run.shape
    w, T = np.zeros((sites, m)), np.eye(m)
    for _ in range(count):
        YGY, YGd = (product / (count * (m - 1)) for product in window.products(run))
        gamma, U = _spectrum(YGY)
        w = w + _times(T.mT, _times(U, _times(U.mT, YGd) / (1 + gamma)))
        T = _matrix(U, 1 / np.sqrt(1 + gamma)) @ T
        run = window.forecast(w, T)
    return WindowFit(run, None, count)


def _spectrum(C: Array) -> tuple[Array, Array]:
    gamma, U = np.linalg.eigh(C)
    return np.maximum(gamma, 0), U  # With a tiny R, rounding takes the smallest far below 0.


def _matrix(U: Array, eigenvalues: Array) -> Array:
    return (U * eigenvalues[:, None]) @ U.mT


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]
