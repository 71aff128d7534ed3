"""The local particle filter against a plain loop over its equations, and the score filter against its moments."""

import numpy as np
import pytest
import textbook
from scipy import stats
from scipy.optimize import brentq

import l96run
from l96run.extension.registry import lookup

LAWS = {"gaussian": stats.norm(), "laplace": stats.laplace(scale=0.5**0.5)}
OPERATORS = {"identity": lambda x: x, "arctan": np.arctan, "log_abs": lambda x: np.log(np.abs(x))}


def one_analysis(run, members, y, stations, method, **observations):
    """With a model that leaves the members as they are."""
    network = {"name": "sites", "sites": list(stations)}
    result = run(
        model={"name": "linear", "size": members.shape[1]},
        method={"members": len(members)} | method,
        initial={"file": members},
        observations={"file": {"path": saved(y[None]), "time_axis": 0}, "network": network} | observations,
        output={"ensemble": True},
    )
    return result.analysis_ensemble[0]


def saved(array):
    np.save("y.npy", array)
    return "y.npy"


def weights_of(logs):
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def size_of(weights):
    return 1 / (weights @ weights)


def parents_of(values, weights):
    m, order = len(values), np.argsort(values)
    drawn = list(order[np.searchsorted(weights[order].cumsum(), (np.arange(m) + 0.5) / m)])
    survivors = set(drawn)
    for member in survivors:
        drawn.remove(member)
    return [member if member in survivors else drawn.pop(0) for member in range(m)]


def plain_lpf(u, likelihood, G, target, gamma, passes):
    """u[element, member] ends with the stations' elements, and G[station, element] is the taper."""
    m, n, budget = u.shape[1], len(u) - len(G), np.ones(len(u))
    for _ in range(passes):
        start, p = u.copy(), np.array([weights_of(row) for row in likelihood(u[n:])])
        t, beta = np.log(1 + (m * p[:, None] - 1) * G[..., None] + 1e-300), budget.copy()
        for e, total in enumerate(t.sum(axis=0)):
            if size_of(weights_of(budget[e] * total)) < target:
                beta[e] = brentq(lambda b, total=total: size_of(weights_of(b * total)) - target, 0, budget[e])
        budget, so_far = budget - beta, np.zeros(u.shape)
        for j in np.flatnonzero([size_of(row) <= 0.98 * m for row in p]):
            so_far += t[j]
            omega = np.array([weights_of(row) for row in beta[:, None] * so_far])
            if size_of(omega[n + j]) > 0.98 * m:
                continue
            parents = parents_of(start[n + j], omega[n + j])
            for e in np.flatnonzero(G[j]):
                g, w = G[j, e], omega[e]
                mu = w @ start[e]
                squares = (m - 1) * w @ (start[e] - mu) ** 2 / (1 - w @ w)
                s, c = start[e, parents] - mu, u[e] - mu
                r1 = gamma * g * np.sqrt(squares / np.sum((g * s + (1 - g) * c) ** 2))
                s, c = s - s.mean(), c - c.mean()
                u[e] = mu + r1 * s + np.roots([c @ c, 2 * r1 * s @ c, r1**2 * s @ s - squares]).max() * c
        if not budget[:n].any():
            break
    return u[:n].T


@pytest.mark.parametrize(
    ("operator", "law", "stations", "passes"),
    [
        ("identity", "gaussian", [7, 0, 3, 4, 12, 5, 14], 3),
        ("identity", "laplace", [7.5, 0, 3.25, 15.5, 12, 5], 2),
        ("arctan", "gaussian", range(16), 1),
        ("log_abs", "gaussian", range(0, 16, 2), 4),
    ],
)
def test_the_lpf_follows_its_equations(run, operator, law, stations, passes):
    rng, stations = np.random.default_rng(passes), np.array(stations, float)
    truth, *members = 1 + rng.standard_normal((21, 16)).cumsum(axis=1) / 3
    members, H = np.array(members), textbook.interpolation(stations, 16)
    deviations = np.where(np.arange(stations.size) == 1, 20, 0.4)  # One observation says too little to resample for.
    y = OPERATORS[operator](H @ truth) + 0.4 * rng.standard_normal(stations.size)
    y[-1] = np.nan
    method = {"name": "lpf", "localization": {"length": 1.5}, "effective_share": 0.5, "mixing": 0.6, "passes": passes}
    errors = {"error_variance": deviations**2, "assumed": {"error_distribution": law}, "operator": operator}
    found = one_analysis(run, members, y, stations, method, **errors)

    def likelihood(predicted):
        return LAWS[law].logpdf((y[:-1, None] - predicted) / deviations[:-1, None])

    elements = np.concatenate([np.arange(16), stations[:-1]])
    G = textbook.gaspari_cohn(textbook.ring_distance(stations[:-1], elements, 16), 1.5)
    u = np.vstack([members.T, OPERATORS[operator](H @ members.T)[:-1]])
    np.testing.assert_allclose(found, plain_lpf(u, likelihood, G, 10, 0.6, passes), atol=1e-5)
    assert np.abs(found - members).max() > 0.3


