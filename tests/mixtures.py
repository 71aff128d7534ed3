"""Draw valid configs that between them hold every pair of options. A method or inflation joins by being registered.

A factor is a set of alternatives, each a few dotted keys. A mixture takes one alternative of every factor.
"""

import contextlib
import itertools
import random

import numpy as np
from support import names

from l96run import Grid, ODEModel
from l96run.config.schema import validate
from l96run.extension.registry import Origin, lookup, offer, registered
from l96run.models.linear import Linear
from l96run.runtime.errors import SettingError

SIZE, MEMBERS, CYCLES = 8, 10, 11
_rng = np.random.default_rng(0)
M = 0.97 * np.linalg.qr(_rng.standard_normal((SIZE, SIZE)))[0] + 0.02 * _rng.standard_normal((SIZE, SIZE))
_root = 0.04 * _rng.standard_normal((SIZE, SIZE - 1))
Q = _root @ _root.T
OFFSETS = _rng.standard_normal((3 * CYCLES, SIZE))
AVERAGES = np.array([np.roll([0.2, 0.5, 0.3] + [0] * (SIZE - 3), first) for first in (6, 0, 1, 3, 4)])
UNEVEN = np.array(
    [3 * AVERAGES[0], -0.2 * AVERAGES[1], AVERAGES[2] - AVERAGES[3], np.full(SIZE, 0.3), 2 * np.eye(SIZE)[6]]
)
"""Rows that do not sum to 1: a sum, a negative one, a difference, one with no centre, and a site in other units."""
BETWEEN = {
    "ring": [6, 0.5, 2, 2.25, 4, 7.5],
    "channel": [[1, 2], [0, 0.5], [0.5, 2], [0.25, 1.25], [1, 0], [0.75, 3.5]],
}
COMPENSATION = {"name": "bias_compensation", "bias": 0.3}
REJECT = {"name": "reject", "clip": 1.8}


