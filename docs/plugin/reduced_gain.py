"""A method in a file, or a package, of its own."""

import numpy as np

from l96run import Ensemble, EnsembleFilter, register


@register
class ReducedGain(EnsembleFilter):
    """Square-root filter for all observations at once: the anomalies get a reduced gain."""

    name = "reduced_gain"
    tuned = {"inflation": 1.03}

    def analyse(self, background, observed, observations, rng):
        X = background.anomalies  # A row for each member.
        Y, d = (
            observations.whiten(observed.anomalies),
            observations.whiten(observations.y - observed.mean),
        )  # Now R = I.
        BH, HBH = X.T @ Y / (self.members - 1), Y.T @ Y / (self.members - 1)
        S = HBH + np.eye(d.size)
        L = np.linalg.cholesky(S)
        reduced_gain = BH @ np.linalg.inv(S + L.T)
        return Ensemble(background.mean + BH @ np.linalg.solve(S, d), X - Y @ reduced_gain.T)
