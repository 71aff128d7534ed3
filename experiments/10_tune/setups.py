"""The set-ups, each with the grid that is searched with the truth, and the bad settings that tuning begins from."""

from typing import NamedTuple

import numpy as np

R, LENGTH, B = "observations.assumed.error_variance", "method.localization.length", "method.background.variance"
CYCLES = 1000


class Setup(NamedTuple):
    config: dict
    grid: dict
    fault: str | None = None
    """Of the observations: 'persistent' errors, or a 'stuck' station, which the grid is told to withhold."""

    def start(self, has_too_much_spread):
        """The first and last values of a grid are far from the best. R is off by a factor of 4."""
        ends = {key: values[-1 if has_too_much_spread else 0] for key, values in self.grid.items()}
        if LENGTH in ends:
            ends[LENGTH] = self.grid[LENGTH][0 if has_too_much_spread else -1]
        return ends | {R: self.true_r * (4 if has_too_much_spread != (B in ends) else 0.25)}

    @property
    def true_r(self):
        return self.config.get("observations", {}).get("error_variance", 1)


def steps(first, last, count):
    return [float(f"{value:.2g}") for value in np.geomspace(first, last, count)]


def factors(first, last, count=8):
    return {"inflation": [round(1 + value, 4) for value in steps(first - 1, last - 1, count)]}


def lengths(first, last, count=4):
    return {LENGTH: steps(first, last, count)}


def method(name, members, **options):
    return {"method": {"name": name, "members": members, **options}}


def observed(**options):
    return {"observations": options}


def ring(size, **options):
    return {"model": {"size": size, **options}}


def regular(count):
    return {"name": "regular", "count": count}


LETKF, LOCAL = method("letkf", 10), {"localization": {"length": 4}}
LORENZ63 = {"model": "lorenz63"} | observed(every=15, error_variance=2)
LORENZ05 = {"name": "lorenz05", "size": 120, "smoothing": 4, "filter_width": 1, "dt": 0.05, "forcing": 12}
SETUPS = {
    "LETKF": Setup(LETKF, factors(1.015, 1.3) | lengths(2.5, 10)),
    "LETKF, every other site": Setup(LETKF | observed(network=regular(20)), factors(1.015, 1.3) | lengths(2, 8)),
    "LETKF, F = 7": Setup(
        LETKF | {"model": {"forcing": 7}, "nature": {"model": {"forcing": 8}}}, factors(1.06, 2, 7) | lengths(1.5, 6)
    ),
    "LETKF, persistent errors": Setup(LETKF, factors(1.02, 1.6, 7) | lengths(2, 8), "persistent"),
    "EnSRF, a stuck station": Setup(method("ensrf", 10, **LOCAL), factors(1.015, 1.3) | lengths(2.5, 10), "stuck"),
    "ETKF, 24 members": Setup(method("etkf", 24), factors(1.01, 1.3, 11)),
    "EKF": Setup({"method": "ekf"}, factors(1.02, 1.6, 11)),
    "3D-Var": Setup({"method": "3dvar"}, {B: steps(0.05, 2, 13)}),
    "4D-Var, 20 sites": Setup(ring(20) | {"method": {"name": "4dvar", "probes": 0}}, {B: steps(0.01, 1, 10)}),
    "iEnKS, 20 sites": Setup(ring(20) | method("ienks", 15, tolerance=0.02), factors(1.02, 1.8, 9)),
    "RHF, 24 sites, every 2": Setup(
        ring(24) | method("rhf", 20, **LOCAL) | observed(every=2), factors(1.03, 1.6, 7) | lengths(2.5, 10)
    ),
    "LPF, 16 sites": Setup(
        ring(16) | method("lpf", 20), {"method.effective_share": [0.2, 0.35, 0.5, 0.65, 0.8]} | lengths(1.5, 6)
    ),
    "particle filter, Lorenz-63": Setup(LORENZ63 | method("particle", 200), {"method.jitter": steps(0.4, 4, 9)}),
    "EnKF, Lorenz-63": Setup(LORENZ63 | method("enkf", 20), factors(1.01, 1.8, 11)),
    "LETKF, Lorenz-05": Setup(
        {"model": LORENZ05} | LETKF | observed(network=regular(30)), factors(1.02, 1.4, 7) | lengths(6, 30)
    ),
    "LETKF, Kuramoto-Sivashinsky": Setup(
        {"model": {"name": "ks", "size": 64, "length": 50}} | method("letkf", 8) | observed(every=2),
        factors(1.02, 1.6, 7) | lengths(6, 40),
    ),
    "OI, linear": Setup(
        {
            "model": {"name": "linear", "size": 20, "a": 0.9},
            "nature": {"model": {"noise_variance": 0.3}},
            "method": "oi",
        },
        {B: steps(0.05, 5, 13)},
    ),
}
