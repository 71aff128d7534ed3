"""Relaxation of the analysis towards the background. A config lists these under `inflation`."""

import numpy as np

from l96run.covariances.ensemble import Ensemble
from l96run.extension.options import option
from l96run.extension.registry import register
from l96run.stages.inflate import Inflation


@register
class RelaxToPriorPerturbations(Inflation):
    """Blend the analysis anomalies with the background's."""

    name = "rtpp"

    weight: float = option(
        0.5, "the background's share", ge=0, le=1, spread="more", role="relaxation", typical=(0.25, 0.5, 0.9)
    )

    def after_analysis(self, background: Ensemble, analysis: Ensemble) -> Ensemble:
        blend = (1 - self.weight) * analysis.anomalies + self.weight * background.anomalies
        return Ensemble(analysis.mean, blend)


@register
class RelaxToPriorSpread(Inflation):
    """Give back part of the spread that the analysis took."""

    name = "rtps"

    weight: float = option(
        0.3,
        "the part given back; above 1 overshoots",
        ge=0,
        le=2,
        spread="more",
        role="relaxation",
        typical=(0.25, 0.5, 0.9),
    )

    def after_analysis(self, background: Ensemble, analysis: Ensemble) -> Ensemble:
        before, after = np.sqrt(background.variance), np.sqrt(analysis.variance)
        loss = np.divide(before - after, after, out=np.zeros_like(after), where=after > 0)
        return Ensemble(analysis.mean, analysis.anomalies * (1 + self.weight * loss))
