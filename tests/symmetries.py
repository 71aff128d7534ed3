"""No analysis depends on how a problem is written down: the sign, size or order of H's rows, the origin, the units."""

import copy
import random
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from support import names

import l96run
from l96run.extension.registry import lookup
from l96run.runtime.errors import InputError

PLUGIN = str(Path(__file__).with_name("drift.py"))
SIZE, STATIONS, CYCLES, MEMBERS = 12, 7, 4, 8
METHODS = [name for name in names("method") if lookup("method", name).uses_observations]

INFLATIONS = [
    "none",
    1.1,
    *(
        {"name": "adaptive", "estimator": one, "prior_sd": 0.3}
        for one in ("gaussian", "omb_omb", "amb_omb", "anderson")
    ),
    "rtps",
    "rtpp",
]
ROBUST = [None, {"name": "huber", "clip": 1.0}, {"name": "reject", "clip": 1.8}, {"name": "huber", "efficiency": 0.9}]
OPTIONS = {
    "localization": ["none", {"length": 1.2}, {"name": "gaussian", "length": 0.9}],
    "window": [1, 2],
    "background": [{"name": "diagonal"}, {"name": "gaussian", "length": 1.0}],
}


@dataclass(frozen=True)
class Case:
    settings: dict
    H: np.ndarray
    y: np.ndarray
    R: np.ndarray
    start: np.ndarray
    unit: float = 1.0

    def results(self):
        config = copy.deepcopy(self.settings) | {"model": {"name": "drift", "unit": self.unit}}
        if "background" in config["method"]:
            config["method"]["background"]["variance"] = 0.3 * self.unit**2
        config["observations"] |= {"matrix": self.H.tolist(), "error_covariance": self.R.tolist()}
        method = l96run.Filter(config, self.start, plugins=[PLUGIN], history=False)
        found = []
        for y in self.y.reshape(-1, method.window, STATIONS):
            method.forecast()
            found.append(method.analyse(y)["analysis"])
        return np.concatenate(found)


def draw(name, seed):
    """Rows of every kind: on a site, of either sign, sums that are not 1, and some with no centre."""
    rng, pick = np.random.default_rng([seed, zlib.crc32(name.encode())]), random.Random(f"{name} {seed}")
    H = np.zeros((STATIONS, SIZE))
    for row in H[:-1]:
        width = rng.integers(1, 4)
        row[(rng.integers(SIZE) + np.arange(width)) % SIZE] = rng.uniform(0.3, 1.2, width) * rng.choice([-1, 1], width)
    H[-1] = np.eye(SIZE)[3]
    if seed % 2:
        H[0], H[2] = 1 / SIZE, np.cos(np.arange(SIZE) * np.pi / 3)
    root = np.diag(rng.uniform(0.5, 1, STATIONS)) + (seed % 3 == 2) * 0.1 * rng.standard_normal((STATIONS, STATIONS))
    y = np.where(rng.random((CYCLES, STATIONS)) < 0.15, np.nan, 1.5 * rng.standard_normal((CYCLES, STATIONS)))
    fields = lookup("method", name).model_fields
    for _ in range(200):
        method = {"name": name} | {key: pick.choice(values) for key, values in OPTIONS.items() if key in fields}
        method |= {key: value for key, value in {"members": MEMBERS, "rotate": False}.items() if key in fields}
        settings = {"method": method, "inflation": pick.choice(INFLATIONS), "robust": pick.choice(ROBUST)}
        settings["observations"] = {"assumed": {"adaptive": pick.random() < 0.3}}
        start = rng.standard_normal((MEMBERS if "members" in fields else 2 * SIZE, SIZE))
        has_spread = "members" in fields or lookup("method", name).carries_covariance
        case = Case(settings, H, y, root @ root.T, start if has_spread else start[0])
        try:
            return case, case.results(), rng
        except InputError:  # The method refuses one of these options.
            continue
    raise AssertionError(f"{name} refuses everything")


def with_rows_times(case, factors):
    return replace(case, H=factors[:, None] * case.H, y=factors * case.y, R=np.outer(factors, factors) * case.R)


def scaled_rows(case, rng):
    return with_rows_times(case, 10 ** rng.uniform(-3, 3, STATIONS)).results()


def negated_rows(case, rng):
    return with_rows_times(case, rng.permutation([-1.0] * 4 + [1.0] * (STATIONS - 4))).results()


def permuted_stations(case, rng):
    order = rng.permutation(STATIONS)
    return replace(case, H=case.H[order], y=case.y[:, order], R=case.R[np.ix_(order, order)]).results()


def rotated_ring(case, rng):
    turn = rng.integers(1, SIZE)
    return np.roll(replace(case, H=np.roll(case.H, turn, 1), start=np.roll(case.start, turn, -1)).results(), -turn, 1)


def other_units(case, rng):
    unit = 10 ** (rng.choice([-1, 1]) * rng.uniform(1, 7))
    changed = replace(case, H=case.H / unit, start=unit * case.start, unit=unit)
    return (with_rows_times(changed, np.full(STATIONS, unit)) if rng.random() < 0.5 else changed).results() / unit


def symmetries(name):
    """All but those that a method has only in distribution, or by its definition does not have."""
    held = {scaled_rows, negated_rows, permuted_stations, rotated_ring, other_units}
    held -= {
        "enkf": {negated_rows, permuted_stations},  # It draws for each station.
        "lpf": {negated_rows, permuted_stations},  # It is serial, and deals out copies in the order of H(x).
        "ensf": {rotated_ring, other_units},  # It draws for each site, and its noise is in the state's units.
    }.get(name, set())
    if lookup("method", name).is_serial:
        held -= {permuted_stations}
    return sorted(held, key=lambda symmetry: symmetry.__name__)


def check_symmetries(name, seed):
    case, expected, rng = draw(name, seed)
    for symmetry in symmetries(name):
        message = f"{symmetry.__name__}: {case.settings}"
        np.testing.assert_allclose(symmetry(case, rng), expected, rtol=0, atol=1e-6, err_msg=message)
