"""The quantile-conserving filter and truncated errors, against DART's values, a plain statement and Bayes' rule."""

import numba
import numpy as np
import probit_textbook
import pytest
import textbook
from scipy import special, stats

import l96run
from l96run import Field, InputError, Model, option, register
from l96run.covariances.localization import GaspariCohn
from l96run.extension import registry
from l96run.geometry import Grid
from l96run.kernels.normal import normal_quantile


class Still(Model):
    """One variable that does not change."""

    name = "still_bounded"
    size = 1
    low: float | None = option(None, "the lower bound")
    high: float | None = option(None, "the upper bound")

    @property
    def fields(self):
        return {"c": Field(lower=self.low, upper=self.high)}

    def step(self, x):
        return x


@pytest.fixture(autouse=True)
def with_the_model():
    before = registry.registered(registry.Origin.SESSION)
    register(Still)
    yield
    registry.offer(registry.Origin.SESSION, before)


def one_cycle(members, y, r, method=None, inflation="none", **bounds):
    errors = {"error_variance": r, "error_distribution": "truncated" if bounds else "gaussian"}
    config = {
        "model": {"name": "still_bounded", **bounds},
        "method": {"members": len(members)} | (method or {"name": "rhf", "regression": "probit"}),
        "inflation": inflation,
        "initial": {"file": np.array(members, float)[:, None]},
        "observations": {"file": np.array([[y]], float), **errors},
        "output": {"ensemble": True},
    }
    return l96run.assimilate(config, output=False)


TIED = [0, 0, 0.2, 0.5, 1.5]
DARTS_VALUES = [  # Of v11.21.1.
    (TIED, 0.6, 0.25, True, [0, 0, 0.1066525808, 0.2919307005, 0.5671580184]),
    (TIED, 0.6, 0.25, False, [0, 0, 0.2105780460, 0.3992896655, 0.9248680819]),
    (
        [0.1, 0.3, 0.4, 0.8, 1.5],
        0.05,
        0.1,
        True,
        [0.0436426252, 0.0838892872, 0.1613584678, 0.2673930974, 0.3608642872],
    ),
    (
        [0.001, 0.3, 0.4, 0.8, 1.5],
        0,
        0.05,
        True,
        [0.0003050283, 0.0006100567, 0.0009150850, 0.1085254997, 0.2575320457],
    ),
]


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (-1, 0), (1e-8, 3e-7), (-1e8, 0.3)])
@pytest.mark.parametrize(("members", "y", "r", "is_bounded", "expected"), DARTS_VALUES)
def test_the_scalar_update_is_darts_in_any_units_and_under_an_upper_bound(
    members, y, r, is_bounded, expected, unit, offset
):
    bounds = {"low" if unit > 0 else "high": offset} if is_bounded else {}
    found = one_cycle(unit * np.array(members) + offset, unit * y + offset, unit**2 * r, **bounds).analysis_ensemble
    np.testing.assert_allclose((found[0, :, 0] - offset) / unit, expected, atol=1e-10)
    if is_bounded:
        np.testing.assert_array_equal(found[0, :, 0] == offset, np.equal(expected, 0))


def test_the_inflation_is_darts():
    found = one_cycle(TIED, 0.6, 0.25, inflation=1.21, low=0).background_ensemble[0, :, 0]
    np.testing.assert_allclose(found, [0, 0, 0.2077078132, 0.6159789959, 1.5673764212], atol=1e-10)


@pytest.mark.parametrize(("members", "y"), [([0, 0, 0], 0.5), ([0.1] * 3, 0.5), ([0, 0.5, 1], 100)])
def test_nothing_moves_without_spread_or_without_likelihood(members, y):
    np.testing.assert_allclose(one_cycle(members, y, 0.1, low=0).analysis_ensemble[0, :, 0], members, atol=1e-15)


