"""A diagonal B whose variances differ."""

import numpy as np

from l96run.covariances.static import Covariance
from l96run.runtime.arrays import Array


class Independent(Covariance):
    def __init__(self, variances: Array) -> None:
        self.size, self._variances, self._deviations = variances.size, variances, np.sqrt(variances)

    def entries(self, rows: Array, columns: Array) -> Array:
        return self._variances[rows] * (rows == columns)

    def root(self, v: Array) -> Array:
        return self._deviations * v
