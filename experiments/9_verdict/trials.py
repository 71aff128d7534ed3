"""Well-tuned set-ups, and the faults that are planted in them. The seed also draws each fault's size."""

import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

import l96run
from l96run.api.arguments import configured

from .torus import Torus

CYCLES = 1000


def local(name, members=10, length=5):
    return {"name": name, "members": members, "localization": {"name": "gaspari_cohn", "length": length}}


def static(name, variance, **options):
    return {"name": name, "background": {"variance": variance}, **options}


def regular(count, **more):
    return {"network": {"name": "regular", "count": count}, **more}


def lorenz63(method, every, **more):
    return {"model": "lorenz63", "method": method, "observations": {"every": every, "error_variance": 2}, **more}


def linear(size, a, noise):
    return {"name": "linear", "size": size, "a": a, "noise_variance": noise}


STANDARD = {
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
    "letkf, 30% missing, R = 0.25": {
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
"""Lorenz-96 with 40 sites."""
SETUPS = STANDARD | {
    "letkf, adaptive": {"method": local("letkf", 20), "inflation": "adaptive"},
    "enkf_n": {"method": {"name": "enkf_n", "members": 24, "certainty": 2, "rotate": True}},
    "ensrf, rtps, 24 sites": {
        "model": {"size": 24},
        "method": local("ensrf"),
        "inflation": {"name": "rtps", "weight": 0.2},
    },
    "etkf, Lorenz-63": lorenz63({"name": "etkf", "members": 10}, 10, inflation=1.05),
    "kf, linear": {"model": linear(10, 0.9, 0.3), "method": "ekf", "inflation": "none"},
    "letkf, Lorenz-05": {
        "model": {"name": "lorenz05", "size": 120, "smoothing": 4, "filter_width": 1, "dt": 0.05, "forcing": 12},
        "method": local("letkf", 15, 12),
        "inflation": 1.06,
        "observations": regular(30),
    },
}
"""The verdict and `--verify` were developed on these."""
HELD_OUT = {
    "denkf, 60 sites": {"model": {"size": 60}, "method": local("denkf", 15), "inflation": 1.04},
    "rhf, 24 sites, every 2": {
        "model": {"size": 24},
        "method": local("rhf", 20),
        "inflation": 1.15,
        "observations": {"every": 2},
    },
    "hybrid, 20 sites": {
        "model": {"size": 20},
        "method": local("hybrid", 5, 3) | {"ensemble_weight": 0.8, "background": {"variance": 0.05}},
        "inflation": 1.08,
    },
    "enks, F = 10": {
        "model": {"size": 30, "forcing": 10},
        "method": {"name": "enks", "members": 28, "lag": 2},
        "inflation": 1.07,
    },
    "4d-letkf": {"method": local("letkf", 20) | {"window": 3}, "inflation": 1.18},
    "enkf, Lorenz-63": lorenz63({"name": "enkf", "members": 30}, 15, inflation=1.1),
    "etkf, linear": {"model": linear(8, 0.8, 0.5), "method": {"name": "etkf", "members": 60}, "inflation": 1.05},
}
"""More methods and models."""
BEYOND_THE_RING = {
    "letkf, Kuramoto-Sivashinsky": {
        "model": {"name": "ks", "size": 48, "length": 40},
        "method": local("letkf", 10, 12),
        "inflation": 1.06,
        "observations": {"every": 2},
    },
    "letkf, two axes": {"model": Torus.name, "method": local("letkf", 16, 2), "inflation": 1.06},
    "letkf, moving stations": {
        "method": local("letkf", 15, 4),
        "inflation": 1.07,
        "observations": {"network": {"name": "tracks", "count": 20}},
    },
}
UNSEEN = {
    "ekf, 22 sites, every 2": {
        "model": {"size": 22, "forcing": 8.5},
        "method": "ekf",
        "inflation": 1.35,
        "observations": {"every": 2, "error_variance": 2},
    },
    "ekf, 16 of 24 sites": {
        "model": {"size": 24, "forcing": 7},
        "method": "ekf",
        "inflation": 1.14,
        "observations": regular(16, error_variance=0.5),
    },
    "ekf, Lorenz-63": lorenz63({"name": "ekf"}, 8, inflation=1.5),
    "letkf, 12 of 36 sites": {
        "model": {"size": 36},
        "method": local("letkf", 20, 5),
        "inflation": 1.06,
        "observations": regular(12, error_variance=0.3),
    },
    "denkf, two sites in three": {
        "model": {"size": 33, "forcing": 11, "dt": 0.04},
        "method": local("denkf", 18),
        "inflation": 1.06,
        "observations": {"network": {"name": "sites", "sites": [k for k in range(33) if k % 3]}, "error_variance": 1.5},
    },
    "ensrf, 60% missing": {
        "model": {"size": 28},
        "method": local("ensrf", 14, 4),
        "inflation": 1.06,
        "observations": {"missing_fraction": 0.6, "error_variance": 0.6},
    },
    "letkf, Lorenz-05, 20 of 60 sites": {
        "model": {"name": "lorenz05", "size": 60, "smoothing": 2, "filter_width": 1, "dt": 0.05, "forcing": 10},
        "method": local("letkf", 12, 8),
        "inflation": 1.05,
        "observations": regular(20, error_variance=0.7),
    },
    "enkf, localized, F = 6": {"model": {"size": 30, "forcing": 6}, "method": local("enkf", 24, 4), "inflation": 1.07},
    "etkf, 16 sites, every 3, R = 4": {
        "model": {"size": 16},
        "method": {"name": "etkf", "members": 24},
        "inflation": 1.25,
        "observations": {"every": 3, "error_variance": 4},
    },
    "letkf, rtpp, R = 0.01": {
        "model": {"size": 26},
        "method": local("letkf", 12),
        "inflation": {"name": "rtpp", "weight": 0.3},
        "observations": {"error_variance": 0.01},
        "initial": {"variance": 0.01},
    },
    "3dvar, every 2": {"model": {"size": 25}, "method": static("3dvar", 0.5), "observations": {"every": 2}},
    "oi, 24 of 32 sites": {
        "model": {"size": 32, "forcing": 6},
        "method": static("oi", 0.25),
        "observations": regular(24),
    },
}
"""First run after the last change to the verdict's sizes."""
ONLY_CLEAN = {
    "kf, unequal R": {
        "model": {"name": "linear", "size": 2, "a": 0.9, "noise_variance": 1},
        "method": "ekf",
        "observations": {"error_variance": [0.05, 1]},
    },
    "etkf, Lorenz-63, every 25": {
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
    "letkf, unequal R": STANDARD["letkf"] | {"observations": {"error_variance": [0.1, 1, 4, 1] * 10}},
    "letkf, 300 cycles": STANDARD["letkf"] | {"cycles": 300},
}
TOO_LITTLE = ("overconfident", "diverged")
R, ASSUMED_R = "observations.error_variance", "observations.assumed.error_variance"
OF_A_STATION = ("stuck station", "drifting station", "biased station", "misplaced station")
OF_A_NETWORK = (*OF_A_STATION, "persistent errors", "late observations", "wrong operator")
OF_FIXED_STATIONS = ("noisy station", "correlated errors")


class Fault(NamedTuple):
    kind: str
    config: dict
    causes: tuple
    """The codes that name it rightly."""
    best: dict | None
    """The run to match: that without the fault, or with the setting that answers it. None if no setting does."""
    station: int | None = None
    """The number of the one that is faulty."""


def clean_config(name, seed, cycles=CYCLES):
    return {"cycles": cycles, "seed": seed} | (SETUPS | HELD_OUT | BEYOND_THE_RING | UNSEEN | ONLY_CLEAN)[name]


def changed(config, *changes):
    """With values by dotted key."""
    for some in changes:
        config = configured(config, some).data
    return config


def planted(name, seed, folder, cycles=CYCLES):
    """Every fault for one set-up. Some configs name data files, which are written to `folder`."""
    config, rng = clean_config(name, seed, cycles), np.random.default_rng([seed, zlib.crc32(name.encode())])
    stem = Path(folder).absolute() / f"{zlib.crc32(name.encode()):08x}_{seed}_{cycles}"
    world = {key: config[key] for key in ("cycles", "seed", "model", "observations") if key in config}
    nature = l96run.nature(world, output=f"{stem}.h5", resume=True)
    if nature.moves:
        yield from (one for one in _of_settings(config, nature, rng) if one.kind not in OF_FIXED_STATIONS)
    else:
        yield from _of_settings(config, nature, rng)
        yield from _of_networks(config, nature, rng, stem)


def planted_further(name, seed, folder, cycles=CYCLES):
    """Those of `planted`, then brief faults and curved operators, and then some pairs of them all."""
    faults = list(planted(name, seed, folder, cycles))
    yield from faults
    of_files = [one for one in faults if one.kind in OF_A_NETWORK]
    if not of_files:
        return
    config, rng = clean_config(name, seed, cycles), np.random.default_rng([seed, zlib.crc32(name.encode()), 1])
    stem = of_files[0].config["nature"]["file"].removesuffix("_truth.npy")
    nature = l96run.load(f"{stem}.h5")
    y, seen = nature["observation"], nature["truth"][:, nature["station"].astype(int)]
    count, r = y.shape[1], nature.config["observations"]["error_variance"]

    def fault(kind, values, causes):
        np.save(path := f"{stem}_{kind.replace(' ', '_')}.npy", values)
        return Fault(kind, changed(of_files[0].config, {"observations.file": path}), causes, None)

    def off_for(length, stations):
        values = y.copy()
        for station in rng.permutation(count)[:stations]:
            start = rng.integers(cycles // 5, cycles - length)
            values[start : start + length, station] += rng.choice([-1, 1]) * r**0.5 * _size(rng, 4, 8)
        return values

    anomaly = (seen - seen.mean()) / seen.std()
    curve = r**0.5 * _size(rng, 0.2, 0.5) * (anomaly**2 - rng.integers(2))  # Half of them have no mean.
    further = [
        fault("one brief fault", off_for(90, 1), ("faulty_station", "unexplained")),
        fault("many brief faults", off_for(50, max(1, count // 3)), ("faulty_station", "unexplained")),
        fault("curved operator", y + curve, ("unexplained", "biased")),
    ]
    yield from further
    settings = [{ASSUMED_R: r * _size(rng, 2, 5)}, {ASSUMED_R: r / _size(rng, 2, 5)}]
    if isinstance(factor := config.get("inflation"), float):
        settings += [{"inflation": factor ** _size(rng, 0.05, 0.3)}, {"inflation": factor ** _size(rng, 3, 6)}]
    for change, index in zip(settings, rng.permutation(len(of_files + further)), strict=False):
        one = (of_files + further)[index]
        yield Fault("two faults", changed(one.config, change), (), None)


def _size(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def _of_settings(config, nature, rng):
    """Faults that a config can describe."""

    def fault(kind, changes, causes, answer=None):
        return Fault(kind, changed(config, changes), causes, changed(config, changes, answer) if answer else config)

    method, model, count = config["method"], nature.config["model"], len(nature["station"])
    method = {"name": method} if isinstance(method, str) else method
    r = nature.config["observations"]["error_variance"]
    yield fault("R too small", {ASSUMED_R: r / _size(rng, 1.5, 10)}, ("r_too_small",))
    yield fault("R too large", {ASSUMED_R: r * _size(rng, 1.5, 10)}, ("r_too_large",))
    variances = [r] * count
    variances[rng.integers(count)] *= _size(rng, 4, 25)
    yield fault("noisy station", {R: variances, ASSUMED_R: r}, ("noisy_station",), {ASSUMED_R: variances})
    outliers = {"fraction": _size(rng, 0.01, 0.1), "variance": r * _size(rng, 25, 200)}
    yield fault("outliers", {"observations.outliers": outliers}, ("heavy_tails",), {"robust": "reject"})
    longest = 4 if nature.grid.ndim == 1 else 1.5  # On a small torus, a longer one is no correlation.
    key, length = "error_correlation_length", _size(rng, 1, longest) * model["size"] / count
    changes = {f"observations.{key}": length, f"observations.assumed.{key}": 0}
    yield fault("correlated errors", changes, ("correlated",), {f"observations.assumed.{key}": length})
    yield fault("bias", {"observations.bias": r**0.5 * _size(rng, 0.3, 1)}, ("biased",))._replace(best=None)
    factor = config.get("inflation")
    if "background" in method and "members" not in method:
        key, variance = "method.background.variance", method["background"]["variance"]
        yield fault("too little spread", {key: variance / _size(rng, 2, 20)}, TOO_LITTLE)
        yield fault("too much spread", {key: variance * _size(rng, 3, 30)}, ("underconfident",))
    elif isinstance(factor, float):
        yield fault("too little spread", {"inflation": factor ** _size(rng, 0.01, 0.3)}, TOO_LITTLE)
        yield fault("too much spread", {"inflation": min(3, factor ** _size(rng, 3, 12))}, ("underconfident",))
        if "forcing" in model:
            wrong = {"model.forcing": model["forcing"] - _size(rng, 0.5, 1.5), "nature.model.forcing": model["forcing"]}
            answer = {"inflation": factor * (1.35 if r >= 1 else 1.7)}
            yield fault("wrong model", wrong, (*TOO_LITTLE, "biased"), answer)
    if model["name"] == "lorenz96" and "localization" in method:
        length = method["members"] * _size(rng, 1.2, 4)
        yield fault("sampling error", {"method.localization.length": length}, TOO_LITTLE)
    elif model["name"] == "lorenz96" and "members" in method:
        members = round(method["members"] * _size(rng, 0.3, 0.6))
        yield fault("sampling error", {"method.members": members}, TOO_LITTLE)


def _of_networks(config, nature, rng, stem):
    """Faults of real networks, which are written into the observations."""
    y = nature["observation"]
    truth = np.vstack([nature["initial_truth"], nature["truth"]])
    seen = truth[:, nature["station"].astype(int)]
    (cycles, count), deviation = y.shape, nature.config["observations"]["error_variance"] ** 0.5
    errors = y - seen[1:]
    np.save(f"{stem}_truth.npy", truth)

    def fault(kind, values, causes, station=None):
        path = f"{stem}_{kind.replace(' ', '_')}.npy"
        np.save(path, np.where(np.isnan(y), np.nan, values))
        files = {"nature.file": f"{stem}_truth.npy", "observations.file": path, "observations.missing_fraction": None}
        faulty = changed(config, files)
        best = None if station is None else changed(faulty, {"observations.withhold": [station]})
        return Fault(kind, faulty, causes, best, station)

    def at_one_station(kind, values_at):
        station, values = int(rng.integers(count)), y.copy()
        values[:, station] = values_at(station)
        return fault(kind, values, ("faulty_station",), station)

    def stuck(station):
        """Half of them keep their noise."""
        start = int(rng.uniform(0.1, 0.6) * cycles)
        level = seen[start, station] + deviation * rng.standard_normal() + rng.integers(2) * errors[:, station]
        return np.where(np.arange(cycles) < start, y[:, station], level)

    def offset(low, high):
        return rng.choice([-1, 1]) * deviation * _size(rng, low, high)

    def misplaced(station):
        site = (int(nature["station"][station]) + rng.choice([-2, -1, 1, 2])) % truth.shape[1]
        return truth[1:, site] + errors[:, station]

    yield at_one_station("stuck station", stuck)
    yield at_one_station("drifting station", lambda station: y[:, station] + np.linspace(0, offset(2, 8), cycles))
    yield at_one_station("biased station", lambda station: y[:, station] + offset(1.5, 5))
    yield at_one_station("misplaced station", misplaced)

    memory, lasting = rng.uniform(0.4, 0.9), deviation * rng.standard_normal(y.shape)
    for k in range(1, cycles):
        lasting[k] = memory * lasting[k - 1] + (1 - memory**2) ** 0.5 * lasting[k]
    yield fault("persistent errors", seen[1:] + lasting, ("persistent_errors",))
    yield fault("late observations", seen[:-1] + errors, ("error_beyond_spread",))
    scale, gain = np.sqrt(np.mean(seen**2)) * _size(rng, 1.5, 4), _size(rng, 1.08, 1.3) ** rng.choice([-1, 1])
    measured = scale * np.tanh(seen[1:] / scale) if rng.integers(2) else gain * seen[1:]
    yield fault("wrong operator", measured + errors, ("unexplained", "biased", "error_beyond_spread"))