@pytest.mark.parametrize("share", [0.05, 0.8], ids=["one pass", "tempered"])
def test_with_many_members_the_lpf_finds_the_kalman_filters_moments(run, share):
    P, y = np.array([[1, 0.6], [0.6, 2]]), np.array([1.2])
    members = np.random.default_rng(1).multivariate_normal([0, 0], P, 4000)
    method = {"name": "lpf", "localization": "none", "effective_share": share, "mixing": 1, "passes": 20}
    found = one_analysis(run, members, y, [0], method, error_variance=0.5)
    K = P[0] / 1.5
    np.testing.assert_allclose(found.mean(axis=0), K * y, atol=0.06)
    np.testing.assert_allclose(np.cov(found.T), P - np.outer(K, P[0]), atol=0.12)


@pytest.mark.parametrize("variance", [1e-12, 1.0])
def test_the_lpf_leaves_alone_what_has_no_spread_or_is_out_of_reach(run, variance):
    members = np.random.default_rng(2).standard_normal((12, 20))
    members[:, 1] = 0
    method = {"name": "lpf", "localization": {"length": 1}}
    found = one_analysis(run, members, np.array([50, 1, 0.3]), [0, 1, 2], method, error_variance=variance)
    np.testing.assert_allclose(found[:, [1, *range(6, 17)]], members[:, [1, *range(6, 17)]], atol=1e-14)
    assert found[:, 0].mean() > members[:, 0].mean() + 1


@pytest.mark.parametrize(("eps_alpha", "eps_beta"), [(0.5, 0.025), (0.1, 0.3)])
def test_the_ensf_has_the_moments_of_its_diffusion(run, eps_alpha, eps_beta):
    """With a linear H each step is linear, so z stays Gaussian, with the mean a x + b y and a variance v."""
    members, y = 2 + np.random.default_rng(3).standard_normal((4000, 1)) * [1, 1], np.array([0.5])
    method = {"name": "ensf", "steps": 50, "eps_alpha": eps_alpha, "eps_beta": eps_beta}
    found = one_analysis(run, members, y, [0], method, error_variance=0.2)

    a, b, v, precision = 0, 0, 1, np.array([5, 0])  # The second site is the first's twin, and is not observed.
    for tau in np.arange(50, 0, -1) / 50:
        alpha, beta2 = 1 - tau + eps_alpha * tau, eps_beta * (1 - tau) + tau
        g2 = 1 - eps_beta + 2 * (1 - eps_alpha) * beta2 / alpha
        kept = 1 + ((1 - eps_alpha) / alpha - g2 / beta2 - g2 * (1 - tau) * precision) / 50
        a, b = kept * a + g2 * alpha / beta2 / 50, kept * b + g2 * (1 - tau) * precision / 50
        v = kept**2 * v + g2 / 50
    noise = found - a * members - b * y
    np.testing.assert_allclose(noise.mean(axis=0) / np.sqrt(v), 0, atol=0.06)
    np.testing.assert_allclose(noise.var(axis=0), v, rtol=0.08)
    assert b[0] > 0.2


@pytest.mark.parametrize("variance", [0.1, 3])
def test_the_ensfs_influence_is_its_response_to_an_observation(run, variance):
    def analysed(y):
        observations = {"file": np.array([[y]]), "network": {"name": "sites", "sites": [0.25]}}
        return run(
            model={"name": "linear", "size": 3},
            method="ensf",
            initial={"file": np.zeros((1, 3))},
            observations=observations | {"error_variance": variance},
        )

    low, high = analysed(0.0), analysed(1.0)
    assert low.influence[0, 0] == pytest.approx((high.analysis - low.analysis)[0] @ [0.75, 0.25, 0], rel=0.02)


def test_the_ensf_refuses_to_estimate_an_option_that_it_could_not_move(run):
    with pytest.raises(l96run.InputError, match="estimate: 'ensf' uses no covariance"):
        run(method="ensf", estimate={"forcing": {"variance": 1}})


def test_log_abs_is_finite_at_zero():
    operator = lookup("operator", "log_abs")()
    x = np.array([-np.e, 0, 0.5])
    np.testing.assert_allclose(operator.value(x)[::2], [1, -np.log(2)])
    np.testing.assert_allclose(operator.slope(x), [-1 / np.e, 0, 2])
    assert np.isfinite(operator.value(x)).all()