def test_the_normal_quantile_is_scipys():
    from_python = numba.njit(lambda p: normal_quantile(p))
    p = np.r_[10.0 ** np.arange(-15, 0), np.linspace(0.01, 0.99, 99)]
    np.testing.assert_allclose(list(map(from_python, p)), special.ndtri(p), rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize("offset", [1, 0.4])
def test_cycles_of_the_tracer_model_follow_the_plain_statement(offset):
    n, rng = 8, np.random.default_rng(3)
    model = l96run.model("lorenz96_tracer", size=n, sink=10)
    members = model.advance(np.array([model.initial_state(rng) for _ in range(9)]), 40)
    winds, tracers = np.arange(0, n, 2), np.arange(0, n, 2) + offset
    types = {
        "u": {"field": "wind", "network": {"name": "sites", "sites": winds.tolist()}, "error_variance": 4},
        "c": {"field": "tracer", "network": {"name": "sites", "sites": tracers.tolist()}, "error_variance": 0.01},
    }
    types["c"]["error_distribution"] = "truncated"
    members[:, 2 * n :] *= 4
    config = {
        "model": {"name": "lorenz96_tracer", "size": n, "sink": 10},
        "method": {"name": "rhf", "regression": "probit", "members": 9, "localization": {"length": 2}},
        "observations": {"every": 2, "types": types},
        "output": {"ensemble": True},
    }
    result = l96run.assimilate(config | {"inflation": 1.1, "initial": {"file": members}, "cycles": 3}, output=False)
    H = np.zeros((8, 3 * n))
    H[:4, :n], H[4:, n : 2 * n] = textbook.interpolation(winds, n), textbook.interpolation(tracers, n)
    stations, cuts, lower = np.r_[winds, tracers], np.repeat([-np.inf, 0], 4), np.repeat([-np.inf, 0, 0], n)
    taper = GaspariCohn(length=2).between(stations, np.r_[np.tile(np.arange(n), 3), stations], Grid.ring(n))
    for y, found in zip(result.observation, result.analysis_ensemble, strict=True):
        members = probit_textbook.inflated(model.advance(members, 2), lower, 1.1)
        columns = np.hstack([members, members @ H.T])
        members = probit_textbook.analysis(columns, np.r_[lower, cuts], y, np.repeat([4, 0.01], 4), cuts, taper)
        assert 0.1 < np.mean(members[:, n : 2 * n] == 0) < 0.9
        np.testing.assert_allclose(found, members, atol=1e-9)


@pytest.mark.parametrize("method", [{"name": "rhf", "regression": "probit"}, {"name": "rhf"}, {"name": "particle"}])
def test_a_truncated_likelihood_gives_bayes_mean(method):
    members = stats.beta.ppf((np.arange(200) + 0.5) / 200, 1.5, 3)
    weights = stats.truncnorm.pdf(0.3, -members / 0.3, (1 - members) / 0.3, members, 0.3)
    uncut = stats.norm.pdf(0.3, members, 0.3)
    expected, uncut_mean = (np.average(members, weights=w) for w in (weights, uncut))
    found = one_cycle(members, 0.3, 0.09, method, low=0, high=1).analysis[0, 0]
    assert abs(found - expected) < 0.1 * abs(uncut_mean - expected)


def test_truncated_errors_are_drawn_as_if_again_until_within_the_bounds():
    config = {
        "model": {"name": "still_bounded", "low": 0, "high": 1},
        "nature": {"start": np.array([[0.1]]), "spinup": 0},
        "observations": {"error_variance": 0.25, "error_distribution": "truncated"},
    }
    y = l96run.nature(config | {"cycles": 3000}, output=False).observation[:, 0]
    redrawn = np.random.default_rng(0).normal(0.1, 0.5, 20_000)
    assert stats.ks_2samp(y, redrawn[(redrawn > 0) & (redrawn < 1)]).pvalue > 0.01


@pytest.mark.parametrize(
    ("model", "observations", "message"),
    [
        ("lorenz96", {}, "needs stations that measure a field with bounds"),
        ({"name": "still_bounded", "low": 0}, {"operator": "square"}, "through no operator"),
        ({"name": "still_bounded", "low": 0, "size": 4}, {"error_correlation_length": 1}, "truncated and correlated"),
    ],
)
def test_truncation_is_refused_where_it_cannot_hold(model, observations, message):
    config = {"model": model, "method": "rhf", "observations": observations | {"error_distribution": "truncated"}}
    with pytest.raises(InputError, match=message):
        l96run.assimilate(config, output=False)
