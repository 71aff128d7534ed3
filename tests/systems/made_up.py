"""Made-up cycles whose errors are known, analysed by the Kalman gain."""

import numpy as np
import pandas

import l96run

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


FAULTS = {
    "none": {},
    "R x 2": {"r_factor": 2},
    "R / 2": {"r_factor": 0.5},
    "B x 2": {"b_factor": 2},
    "B / 2": {"b_factor": 0.5},
    "bias": {"bias": 1},
}


def random_network(rng, counts=(100, 300, 1000)):
    length, hbh = np.exp(rng.uniform(np.log([0.02, 0.1]), np.log([1, 4])))
    return Network(rng, rng.choice(counts), length, hbh, rng.choice(list(CORRELATIONS)), rng.random() < 0.4)


def verdicts(cycles, has_analysis=True):
    """Each cycle is a type of one table."""
    table = {name: np.concatenate([cycle[name] for cycle in cycles]) for name in cycles[0]}
    table["type"] = np.repeat(np.arange(len(cycles)), [cycle["omb"].size for cycle in cycles])
    if not has_analysis:
        del table["oma"]
    return [entry["verdict"] for entry in l96run.diagnose(table)["types"].values()]


def filtered(cycles, stations, r=1.0, seed=0):
    """A table from a Kalman filter at each of some independent stations. It assumes R = 1, and the true one is `r`."""
    rng, rows = np.random.default_rng(seed), []
    error, hbh = rng.normal(size=stations), 1.0
    for time in range(cycles):
        error, hbh = 0.9 * error + 0.5 * rng.normal(size=stations), 0.81 * hbh + 0.25
        omb, gain = error + np.sqrt(r) * rng.normal(size=stations), hbh / (hbh + 1)
        rows += [(time, station, one, (1 - gain) * one, 1.0, hbh) for station, one in enumerate(omb)]
        error, hbh = error - gain * omb, (1 - gain) * hbh
    return pandas.DataFrame(rows, columns=["time", "station", "omb", "oma", "r", "hbh"])