class Channel(Linear):
    """The linear model on a grid of two axes, of which one is periodic."""

    name = "mixtures_channel"
    grid = Grid((2, SIZE // 2), periodic=(False, True))


class Seasons(ODEModel):
    """Lorenz-96 with a forcing that depends on the time."""

    name = "mixtures_seasons"

    def tendency(self, x, t):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8 + 3 * np.sin(9 * t)


@contextlib.contextmanager
def with_the_channel():
    """Other tests count the registered models, so ours are there only while they are used."""
    before = registered(Origin.SESSION)
    offer(Origin.SESSION, [*before, Channel, Seasons])
    try:
        yield
    finally:
        offer(Origin.SESSION, before)


def _method(name):
    small = {"members": MEMBERS, "steps": 20}
    fields = lookup("method", name).model_fields
    return {"method.name": name} | {f"method.{key}": value for key, value in small.items() if key in fields}


def _either(key, **values):
    return {"plain": {}} | {name: {key: value} for name, value in values.items()}


FACTORS = {
    "method": {name: _method(name) for name in names("method")},
    "window": {
        "plain": {},
        "window": {"method.window": 3},
        "sliding": {"method.window": 3, "method.shift": 2},
        "lag": {"method.lag": 2},
    },
    "variant": {
        "plain": {},
        "rotate": {"method.rotate": True},
        "weak": {"method.model_error_variance": 0.02},
        "full_solver": {"method.solver": "full"},
        "mda": {"method.mda": True},
        "certainty": {"method.certainty": 2},
        "corrected": {"method.sampling_error_correction": True},
    },
    "covariance": {
        "plain": {},
        "tapered": {"method.localization": {"length": 1}},
        "untapered": {"method.localization": "none"},
        "gaussian_b": {"method.background": {"name": "gaussian", "length": 1}},
    },
    "model": {
        "lorenz96": {},
        "linear": {"model.name": "linear", "model.matrix": M.tolist()},
        "channel": {"model.name": Channel.name, "model.matrix": M.tolist()},
        "forced": {"model.name": "linear", "model.matrix": M.tolist(), "model.inputs": {"offset": OFFSETS.tolist()}},
        "seasons": {"model.name": Seasons.name},
        "two_scale": {"model.name": "lorenz96_two_scale", "model.fast_per_site": 2, "model.time_ratio": 4},
        "estimated": {"model.forcing": 7.5, "estimate": {"forcing": {"variance": 0.3}}},
    },
    "noise": _either("model.noise_variance", variance=0.01)
    | {"full_q": {"model.noise_covariance": Q.tolist()}, "rate": {"model.noise_rate": 0.05}},
    "network": _either(
        "observations.network",
        gap={"name": "block", "count": 5},
        moving={"name": "random", "count": 4, "moving": True},
        between={"name": "sites", "sites": BETWEEN["ring"]},
        tracks={"name": "tracks", "count": 3},
    )
    | {"matrix": {"observations.matrix": AVERAGES.tolist()}, "uneven": {"observations.matrix": UNEVEN.tolist()}},
    "withheld": _either("observations.withhold", withheld=[1]),
    "bias": _either("observations.assumed.bias", assumed_bias=0.2),
    "missing": _either("observations.missing_fraction", some=0.25, most=0.8),
    "errors": _either("observations.error_distribution", laplace="laplace", student="student")
    | {"outliers": {"observations.outliers": {"fraction": 0.1, "variance": 9}}},
    "operator": _either("observations.operator", nonlinear={"name": "tanh", "scale": 8})
    | {"wrong_operator": {"observations.assumed.operator": {"name": "tanh", "scale": 20}}},
    "correlation": _either("observations.error_correlation_length", correlated=0.7),
    "persistence": _either("observations.error_autocorrelation", persistent=0.7),
    "robust": _either(
        "robust",
        huber={"name": "huber", "clip": 1.2},
        reject=REJECT,
        compensated=COMPENSATION,
        all_robust=[{"name": "huber", "clip": 2.5}, REJECT, COMPENSATION],
    ),
    "inflation": {name: {"inflation": name} for name in names("inflation")}
    | {
        "anderson": {"inflation": {"name": "adaptive", "estimator": "anderson"}},
        "posterior": {"inflation": {"name": "multiplicative", "factor": 1.1, "when": "posterior"}},
        "several": {"inflation": [{"name": "adaptive", "estimator": "amb_omb"}, "additive", "rtps"]},
    },
    "likelihood": _either("output.likelihood", likelihood=True),
    "learnt_r": _either("observations.assumed.adaptive", learnt_r=True),
    "data": _either(
        "own",
        own_observations="observations",
        own_truth="truth",
        time_0="time_0",
        long_gap="long_gap",
        uneven_times="uneven_times",
    ),
}
COMMON = {
    "cycles": CYCLES,
    "burn_in": 0,
    "model.size": SIZE,
    "nature.spinup": 30,
    "initial.variance": 0.2,
    "observations.error_variance": 0.5,
}


def settings_of(mixture, factors=FACTORS):
    """The dotted keys. `own` is not a key of the config: it says what to read from files."""
    settings = dict(COMMON)
    for factor, alternative in mixture.items():
        settings |= factors[factor][alternative]
    if (mixture.get("model"), mixture.get("network")) == ("channel", "between"):
        settings["observations.network"] = {"name": "sites", "sites": BETWEEN["channel"]}
    return settings


def nested(settings):
    config = {}
    for key, value in settings.items():
        *parents, last = key.split(".")
        block = config
        for parent in parents:
            block = block.setdefault(parent, {})
        block[last] = value
    config.pop("own", None)
    return config


def is_valid(mixture, factors):
    settings = settings_of(mixture, factors)
    if "model.noise_covariance" in settings and "model.fast_per_site" in settings:  # Q has the wrong size.
        return False
    if {"ienks", "tapered", "uneven"} <= set(mixture.values()):  # The planner refuses its row with no centre.
        return False
    try:
        validate(nested(settings))
    except SettingError:
        return False
    return True


def pairs_in(mixture):
    return set(itertools.combinations(sorted(mixture.items()), 2))


@with_the_channel()
def valid_pairs(factors):
    """Each pair of alternatives that some method takes, with one method that does."""
    found = {}
    for method in factors["method"]:
        alone = [
            (factor, alternative)
            for factor in factors
            for alternative in factors[factor]
            if factor != "method" and is_valid({"method": method, factor: alternative}, factors)
        ]
        for one in alone:
            found[tuple(sorted([one, ("method", method)]))] = method
        for one, other in itertools.combinations(sorted(alone), 2):
            is_new = one[0] != other[0] and (one, other) not in found
            if is_new and is_valid(dict([("method", method), one, other]), factors):
                found[one, other] = method
    return found


@with_the_channel()
def covering(factors, pairs, seed):
    """Begin each mixture with a pair that is still wanted, and add whatever brings most of the others."""
    rng, wanted, mixtures = random.Random(seed), set(pairs), []
    while wanted:
        with_method = sorted(pair for pair in wanted if "method" in dict(pair))
        pair = rng.choice(with_method or sorted(wanted))
        mixture = {"method": pairs[pair]} | dict(pair)
        for factor in rng.sample(list(factors), len(factors)):
            if factor in mixture:
                continue
            alternatives = rng.sample(list(factors[factor]), len(factors[factor]))
            gain = {
                one: sum(tuple(sorted([(factor, one), other])) in wanted for other in mixture.items())
                for one in alternatives
            }
            ranked = sorted(alternatives, key=gain.get, reverse=True)
            mixture[factor] = next(one for one in ranked if is_valid(mixture | {factor: one}, factors))
        mixtures.append(mixture)
        wanted -= pairs_in(mixture)
    return mixtures


def label(mixture):
    return "-".join(mixture[factor] for factor in FACTORS if mixture.get(factor, "plain") != "plain")
