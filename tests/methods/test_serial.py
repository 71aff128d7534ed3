"""The rank histogram filter, Anderson's inflation and the sampling error correction, against plain statements."""

import numpy as np
import pytest
import textbook
from scipy import stats

from l96run import InputError
from l96run.covariances.sampling_error import correction_table, expectations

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


def test_rotation_keeps_the_rhfs_mean_and_covariance(run):
    config = {"cycles": 1, "inflation": "none", "output": {"ensemble": True}}
    plain, mixed = (run(**config, method={"name": "rhf", "rotate": one}).analysis_ensemble[0] for one in (False, True))
    np.testing.assert_allclose(mixed.mean(axis=0), plain.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(np.cov(mixed.T), np.cov(plain.T), atol=1e-12)
    assert np.abs(mixed - plain).max() > 0.5


@pytest.mark.parametrize("members", [8, 30])
def test_the_sampling_error_table_is_what_random_samples_give(members):
    rng, count = np.random.default_rng(members), 400_000
    rho, a, c = rng.uniform(-1, 1, count), rng.chisquare(members - 1, count), rng.chisquare(members - 2, count)
    u = rho * np.sqrt(a) + np.sqrt(1 - rho**2) * rng.standard_normal(count)  # Bartlett's decomposition.
    b = u**2 + (1 - rho**2) * c
    r, coefficient, table = u / np.sqrt(b), rho * np.sqrt(b / a), correction_table(members)
    for centre in 0.1, 0.3, 0.5, 0.7, 0.9:
        near = np.abs(np.abs(r) - centre) < 0.02
        mean_rho, mu = (np.mean((np.sign(r) * x)[near]) for x in (rho, coefficient))
        share = mu**2 / (mu**2 + np.var((np.sign(r) * coefficient)[near]) * (1 + 1 / members))
        assert table[round(centre * (table.size - 1))] == pytest.approx(share * mean_rho / centre, abs=0.02)


def test_the_sampling_error_table_has_darts_values():
    darts = {10: [(0.075, 0.379, 0.811), (0.050, 0.602, 0.943)], 40: [(0.096, 0.472, 0.889), (0.273, 0.918, 0.993)]}
    for members, values in darts.items():
        np.testing.assert_allclose(expectations(members, np.array([0.105, 0.505, 0.905])), values, atol=0.002)
    for members in 4, 5, 100, 10**6:
        assert (np.diff(correction_table(members)) > -1e-6).all()


@pytest.mark.parametrize("stations", [[9, 0, 4, 5], [9.5, 0, 4.25, 5]], ids=["on sites", "between"])
@pytest.mark.parametrize("name", ["ensrf", "rhf"])
def test_the_correction_multiplies_each_tapered_regression(run, name, stations):
    rng = np.random.default_rng(5)
    members, y = rng.standard_normal((9, 11)).cumsum(axis=1), rng.standard_normal(4)

    def analysis(members, y, stations, **options):
        return run(
            model={"name": "linear", "size": members.shape[1]},
            method={"name": name, "members": 9, **options},
            initial={"file": members},
            observations={"file": y[None], "network": {"name": "sites", "sites": stations}},
            output={"ensemble": True},
        ).analysis_ensemble[0]

    found = analysis(members, y, stations, localization={"length": 2}, sampling_error_correction=True)
    taper = textbook.gaspari_cohn(textbook.ring_distance(stations, np.r_[np.arange(11), stations], 11), 2)
    joint, table = np.hstack([members, members @ textbook.interpolation(stations, 11).T]), correction_table(9)
    for j in range(4):
        seen = joint[:, 11 + j]
        change = analysis(np.c_[seen, seen], y[[j]], [0], localization="none")[:, 0] - seen
        factor = np.interp(np.abs(np.corrcoef(joint.T)[11 + j]), np.linspace(0, 1, table.size), table)
        joint = joint + np.outer(change, taper[j] * factor * np.cov(joint.T)[11 + j] / seen.var(ddof=1))
    np.testing.assert_allclose(found, joint[:, :11], atol=1e-9)


def test_the_correction_needs_four_members(run):
    with pytest.raises(InputError, match=r"method\.sampling_error_correction: needs at least 4 members"):
        run(method={"name": "ensrf", "members": 3, "sampling_error_correction": True})
