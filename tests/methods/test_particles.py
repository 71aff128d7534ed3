"""The particle filter and the LNETF against Bayes' rule, and their parts against plain formulas."""

import numpy as np
import pytest
import textbook
from scipy import stats

import l96run
from l96run.covariances.ensemble import Ensemble
from l96run.methods.particle.bootstrap import ParticleFilter
from l96run.methods.particle.root import root_times
from l96run.methods.particle.weights import normalised, systematic_sample
from l96run.observations.operators import Saturating

M = np.array([[0.8, 0.3], [-0.3, 0.9]])
R = np.array([[1, 0.4], [0.4, 2]])
LAWS = {"gaussian": stats.norm(), "laplace": stats.laplace(scale=0.5**0.5), "student": stats.t(4, scale=0.5**0.5)}
LORENZ63 = {"model": "lorenz63", "observations": {"every": 25, "error_variance": 2}}


def plain_root(w):
    """From the factor diag(√w) (I - 1 wᵀ), since an eigendecomposition gives a root good only to 1e-8."""
    _, singular, Vt = np.linalg.svd(np.sqrt(w)[:, None] * (np.eye(w.size) - w))
    return Vt.T * singular @ Vt


@pytest.mark.parametrize("contrast", [0, 1, 5, 30, 1e4])
@pytest.mark.parametrize("members", [2, 7, 60])
def test_the_root_by_quadrature(members, contrast):
    logs, x = np.random.default_rng(members).standard_normal((2, 9, members))
    w = normalised(contrast * logs)
    np.testing.assert_allclose(root_times(w, x), [plain_root(w[i]) @ x[i] for i in range(9)], rtol=0, atol=1e-8)


def test_systematic_resampling_rounds_each_share_and_is_unbiased():
    w = normalised(3 * np.random.default_rng(1).standard_normal(30))
    w[[0, 7, -1]] = 0
    w /= w.sum()
    counts = np.array([np.bincount(systematic_sample(w, offset), minlength=30) for offset in np.arange(1000) / 1000])
    assert (np.abs(counts - 30 * w) < 1).all()
    np.testing.assert_allclose(counts.mean(axis=0), 30 * w, atol=1e-3)


@pytest.mark.parametrize("method", [{"name": "particle", "jitter": 0}, {"name": "lnetf", "localization": "none"}])
def test_they_approach_the_kalman_filter(run, method):
    np.save("start.npy", np.zeros(2))
    config = {
        "cycles": 25,
        "model": {"name": "linear", "matrix": M, "noise_variance": 0.3},
        "nature": {"spinup": 0},
        "observations": {"error_covariance": R, "missing_fraction": 0.3},
        "initial": {"file": "start.npy"},
    }
    errors = []
    for members in 100, 6400:
        result = run(method=method | {"members": members}, **config)
        y = result.observation
        means, covariances = textbook.kalman_filter(M, 0.3 * np.eye(2), np.eye(2), R, np.zeros(2), np.eye(2), y)
        gaps = result.analysis - means, result.analysis_spread**2 - covariances.diagonal(0, 1, 2)
        errors.append(np.sqrt(np.mean(np.square(gaps), axis=(1, 2))))
    assert (errors[1] < 0.025).all()
    assert (errors[1] < errors[0] / 3).all()  # The root of the ratio of the sizes is 8.
    both = np.isfinite(y).all(axis=1)
    assert result.dfs[both].mean() == pytest.approx(np.trace(covariances[both].mean(0) @ np.linalg.inv(R)), rel=0.03)


def one_cycle(run, method, members, law, **observations):
    np.save("start.npy", members)
    return run(
        method=method | {"members": len(members)},
        cycles=1,
        model={"name": "linear", "size": members.shape[1], "a": 1},
        observations={"error_variance": 3, "error_distribution": law, "assumed": {"error_distribution": law}}
        | observations,
        initial={"file": "start.npy"},
        output={"ensemble": True},
    )


@pytest.mark.parametrize("law", LAWS)
def test_particles_are_weighted_by_the_assumed_law(run, law):
    members = np.random.default_rng(2).standard_normal((50, 3))
    result = one_cycle(run, {"name": "particle"}, members, law, operator="tanh")
    predicted = Saturating().value(members)
    w = LAWS[law].pdf((result.observation - predicted) / 3**0.5).prod(axis=1)
    w /= w.sum()
    np.testing.assert_allclose(result.analysis[0], w @ members, atol=1e-12)
    np.testing.assert_allclose(result.analysis_spread[0] ** 2, np.cov(members.T, aweights=w).diagonal(), atol=1e-12)
    np.testing.assert_allclose(result.hah[0], np.cov(predicted.T, aweights=w).diagonal(), atol=1e-12)
    np.testing.assert_allclose(result.analysis_ensemble[0].mean(axis=0), result.analysis[0], atol=1e-12)
    assert result.effective_size[0] == pytest.approx(1 / (w @ w))


@pytest.mark.parametrize("law", LAWS)
def test_the_lnetf_is_its_formula_at_each_site(run, law):
    members, sites = np.random.default_rng(3).standard_normal((9, 24)), np.arange(24)
    method = {"name": "lnetf", "rotate": False, "localization": {"length": 1.5}}
    result = one_cycle(run, method, members, law, missing_fraction=0.4)
    logs = np.nan_to_num(LAWS[law].logpdf((result.observation - members) / 3**0.5))
    sizes = []
    for site, taper in enumerate(textbook.gaspari_cohn(textbook.ring_distance(sites, sites, 24), 1.5)):
        w, x = np.exp(logs @ taper) / np.exp(logs @ taper).sum(), members[:, site]
        np.testing.assert_allclose(result.analysis_ensemble[0, :, site], w @ x + 3 * plain_root(w) @ x, atol=1e-7)
        sizes.append(1 / (w @ w))
    assert result.effective_size[0] == pytest.approx(np.mean(sizes))


def test_copies_are_parted_by_the_weighted_covariance():
    rng = np.random.default_rng(4)
    cloud = Ensemble.of(rng.standard_normal((20_000, 2)) @ M)
    weights = np.r_[0.5, np.full(10_000, 0.5 / 10_000), np.zeros(9_999)]
    members = ParticleFilter(members=20_000, jitter=2)._resampled(cloud.members, weights, cloud, rng)
    np.testing.assert_array_equal(members[10_000:], cloud.members[1:10_001])
    np.testing.assert_allclose(np.cov(members[:10_000].T) / (2 * 20_000 ** (-1 / 6)) ** 2, M.T @ M, atol=0.04)


def test_storing_the_particles_changes_nothing(run):
    plain, stored = (run(method="particle", cycles=20, output={"ensemble": keep}, **LORENZ63) for keep in (False, True))
    np.testing.assert_array_equal(plain.analysis, stored.analysis)
    ratio = stored.analysis_ensemble.std(axis=1).mean() / stored.analysis_spread.mean()
    assert ratio == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("name", ["particle", "lnetf"])
def test_an_observation_far_from_every_member_leaves_finite_weights(run, name):
    result = run(method={"name": name, "members": 20}, cycles=5, observations={"error_variance": 1e-12})
    assert result.status == "complete"
    assert result.effective_size[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("config", "message"),
    [({"inflation": 1.1}, "inflation.*jitter"), ({"robust": {"name": "bias_compensation", "bias": 1}}, "one R")],
)
def test_what_the_particle_filter_refuses(run, config, message):
    with pytest.raises(l96run.InputError, match=message):
        run(method="particle", **config)
