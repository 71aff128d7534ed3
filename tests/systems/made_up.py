"""Made-up cycles whose errors are known, analysed by the Kalman gain."""

import numpy as np

CORRELATIONS = {
    "gaussian": lambda d: np.exp(-d * d / 2),
    "exponential": lambda d: np.exp(-d),
    "soar": lambda d: (1 + d) * np.exp(-d),
    "two scales": lambda d: 0.7 * np.exp(-d * d * 32) + 0.3 * np.exp(-d * d / 2),
}


class Network:
    """Stations in a region 20 degrees wide. `length` is that of the background errors, as a share of the region."""

    def __init__(self, rng, count, length, hbh, correlation="gaussian", clustered=False):
        self.rng, self.hbh = rng, hbh
        places = rng.random((count, 2))
        if clustered:
            places = rng.random((12, 2))[rng.integers(12, size=count)] + 0.04 * rng.normal(size=(count, 2))
        self.longitude, self.latitude = 20 * places[:, 0] + 170, 20 * places[:, 1] - 10
        b = hbh * CORRELATIONS[correlation](np.linalg.norm(places[:, None] - places, axis=2) / length)
        values, self._modes = np.linalg.eigh(b)
        self._variances = values.clip(0)
        self.influence = np.mean(self._variances / (self._variances + 1))

    def cycle(self, r_factor=1.0, b_factor=1.0, bias=0.0):
        """The analysis assumes R = 1, and the true R and B are these multiples of the assumed ones."""
        noise = self.rng.normal(size=(2, self.longitude.size))
        omb = bias + self._modes @ (np.sqrt(b_factor * self._variances) * noise[0]) + np.sqrt(r_factor) * noise[1]
        oma = self._modes @ (self._modes.T @ omb / (self._variances + 1))
        places = {"longitude": self.longitude, "latitude": self.latitude}
        return places | {"omb": omb, "oma": oma, "r": np.ones(omb.size), "hbh": np.full(omb.size, self.hbh)}
