"""The iEnKS's search for the mean's weights w and the transform T, which make the members x + (w + T) X."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from l96run.methods.ensemble.enkf_n import hyperprior
from l96run.methods.ensemble.etkf import decomposition, transform
from l96run.runtime.arrays import Array

Forecast = Callable[[Array], Array]
"""From w + T to the members at every cycle of the window: [cycle, member, site]."""
Misfit = Callable[[Array], tuple[Array, Array]]
"""From those to the whitened anomalies Y of H(members), and the whitened innovation d."""


@dataclass(slots=True)
class WindowFit:
    run: Array
    """The last forecast."""
    last_step: Array | None
    """The change of w + T since that forecast, if any."""
    iterations: int
    converged: bool = True
    factor: float = 1.0
    """The EnKF-N's inflation; its mean, where each site has one."""

    def members(self, X: Array) -> Array:
        """The last step is small, so it is applied along the background's anomalies X instead of by another run."""
        return self.run if self.last_step is None else self.run + self.last_step @ X


def gauss_newton(
    run: Array, forecast: Forecast, misfit: Misfit, limit: int, tolerance: float, certainty: float | None
) -> WindowFit:
    """Minimise ½ (m - 1) w·w / λ + ½ d·d, starting from the `run` of the background.

    The gradient must shrink by `tolerance`. One accurate station can rule the first gradient, so the step must also be
    under `tolerance` √p standard deviations of the analysis, for p observations.
    """
    members = run.shape[1]
    identity = tried = T_inverse = np.eye(members)
    w, factor, iterations = np.zeros(members), 1.0, 0
    while True:
        Y, d = misfit(run)
        S = T_inverse.dot(Y)  # What the background's anomalies would give, if all were as linear as it is here.
        if certainty is not None:
            e, c = hyperprior(decomposition(S / math.sqrt(members - 1), d)[0], members, certainty)
            factor = (e + float(w @ w)) / c
        descent, root = S.dot(d) - (members - 1) / factor * w, math.sqrt(factor)
        # The Gauss-Newton step is an ETKF analysis of the background, with the innovation carried back to w = 0.
        before, (w, T) = w, transform(root * identity, root * S, d + w.dot(S))

        iterations += 1
        if iterations == 1:
            enough = tolerance**2 * descent.dot(descent)
        converged = bool(descent.dot(descent) <= enough and descent.dot(w - before) <= tolerance**2 * d.size)
        if converged or iterations == limit:
            return WindowFit(run, w + T - tried, iterations, converged, factor)
        tried, T_inverse = w + T, T / factor + S.dot(S.T.dot(T)) / (members - 1)  # The Hessian is T⁻².
        run = forecast(tried)


def in_equal_parts(run: Array, forecast: Forecast, misfit: Misfit, parts: int) -> WindowFit:
    """Multiple data assimilation: `parts` ETKF analyses, each with R times `parts` and a new forecast."""
    members = run.shape[1]
    w, T = np.zeros(members), np.eye(members)
    for part in range(parts):
        tried = w + T
        Y, d = misfit(run := forecast(tried) if part else run)
        change, T = transform(T, Y / math.sqrt(parts), d / math.sqrt(parts))
        w = w + change
    return WindowFit(run, w + T - tried, parts)
