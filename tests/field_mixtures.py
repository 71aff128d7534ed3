"""Random mixtures of options on a model with two fields and two types, and what must hold for each of them."""

import random

import numpy as np
from harbour_cases import PLUGINS, run
from mixtures import FACTORS, nested
from support import names

import l96run
from l96run import InputError
from l96run.api.arguments import configured
from l96run.planning.plan import plan_assimilation

METHODS = names("method")
SITES = [0.5, 2, 4, 7]
OF_THE_METHOD = {name: list(FACTORS[name].values()) for name in ("window", "variant", "covariance", "inflation")}
OF_THE_METHOD["covariance"] += [
    {"method.background": {"name": "climatology", "cycles": 60, "scale": 0.3}},
    {"method.background": {"name": "nmc", "cycles": 40}},
    {"method.localization": {"length": 1, "types": {"probe": {"length": 0.6, "keep_from": "level"}}}},
]
OF_THE_METHOD["variant"] += [{"method.regression": "probit"}, {"estimate": {"damping": {"variance": 1e-4}}}]
OTHERS = {
    "robust": [{}, {}, FACTORS["robust"]["huber"], FACTORS["robust"]["reject"]],
    "noise": [{}, {"model.noise_variance": 0.05}],
    "withhold": [{}, {"observations.withhold": [1, 5]}],
    "start": [{"initial.variance": 0.5}, {"initial.climate": {"cycles": 30, "spinup": 0}}],
}
GAUGES = [
    {"network": {"name": "regular", "count": 4}},
    {"network": {"name": "regular", "count": 4}, "error_correlation_length": 2},
    {"network": {"name": "tracks", "count": 4}},
    {"network": {"name": "random", "count": 4, "moving": True}, "missing_fraction": 0.2},
    {"network": {"name": "regular", "count": 4}, "error_autocorrelation": 0.6},
    {"matrix": (np.eye(8)[::2] + 0.5 * np.eye(8)[1::2]).tolist()},
]
PROBES = [{}, {"missing_fraction": 0.3}, {"error_distribution": "student"}, {"assumed": {"factor": 3}}]


def config(drawn, level=1.0, salt=1.0, is_split=False):
    """The drawn experiment, with each field in any units, and the probes as one type or two."""
    settings, gauge, probe, is_nonlinear = drawn
    config = nested({"model.name": "harbour", "model.level_unit": level, "model.unit": salt} | settings)
    probe = probe | {"field": "salt", "error_variance": 0.05 * salt**2, "bias": 0.1 * salt}
    probe |= {"operator": {"name": "tanh", "scale": 2 * salt}} if is_nonlinear else {}
    probes = {"probe": SITES[:1], "other": SITES[1:]} if is_split else {"probe": SITES}
    types = {"gauge": gauge | {"field": "level", "error_variance": 0.2 * level**2}}
    types |= {name: probe | {"network": {"name": "sites", "sites": sites}} for name, sites in probes.items()}
    config["observations"] = config.get("observations", {}) | {"types": types}
    if is_split and "types" in (taper := config["method"].get("localization", "")):
        config["method"]["localization"] = taper | {"types": dict.fromkeys(probes, taper["types"]["probe"])}
    return config


def draw(method, seed, **fixed):
    """A mixture that the method takes, and its result."""
    rng = random.Random(f"{method} {seed}")
    settings = FACTORS["method"][method] | {"cycles": 7, "burn_in": 0, "nature.spinup": 3, "seed": seed} | fixed
    settings["output.ensemble"] = "method.members" in settings
    instruments = rng.choice(GAUGES), rng.choice(PROBES[:2] if method == "none" else PROBES), rng.random() < 0.3
    for options in (OF_THE_METHOD | OTHERS).values():
        for option in rng.sample(options, len(options)):
            try:
                plan_assimilation(configured(config((settings | option, *instruments)), (), PLUGINS))
            except InputError:
                continue
            settings |= option
            break
    return (settings, *instruments), run(config((settings, *instruments)))


def check_units_and_splitting(method, seed):
    drawn, expected = draw(method, seed, **{"model.floor": -0.3} if seed % 3 == 2 else {})
    assert expected.status == "complete"
    # Powers of 2 change no rounding, so a choice that hangs on the last digit stays the same.
    level, salt = 2.0 ** np.random.default_rng(seed).permutation([17, -27])
    other, units = run(config(drawn, level, salt)), np.repeat([level, salt], 8)
    for name in "analysis", "analysis_spread":
        np.testing.assert_allclose(other[name] / units, expected[name], atol=1e-7, err_msg=f"{name}: {drawn}")
    split = run(config(drawn, is_split=True))
    np.testing.assert_allclose(split.analysis, expected.analysis, atol=1e-10, err_msg=str(drawn))


def check_bounds(method, seed):
    """The model itself leaves the bounds here, so every stage meets values beyond them."""
    drawn, result = draw(method, seed, **{"model.floor": -0.3})
    settings, (lower, upper) = drawn[0], result.layout["salt"].bounds
    for name in {"analysis", "analysis_ensemble", "smoothed", "smoothed_ensemble"} & set(result):
        assert lower <= result[name][..., 8:].min() and result[name][..., 8:].max() <= upper, (name, drawn)
    # The probit filter needs no clipping, and a start at the climate's mean may stay within the bounds.
    assert result.summary["values_clipped"] > 0 or {"method.regression", "initial.climate"} & set(settings), drawn
    if {"model.noise_variance", "estimate", "method.regression"} & set(settings) or method == "particle":
        return
    ends = np.flatnonzero(result.window_end[:-1]) if "window_end" in result else np.arange(6)
    forecast = l96run.model("harbour", plugins=PLUGINS).step(result.analysis[ends])
    np.testing.assert_allclose(result.background[ends + 1], forecast, atol=1e-10, err_msg=str(drawn))


def check_verdict_and_tuning(method, seed, tunes=True):
    """With each field in other units. A type's variances and biases are compared in the usual ones."""
    noise = {} if method in ("oi", "3dvar", "4dvar", "ienks") else {"model.noise_variance": 0.02}
    drawn, _ = draw(method, seed, cycles=160, burn_in=20, **noise)

    def outcome(level, salt):
        settings = config(drawn, level, salt)
        diagnosis = l96run.diagnose(run(settings))
        tuned = l96run.tune(settings, output="t.yaml", force=True, jobs=1, plugins=PLUGINS).settings if tunes else {}
        for key, value in tuned.items():
            if power := {"error_variance": 2, "bias": 1}.get(key.rpartition(".")[2]):
                usual = np.divide(value, (level if ".gauge." in key else salt) ** power)
                tuned[key] = [f"{one:.6g}" for one in np.ravel(usual)]
        return diagnosis["verdict"], {name: one["verdict"] for name, one in diagnosis["types"].items()}, tuned

    assert outcome(1.0, 1.0) == outcome(1e5, 1e-8), drawn  # Powers of 10, since settings are rounded to a few digits.
