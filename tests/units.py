"""A mixture's experiment with each variable and each station in a unit of its own, and far from 0."""

import contextlib
import functools

import numpy as np
from invariants import as_listed, interpolation, run, saved, with_own_files
from mixtures import CYCLES, MEMBERS, SIZE, Channel, M, settings_of, with_the_channel

import l96run
from l96run.extension.registry import Origin, lookup, offer, registered
from l96run.models.linear import Linear
from l96run.models.lorenz96 import Lorenz96

OFFSET = 1e4
"""In units of each variable. It costs four digits."""
UNITLESS = ("influence", "dfs", "inflation", "qc_flag", "effective_size", "converged", "estimated_forcing")


class InUnits(l96run.Model):
    """One of the mixtures' models, for the variables unit * (x + offset)."""

    name = "in_units"
    kind: str = "lorenz96"
    forcing: float = 8.0
    unit: tuple[float, ...] = (1.0,)
    offset: tuple[float, ...] = (0.0,)

    @functools.cached_property
    def plain(self):
        if self.kind == "lorenz96":
            return Lorenz96(size=SIZE, forcing=self.forcing)
        return (Channel if self.kind == "channel" else Linear)(matrix=M.tolist())

    @property
    def grid(self):
        return self.plain.grid

    def initial_state(self, rng):
        return self.unit * (rng.standard_normal(SIZE) + self.offset)

    def step(self, x):
        return self.unit * (self.plain.step(x / self.unit - self.offset) + self.offset)

    def tangent(self, x, dx):
        return self.unit * self.plain.tangent(x / self.unit - self.offset, dx / self.unit)

    def adjoint(self, x, dy):
        return self.plain.adjoint(x / self.unit - self.offset, dy * self.unit) / self.unit


@contextlib.contextmanager
def with_the_models():
    with with_the_channel():
        offer(Origin.SESSION, [*registered(Origin.SESSION), InUnits])
        yield


def in_units(settings, H, kind, unit, offset, station):
    """The settings for variables unit * (x + offset), and observations station * (y + H offset)."""
    changed = {key: value for key, value in settings.items() if not key.startswith("model.")}
    changed.pop("observations.network", None)
    changed.pop("initial.variance", None)
    file, method = settings["observations.file"], lookup("method", settings["method.name"])
    start = np.load(settings["initial.file"])
    if method.carries_covariance or "members" in method.model_fields:
        start = start + 0.4 * np.random.default_rng(0).standard_normal((MEMBERS, SIZE))
    model = {"name": "in_units", "kind": kind, "size": SIZE, "unit": unit.tolist(), "offset": offset.tolist()}
    changed |= {f"model.{key}": value for key, value in model.items()} | {
        "model.forcing": settings.get("model.forcing", 8),
        "initial.file": saved(unit * (start + offset)),
        "observations.matrix": (station[:, None] * H / unit).tolist(),
        "observations.file": file | {"path": saved(station * (np.load(file["path"]) + H @ offset))},
        "observations.error_variance": (settings["observations.error_variance"] * station**2).tolist(),
    }
    if "observations.assumed.bias" in settings:
        changed["observations.assumed.bias"] = (settings["observations.assumed.bias"] * station).tolist()
    if robust := as_listed(settings, "robust"):
        changed["robust"] = [one | ({"bias": (one["bias"] * station).tolist()} if "bias" in one else {})
                             for one in robust.values()]  # fmt: skip
    if inflation := as_listed(settings, "inflation"):
        added = {"additive": {"variance": 0.005 * unit[0] ** 2}}
        changed["inflation"] = [one | {"name": name} | added.get(name, {}) for name, one in inflation.items()]
    if "method.model_error_variance" in settings:
        changed["method.model_error_variance"] *= unit[0] ** 2
    if "model.noise_variance" in settings or "model.noise_covariance" in settings:
        Q = settings.get("model.noise_covariance", settings.get("model.noise_variance", 0) * np.eye(SIZE))
        changed["model.noise_covariance"] = (Q * np.outer(unit, unit)).tolist()
    if "background" in method.model_fields:
        B = 0.2 * 0.4 ** np.abs(np.subtract.outer(range(SIZE), range(SIZE)))
        changed["method.background"] = {"name": "file", "file": saved(B * np.outer(unit, unit))}
    return changed


def shares_one_unit(settings, H, result):
    """Whether some setting is one number for all variables, or a draw or a row's centre depends on their sizes."""
    method = result.config["method"]
    is_placed = method.get("localization", {"name": "none"})["name"] != "none" or "r_correlation" in result
    return (
        "additive" in as_listed(settings, "inflation")
        or "method.model_error_variance" in settings
        or ("members" in method and "model.noise_covariance" in settings)
        or (is_placed and np.count_nonzero(H, axis=1).max() > 1)
    )


@with_the_models()
def check_units(mixture, seed):
    plainer = {"two_scale": "lorenz96", "seasons": "lorenz96", "forced": "linear", "rate": "variance"}
    mixture = mixture | {factor: plainer.get(mixture[factor], mixture[factor]) for factor in ("model", "noise")}
    kind = mixture["model"] if mixture["model"] in ("linear", "channel") else "lorenz96"
    settings = settings_of(mixture) | {"seed": seed}
    settings = with_own_files(
        settings, own if (own := settings.get("own")) in ("time_0", "long_gap") else "observations"
    )
    result = run(settings)
    H = np.array(settings["observations.matrix"]) if "observations.matrix" in settings else interpolation(result)[0]

    rng = np.random.default_rng(seed)
    unit, station = (10 ** rng.permutation(np.linspace(-8, 8, count)) for count in (SIZE, len(H)))
    offset = OFFSET * rng.standard_normal(SIZE)
    if shares_one_unit(settings, H, result):
        unit = np.full(SIZE, unit[0])
    if mixture["operator"] != "plain":
        offset, station = 0 * offset, station**0
    if mixture["method"] == "ensf":  # Its noise is in the state's units by definition.
        unit, offset = unit**0, 0 * offset
    plain = run(in_units(settings, H, kind, unit**0, 0 * offset, station**0))
    found = run(in_units(settings, H, kind, unit, offset, station))

    def compare(name, values):
        np.testing.assert_allclose(values, plain[name], rtol=1e-5, atol=1e-5, err_msg=name)

    assert len(found.analysis) == CYCLES and set(found) == set(plain)
    for name in {"analysis", "smoothed"} & set(plain):
        compare(name, found[name] / unit - offset)
    for name in {"background_spread", "analysis_spread", "smoothed_spread"} & set(plain):
        compare(name, found[name] / unit)
    for name in "r", "hbh", "hah":
        compare(name, found[name] / station**2)
    for name in set(UNITLESS) & set(plain):
        compare(name, found[name])
    if "joint_log_likelihood" in plain:
        used = np.isfinite(found.observation) & (found.qc_flag < 2 if "qc_flag" in found else True)
        total = found.joint_log_likelihood.sum() + (used @ np.log(station)).sum()
        np.testing.assert_allclose(total, plain.joint_log_likelihood.sum(), rtol=1e-6, atol=1e-4)
