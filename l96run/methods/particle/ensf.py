import math
from typing import Any

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.extension.options import option
from l96run.extension.registry import register
from l96run.methods.ensemble.base import EnsembleFilter
from l96run.observations import CycleObservations
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError
from l96run.stages.prior import Prior

LARGEST_SCORE = 1000
"""The authors' limit, which keeps the explicit steps finite where the likelihood is steep."""


@register
class EnSF(EnsembleFilter):
    """Ensemble score filter: a reverse diffusion from noise to each member. It corrects only what is observed.

    As the pseudo-time τ falls from 1 to 0, z follows the score of N(α x, β²) about its own forecast member x, and
    more and more of the likelihood's. No covariance enters, so an unobserved variable is only blurred. Nor is the
    result Bayes' posterior, even for a linear model: the spread and the gain are set by `eps_beta`.
    """

    name = "ensf"
    aliases = ("ensemble_score_filter",)
    tuned = {"method": {"eps_beta": 0.17, "steps": 100}}

    members: int = option(20, "ensemble size", ge=2, le=10**15)
    steps: int = option(200, "steps of the diffusion; precise observations need more", ge=1, le=10**6)
    eps_alpha: float = option(0.5, "α at τ = 1: the share of the forecast that is left in the noise", gt=0, le=1)
    eps_beta: float = option(
        0.025,
        "β² at τ = 0: the variance that each analysis adds to a member",
        gt=0,
        le=1,
        spread="more",
        typical=(0.005, 0.025, 0.125),
    )

    @property
    def carries_observation_errors(self) -> bool:
        return False

    def check(self, config: Any) -> None:
        super().check(config)
        if config.estimate:
            reason = "'ensf' uses no covariance, so no observation would move an option of the model"
            raise SettingError("estimate", f"{reason}; use letkf or lpf")

    def schedule(self) -> Array:
        """τ, α, β², f and g² at the start of each step: [5, step]."""
        tau = 1 - np.arange(self.steps) / self.steps
        alpha = 1 - (1 - self.eps_alpha) * tau
        beta_squared = self.eps_beta + (1 - self.eps_beta) * tau
        f = -(1 - self.eps_alpha) / alpha
        return np.array([tau, alpha, beta_squared, f, 1 - self.eps_beta - 2 * f * beta_squared])

    def analyse(
        self, background: Ensemble, observed: Ensemble, observations: CycleObservations, rng: np.random.Generator
    ) -> Ensemble:
        H, y, step, scales = observations.H, observations.y, 1 / self.steps, observations.H.layout.scales
        units = np.where(scales, scales, 1.0)  # The diffusion runs in units of each field's scale.
        x = background.members / units
        noise = Ensemble.of(rng.standard_normal(x.shape))
        z: Array = noise.anomalies / np.sqrt(noise.variance)
        for tau, alpha, beta_squared, f, g_squared in self.schedule().T.tolist():
            state = units * z
            likelihood_score = units * H.scatter(H.slope(state) * observations.weigh(y - H(state)))
            score = (alpha * x - z) / beta_squared + (1 - tau) * likelihood_score
            drift = f * z - g_squared * score.clip(-LARGEST_SCORE, LARGEST_SCORE)
            z = z - step * drift + rng.normal(0, math.sqrt(step * g_squared), z.shape)
        return Ensemble.of(np.where(scales, units * z, background.members))

    def influence(self, prior: Prior, analysis: Ensemble) -> Array:
        """The diffusion's response to each observation alone, with H linearised. H A Hᵀ R⁻¹ would be far too large."""
        H, (tau, _, beta_squared, f, g_squared) = prior.observations.H, self.schedule()[..., None]
        scales = np.full(H.state_size, H.layout.scales)
        rows = (H.weights * scales[H.corners]).T if H.matrix is None else H.matrix * scales[: H.matrix.shape[1]]
        row_squares = (rows**2).sum(axis=1)
        precision = row_squares * np.mean(H.slope(analysis.members) ** 2, axis=0) / prior.observations.variance
        gains, decays = g_squared * (1 - tau) * precision / self.steps, (f + g_squared / beta_squared) / self.steps
        response = np.zeros(H.count)
        for gain, decay in zip(gains, decays, strict=True):
            response = (response * (1 - decay) + gain) / (1 + gain)  # Implicit in the gain, so it stays below 1.
        return response
