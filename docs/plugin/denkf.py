"""A method in a package of its own."""

import numpy as np

from l96run import Ensemble, EnsembleFilter, register


@register
class DEnKF(EnsembleFilter):
    """Deterministic EnKF (Sakov and Oke 2008): the anomalies get half the Kalman gain."""

    name = "denkf"
    tuned = {"inflation": 1.02}

    def analyse(self, background, observed, report, rng):
        X, Y = background.anomalies, observed.anomalies  # A row for each member.
        HB, HBH = Y.T @ X / (self.members - 1), Y.T @ Y / (self.members - 1)
        K = np.linalg.solve(HBH + report.R, HB).T
        return Ensemble(background.mean + K @ (report.y - observed.mean), X - Y @ K.T / 2)
