"""The rank histogram filter and Anderson's inflation, against plain statements of them."""

import numpy as np
import pytest
import textbook
from scipy import stats

LAWS = {"gaussian": stats.norm(), "laplace": stats.laplace(scale=0.5**0.5), "student": stats.t(4, scale=0.5**0.5)}


def rank_histogram_update(prior, likelihood):
    """By a fine quadrature over the prior's quantiles."""
    m, ordered = prior.size, np.sort(prior)
    u = (np.arange(400_000) + 0.5) / 400_000
    x = np.interp(u, np.arange(1, m + 1) / (m + 1), ordered)
    beyond = stats.norm.ppf(np.minimum(u, 1 - u)) - stats.norm.ppf(1 / (m + 1))
    x += np.sign(0.5 - u) * np.minimum(beyond, 0) * prior.std(ddof=1)
    below = np.cumsum(likelihood(x))
    return np.interp(stats.rankdata(prior) / (m + 1), below / below[-1], x)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("y", [0.3, -2.0])
def test_the_rhf_moves_each_member_to_its_quantile_and_regresses_the_rest(run, law, y):
    first = np.random.default_rng(4).gamma(3, 0.6, 60) - 2
    members = np.column_stack([first, 0.5 * first + np.sin(np.arange(60))])
    observations = {"file": np.array([[y]]), "network": {"name": "sites", "sites": [0]}}
    result = run(
        model={"name": "linear", "size": 2},
        method={"name": "rhf", "members": 60, "localization": "none"},
        initial={"file": members},
        observations=observations | {"assumed": {"error_distribution": law}},
        output={"ensemble": True},
    )
    (analysis,) = result.analysis_ensemble
    # The filter takes the likelihood to be flat between neighbouring members.
    np.testing.assert_allclose(analysis[:, 0], rank_histogram_update(first, lambda x: LAWS[law].pdf(y - x)), atol=0.03)
    slope = np.cov(members.T)[0, 1] / first.var(ddof=1)
    np.testing.assert_allclose(analysis[:, 1] - members[:, 1], slope * (analysis[:, 0] - first), atol=1e-12)


def test_the_rhf_approaches_the_kalman_filter(run):
    M, eye = np.array([[0.8, 0.3], [-0.3, 0.9]]), np.eye(2)
    config = {"cycles": 25, "model": {"name": "linear", "matrix": M, "noise_variance": 0.3}, "nature": {"spinup": 0}}
    errors = []
    for members in 50, 3200:
        method = {"name": "rhf", "members": members, "localization": "none"}
        result = run(method=method, initial={"file": np.zeros((1, 2))}, **config)
        means, covariances = textbook.kalman_filter(M, 0.3 * eye, eye, eye, np.zeros(2), eye, result.observation)
        gaps = result.analysis - means, result.analysis_spread**2 - covariances.diagonal(0, 1, 2)
        errors.append(np.sqrt(np.mean(np.square(gaps), axis=(1, 2))))
    assert (errors[1] < 0.3 * errors[0]).all()
    assert (errors[1] < 0.025).all()


@pytest.mark.parametrize(("seed", "length"), [(1, 0.6), (2, 2), (3, 9)])
def test_andersons_inflation_follows_its_equations(run, seed, length):
    rng = np.random.default_rng(seed)
    members, sites = 2 + 2 * rng.standard_normal((8, 14)), rng.permutation(14)[:9]
    result = run(
        seed=seed,
        cycles=12,
        model={"size": 14},
        initial={"file": members},
        observations={"network": {"name": "sites", "sites": sites.tolist()}, "error_variance": 0.7},
        method={"name": "ensrf", "members": 8, "localization": {"length": length}},
        inflation={"name": "adaptive", "estimator": "anderson", "prior_sd": 0.4, "damping": 0.8},
    )
    taper, factor = textbook.gaspari_cohn(textbook.ring_distance(np.arange(14), sites, 14), length), np.ones(14)
    for y, analysis, applied in zip(result.observation, result.analysis, result.inflation, strict=True):
        np.testing.assert_allclose(applied, 1 + 0.8 * (factor - 1), rtol=1e-9)
        members = np.array([textbook.rk4(textbook.lorenz96, x, 0.05) for x in members])
        members, factor = textbook.anderson_cycle(members, factor, sites, y, 0.7, taper, 0.4, 0.8)
        np.testing.assert_allclose(analysis, members.mean(axis=0), atol=1e-9)
    assert factor.max() > 1.1
