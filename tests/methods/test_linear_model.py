"""On a linear model, whole runs equal the Kalman filter and smoother."""

import numpy as np
import pytest
import textbook

import l96run

rng = np.random.default_rng(5)
M = 0.98 * np.linalg.qr(rng.standard_normal((5, 5)))[0] + 0.05 * rng.standard_normal((5, 5))
MEMBERS = rng.standard_normal((6, 5))
MEAN, COVARIANCE, ZERO = MEMBERS.mean(axis=0), np.cov(MEMBERS.T), np.zeros((5, 5))
STATIONS, VARIANCES = [3, 0, 1.5], np.array([0.5, 1.0, 2.0])
H = textbook.interpolation(STATIONS, 5)
with_and_without_correlation = pytest.mark.parametrize("length", [0, 1.5])


def true_r(length):
    correlation = np.exp(-textbook.ring_distance(STATIONS, STATIONS, 5) / length) if length else np.eye(3)
    return correlation * np.sqrt(np.outer(VARIANCES, VARIANCES))


def linear(method, start, length=0, cycles=30, noise=0, **more):
    np.save("start.npy", start)
    np.save("b.npy", COVARIANCE)
    observations = {"network": {"name": "sites", "sites": STATIONS}, "error_variance": VARIANCES}
    return {
        "cycles": cycles,
        "model": {"name": "linear", "matrix": M, "noise_variance": noise},
        "nature": {"spinup": 0},
        "observations": observations | {"missing_fraction": 0.4, "error_correlation_length": length},
        "initial": {"file": "start.npy"},
        "method": method,
    } | more


@with_and_without_correlation
@pytest.mark.parametrize("name", ["ekf", "etkf", "ensrf", "letkf"])
def test_filters_equal_the_kalman_filter(run, name, length):
    options = {"ekf": {}, "etkf": {"members": 6}}.get(name, {"members": 6, "localization": "none"})
    result = run(**linear({"name": name, **options}, MEMBERS, length, cycles=60))
    y, R = result.observation, true_r(length)
    assert np.isnan(y).all(axis=1).any(), "some cycle should have no report"
    means, covariances = textbook.kalman_filter(M, ZERO, H, R, MEAN, COVARIANCE, y)
    np.testing.assert_allclose(result.analysis, means, rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.analysis_spread**2, covariances.diagonal(0, 1, 2), rtol=0, atol=1e-9)
    for k, seen in enumerate(~np.isnan(y)):
        HAH = H[seen] @ covariances[k] @ H[seen].T
        np.testing.assert_allclose(result.hah[k, seen], HAH.diagonal(), atol=1e-9)
        assert result.dfs[k] == pytest.approx(np.trace(HAH @ np.linalg.inv(R[np.ix_(seen, seen)])), abs=1e-9)


def test_ekf_inflates_before_it_adds_model_noise(run):
    result = run(**linear("ekf", MEMBERS, noise=0.2, inflation=[1.21, {"name": "additive", "variance": 0.1}]))
    x, P = MEAN, COVARIANCE
    for y, analysis in zip(result.observation, result.analysis, strict=True):
        factor, q = (1, 0.2) if np.isnan(y).all() else (1.21, 0.3)
        (x,), (P,) = textbook.kalman_filter(M, q * np.eye(5), H, true_r(0), x, factor * P, [y])
        np.testing.assert_allclose(analysis, x, atol=1e-9)


def test_an_ensemble_carries_model_noise(run):
    model = {"name": "linear", "size": 2, "noise_variance": 1}
    summary = run(model=model, method={"name": "enkf", "members": 300}, nature={"spinup": 0}).summary
    assert summary["hah_assumed"] == pytest.approx((5**0.5 - 1) / 2, rel=0.02)
    assert summary["hah_actual"] == pytest.approx((5**0.5 - 1) / 2, rel=0.1)


@with_and_without_correlation
def test_4d_letkf_is_the_smoother_within_each_window(run, length):
    result = run(**linear({"name": "letkf", "members": 6, "localization": "none", "window": 4}, MEMBERS, length))
    for first, last in (0, 4), (12, 16), (28, 30):
        smoothed = textbook.kalman_smoother(M, ZERO, H, true_r(length), MEAN, COVARIANCE, result.observation[:last])
        np.testing.assert_allclose(result.analysis[first:last], smoothed[first:], atol=1e-9)
    assert np.flatnonzero(result.window_end).tolist() == [3, 7, 11, 15, 19, 23, 27, 29]


