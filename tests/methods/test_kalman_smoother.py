"""The exact smoother, and the smoothers' spreads, against Rauch, Tung and Striebel's backward pass."""

import numpy as np
import pytest
import textbook
from scipy.linalg import block_diag

import l96run

N, CYCLES = 3, 9
_rng = np.random.default_rng(0)
M, H = 0.95 * np.linalg.qr(_rng.standard_normal((N, N)))[0], _rng.standard_normal((2, N))
R, MEMBERS = np.array([[1, 0.4], [0.4, 2]]), _rng.standard_normal((8, N))
Y = np.where(_rng.random((CYCLES, 2)) < 0.25, np.nan, _rng.standard_normal((CYCLES, 2)))


def backward_pass(M, Q, H, R, x, P, observations):
    means, covariances = map(list, textbook.kalman_filter(M, Q, H, R, x, P, observations))
    for k in reversed(range(len(means) - 1)):
        B = M @ covariances[k] @ M.T + Q
        J = covariances[k] @ M.T @ np.linalg.inv(B)
        means[k] = means[k] + J @ (means[k + 1] - M @ means[k])
        covariances[k] = covariances[k] + J @ (covariances[k + 1] - B) @ J.T
    return np.array(means)[:, :N], np.sqrt([P.diagonal()[:N] for P in covariances])


def smoothed(method, q=0, output=None, **observations):
    config = {
        "model": {"name": "linear", "matrix": M.tolist(), "noise_variance": q},
        "observations": {"file": {"path": Y, "time_axis": 0}, "matrix": H.tolist(), "error_covariance": R.tolist()}
        | observations,
        "method": method,
        "initial": {"file": MEMBERS},
        "output": output or {},
    }
    return l96run.assimilate(config, output=False)


@pytest.mark.parametrize(
    ("method", "lag", "q"),
    [({"name": "eks", "lag": lag}, lag, 0.3) for lag in (0, 2, CYCLES, 10_000)]
    + [({"name": "enks", "members": 8, "lag": 2}, 2, 0)]
    + [({"name": "ienks", "members": 8, "window": 2, "shift": 1, "tolerance": 1e-10}, 2, 0)],
    ids=str,
)
def test_each_cycle_has_seen_the_observations_of_its_lag(method, lag, q):
    result = smoothed(method, q, {"ensemble": "members" in method})
    for k in range(CYCLES):
        means, spreads = backward_pass(M, q * np.eye(N), H, R, MEMBERS.mean(0), np.cov(MEMBERS.T), Y[: k + 1 + lag])
        np.testing.assert_allclose([result.smoothed[k], result.smoothed_spread[k]], [means[k], spreads[k]], atol=1e-9)
    if "members" in method:
        np.testing.assert_allclose(result.smoothed_ensemble.mean(axis=1), result.smoothed, atol=1e-12)
        np.testing.assert_allclose(result.smoothed_ensemble.std(axis=1, ddof=1), result.smoothed_spread)


def test_it_allows_for_errors_that_persist():
    result = smoothed({"name": "eks", "lag": CYCLES}, 0.3, error_autocorrelation=0.6)
    model = block_diag(M, 0.6 * np.eye(2)), block_diag(0.3 * np.eye(N), 0.64 * R), np.hstack([H, np.eye(2)]), 0 * R
    expected = backward_pass(*model, np.append(MEMBERS.mean(0), [0, 0]), block_diag(np.cov(MEMBERS.T), R), Y)
    np.testing.assert_allclose([result.smoothed, result.smoothed_spread], expected, atol=1e-9)


def test_only_the_coverage_shows_that_q_and_r_are_too_small_alike(run):
    def summary(factor):
        model = {"name": "linear", "size": 4, "a": 0.95, "noise_variance": factor}
        settings = {"nature": {"model": {"noise_variance": 1}}, "observations": {"assumed": {"factor": factor}}}
        return run(model=model, method={"name": "eks", "lag": 10}, cycles=600, **settings).summary

    right, narrow = summary(1), summary(0.25)
    exact = ((2 + 0.95**2) ** 2 - 4 * 0.95**2) ** -0.25  # From the spectrum of the stationary process.
    for found, share, spread in (right, 0.95, exact), (narrow, 0.673, exact / 2):
        assert found["rmse_smoothed_overall"] == pytest.approx(exact, abs=0.03)
        assert found["spread_smoothed"] == pytest.approx(spread, abs=0.001)
        assert [found["coverage_smoothed"], found["coverage_analysis"]] == pytest.approx([share] * 2, abs=0.03)


def test_the_members_are_stored_only_on_request():
    method = {"name": "enks", "members": 8}
    assert "smoothed_ensemble" not in smoothed(method)
    assert smoothed(method, output={"datasets": ["smoothed_ensemble"]})["smoothed_ensemble"].shape == (CYCLES, 8, N)


@pytest.mark.parametrize("method", ["ekf", "etkf", "ensrf", "3dvar", {"name": "ienks", "window": 3}], ids=str)
def test_a_filter_takes_a_whole_r(method):
    def analyses(observations, *variance):
        config = {"model": {"name": "linear", "matrix": M.tolist()}, "method": method}
        stepped = l96run.Filter(config | {"observations": {"matrix": H.tolist()} | observations}, MEMBERS)
        for y in Y.reshape(-1, stepped.window, 2):
            stepped.forecast()
            stepped.analyse(y, *variance)
        return np.append(stepped.result().analysis, stepped.K)

    np.testing.assert_allclose(analyses({}, R), analyses({"error_covariance": R.tolist()}), atol=1e-9)
    np.testing.assert_allclose(analyses({"error_covariance": R.tolist()}, np.eye(2)), analyses({}), atol=1e-9)
    with pytest.raises(l96run.InputError, match="variance.*asymmetric"):
        analyses({}, np.triu(R))
