"""Well-tuned set-ups, and the faults that are planted in them. The seed also draws each fault's size."""

from typing import NamedTuple

import numpy as np


def local(name, members=10, length=5):
    return {"name": name, "members": members, "localization": {"name": "gaspari_cohn", "length": length}}


def static(name, variance, **options):
    return {"name": name, "background": {"variance": variance}, **options}


def regular(count, **more):
    return {"network": {"name": "regular", "count": count}, **more}


SETUPS = {
    "letkf": {"method": local("letkf"), "inflation": 1.05},
    "ensrf": {"method": local("ensrf"), "inflation": 1.05},
    "etkf": {"method": {"name": "etkf", "members": 24}, "inflation": 1.04},
    "enkf": {"method": {"name": "enkf", "members": 40}, "inflation": 1.124},
    "ekf": {"method": {"name": "ekf"}, "inflation": 1.1},
    "3dvar": {"method": static("3dvar", 0.25)},
    "4dvar": {"method": static("4dvar", 0.1, window=4)},
    "letkf, 20 sites": {"method": local("letkf", length=4), "inflation": 1.07, "observations": regular(20)},
    "ekf, 30 sites": {"method": {"name": "ekf"}, "inflation": 1.12, "observations": regular(30)},
    "oi, 30 sites": {"method": static("oi", 0.4), "observations": regular(30)},
    "letkf, 30% lost, R = 0.25": {
        "method": local("letkf", 20, 7),
        "inflation": 1.03,
        "observations": {"missing_fraction": 0.3, "error_variance": 0.25},
    },
    "letkf, every 4 steps": {"method": local("letkf", 20), "inflation": 1.15, "observations": {"every": 4}},
    "ensrf, 20 sites, every 3": {
        "method": local("ensrf", length=3),
        "inflation": 1.25,
        "observations": regular(20, every=3),
    },
}
ONLY_CLEAN = {
    "kf, linear": {
        "model": {"name": "linear", "size": 2, "a": 0.9, "noise_variance": 1},
        "method": "ekf",
        "observations": {"error_variance": [0.05, 1]},
    },
    "etkf, Lorenz-63": {
        "model": "lorenz63",
        "method": {"name": "etkf", "members": 10},
        "inflation": 1.2,
        "observations": {"every": 25, "error_variance": 2},
    },
    "ekf, Hénon": {
        "model": "henon",
        "method": "ekf",
        "inflation": 1.4,
        "observations": {"error_variance": 0.01},
        "initial": {"variance": 0.01},
    },
    "3dvar, 20 sites": {"method": static("3dvar", 0.5), "observations": regular(20)},
    "letkf, unequal R": SETUPS["letkf"] | {"observations": {"error_variance": [0.1, 1, 4, 1] * 10}},
    "letkf, 300 cycles": SETUPS["letkf"] | {"cycles": 300},
}
TOO_LITTLE = ("overconfident", "diverged")
R, ASSUMED_R = "observations.error_variance", "observations.assumed.error_variance"


class Fault(NamedTuple):
    kind: str
    changes: dict
    causes: tuple
    """The codes that name it rightly."""
    cure: dict | None = None
    """What the best run sets on top of `changes`. With None, the best run is the set-up without them."""
    is_curable: bool = True


def faults(setup, rng):
    def size(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    method, observations = setup["method"], setup.get("observations", {})
    r, count = observations.get("error_variance", 1), observations.get("network", {}).get("count", 40)
    yield Fault("R too small", {ASSUMED_R: r / size(1.5, 10)}, ("r_too_small",))
    yield Fault("R too large", {ASSUMED_R: r * size(1.5, 10)}, ("r_too_large",))
    variances = [r] * count
    variances[rng.integers(count)] *= size(4, 25)
    yield Fault("noisy station", {R: variances, ASSUMED_R: r}, ("noisy_station",), {ASSUMED_R: variances})
    outliers = {"fraction": size(0.01, 0.1), "variance": r * size(25, 200)}
    yield Fault("outliers", {"observations.outliers": outliers}, ("heavy_tails",), {"robust": "reject"})
    key, length = "error_correlation_length", size(1, 4) * 40 / count
    changes = {f"observations.{key}": length, f"observations.assumed.{key}": 0}
    yield Fault("correlated errors", changes, ("correlated",), {f"observations.assumed.{key}": length})
    yield Fault("bias", {"observations.bias": r**0.5 * size(0.3, 1)}, ("biased",), is_curable=False)
    if "background" in method:
        key, variance = "method.background.variance", method["background"]["variance"]
        yield Fault("too little spread", {key: variance / size(2, 20)}, TOO_LITTLE)
        yield Fault("too much spread", {key: variance * size(3, 30)}, ("underconfident",))
        return
    factor = setup["inflation"]
    yield Fault("too little spread", {"inflation": factor ** size(0.01, 0.3)}, TOO_LITTLE)
    yield Fault("too much spread", {"inflation": min(3, factor ** size(3, 12))}, ("underconfident",))
    wrong = {"model.forcing": 8 - size(0.5, 1.5), "nature.model.forcing": 8}
    yield Fault("wrong model", wrong, (*TOO_LITTLE, "biased"), {"inflation": factor * (1.35 if r >= 1 else 1.7)})
    if "localization" in method:
        yield Fault("sampling error", {"method.localization.length": method["members"] * size(1.2, 4)}, TOO_LITTLE)
    elif "members" in method:
        yield Fault("sampling error", {"method.members": round(method["members"] * size(0.3, 0.6))}, TOO_LITTLE)