@with_and_without_correlation
@pytest.mark.parametrize("name", ["oi", "3dvar"])
def test_static_methods_apply_the_gain_of_their_b(run, name, length):
    result = run(**linear({"name": name, "background": {"name": "file", "file": "b.npy"}}, MEAN, length))
    for k, y in enumerate(result.observation):
        x, A = textbook.kalman_filter(np.eye(5), ZERO, H, true_r(length), result.background[k], COVARIANCE, [y])
        np.testing.assert_allclose(result.analysis[k], x[0], atol=1e-10)
        np.testing.assert_allclose(result.analysis_spread[k] ** 2, A[0].diagonal(), atol=1e-10)
    np.testing.assert_allclose(result.hbh, (H @ COVARIANCE @ H.T).diagonal() + 0 * result.observation)


@with_and_without_correlation
@pytest.mark.parametrize("q", [0, 0.3])
@pytest.mark.parametrize(("solver", "tolerance"), [("incremental", 1e-9), ("full", 1e-6)])
def test_4dvar_is_the_smoother_and_ends_at_the_filter(run, solver, tolerance, q, length):
    background = {"name": "file", "file": "b.npy"}
    method = {"name": "4dvar", "window": 6, "solver": solver, "model_error_variance": q, "background": background}
    result = run(**linear(method, MEAN, length, cycles=10))
    for start, rows in (MEAN, slice(0, 6)), (result.analysis[5], slice(6, 10)):
        problem = M, q * np.eye(5), H, true_r(length), start, COVARIANCE, result.observation[rows]
        np.testing.assert_allclose(result.analysis[rows], textbook.kalman_smoother(*problem), atol=tolerance)
        np.testing.assert_allclose(result.analysis[rows][-1], textbook.kalman_filter(*problem)[0][-1], atol=tolerance)
        _, unobserved = textbook.kalman_filter(*problem[:-1], np.nan * problem[-1])
        np.testing.assert_allclose(result.background_spread[rows] ** 2, unobserved.diagonal(0, 1, 2))
    assert result.summary["unconverged"] == 0


def test_a_sliding_window_uses_each_observation_once(run):
    method = {"name": "4dvar", "window": 5, "shift": 2, "background": {"name": "file", "file": "b.npy"}}
    result = run(**linear(method, MEAN, cycles=12))
    control, control_cycle = MEAN, 0
    for end in range(2, 13, 2):
        y = result.observation[control_cycle:end].copy()
        y[:-2] = np.nan
        smoothed = textbook.kalman_smoother(M, ZERO, H, true_r(0), control, COVARIANCE, y)
        np.testing.assert_allclose(result.analysis[end - 2 : end], smoothed[-2:], atol=1e-9)
        trajectory = [np.linalg.solve(M, smoothed[0]), *smoothed]
        control, control_cycle = trajectory[max(0, end - 3) - control_cycle], max(0, end - 3)


def test_desroziers_estimates_under_a_wrong_b_and_r(run):
    a, q, r, assumed_b, assumed_r = 0.8, 0.5, 1.0, 2.0, 0.5
    result = run(
        cycles=5000,
        model={"name": "linear", "size": 40, "a": a, "noise_variance": q},
        observations={"error_variance": r, "assumed": {"error_variance": assumed_r}},
        method={"name": "oi", "background": {"variance": assumed_b}},
    )
    gain = assumed_b / (assumed_b + assumed_r)
    b = (a**2 * gain**2 * r + q) / (1 - a**2 * (1 - gain) ** 2)
    found = l96run.diagnose(result)
    expected = {"innovation": 1, "r": 1 - gain, "hbh": gain, "hah": gain * (1 - gain)}
    for name, share in expected.items():
        assert found[f"{name}_estimated"] == pytest.approx(share * (b + r), rel=0.01)
        assert found[f"{name}_estimated"] == pytest.approx(share * found["innovation_estimated"], rel=1e-12)
    assert found["hbh_actual"] == pytest.approx(b, rel=0.01)
    assert found["omb_autocorrelation"] == pytest.approx(a * (b / (b + r) - gain), abs=0.01)
    assert found["dfs"] == pytest.approx(40 * gain)
    assert found["consistency_ratio"] == pytest.approx(np.sqrt((assumed_b + assumed_r) / (b + r)), rel=0.01)
