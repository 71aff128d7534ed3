"""One analysis of the DEnKF and of the EnKF-N against their equations."""

import numpy as np
import pytest
import textbook
from scipy.optimize import minimize_scalar

import l96run

SIZE, STATIONS = 12, np.array([0, 1.5, 3, 4, 7.25, 9, 10])
H = textbook.interpolation(STATIONS, SIZE)
CORRELATION = np.exp(-textbook.ring_distance(STATIONS, STATIONS, SIZE) / 0.8)


def analysed(run, method, members, r):
    np.save("start.npy", members)
    network = {"name": "sites", "sites": STATIONS}
    return run(
        method=method | {"members": len(members)},
        cycles=1,
        model={"name": "linear", "size": SIZE, "a": 1},
        observations={"network": network, "error_variance": r, "error_correlation_length": 0.8},
        initial={"file": "start.npy"},
        output={"ensemble": True},
    )


@pytest.mark.parametrize("r", [1e-6, 0.7])
@pytest.mark.parametrize("length", [None, 1.2])
def test_the_denkf_gives_its_anomalies_half_the_gain(run, length, r):
    members = np.random.default_rng(1).standard_normal((10, SIZE))
    result = analysed(run, {"name": "denkf", "localization": {"length": length} if length else "none"}, members, r)

    def taper(points):
        return textbook.gaspari_cohn(textbook.ring_distance(points, STATIONS, SIZE), length or np.inf)

    x, B = members.mean(axis=0), np.cov(members.T)
    HBH = taper(STATIONS) * (H @ B @ H.T)
    inverse = np.linalg.inv(HBH + r * CORRELATION)
    K = taper(np.arange(SIZE)) * (B @ H.T) @ inverse
    expected = x + K @ (result.observation[0] - H @ x) + (members - x) @ (np.eye(SIZE) - K @ H / 2).T
    np.testing.assert_allclose(result.analysis_ensemble[0], expected, atol=1e-10)
    np.testing.assert_allclose(result.influence[0], (H @ K).diagonal(), atol=1e-10)


@pytest.mark.parametrize("certainty", [0.5, 1, 2, 1e12])
@pytest.mark.parametrize(("m", "spread"), [(4, 1), (10, 0.5), (30, 3)])
def test_the_enkf_n_is_the_kalman_filter_with_the_likeliest_factor(run, m, spread, certainty):
    members = spread * np.random.default_rng(m).standard_normal((m, SIZE))
    result = analysed(run, {"name": "enkf_n", "certainty": certainty}, members, 0.7)
    x, B, R = members.mean(axis=0), np.cov(members.T), 0.7 * CORRELATION
    d, Y = result.observation[0] - H @ x, (members - x) @ H.T
    kappa = np.trace(np.linalg.inv(np.eye(m) + Y @ np.linalg.solve(R, Y.T) / (m - 1))) / m
    mu = ((m * m - 1) / m**2) ** (kappa / 2)

    def cost(factor):
        misfit = d @ np.linalg.solve(factor * H @ B @ H.T + R, d) / (m - 1)
        return misfit / certainty + (m + 1) / m / mu / factor + m / (m - 1) * mu * np.log(factor)

    factor = minimize_scalar(cost, bounds=(0.5, 100), options={"xatol": 1e-10}).x
    assert result.inflation[0] == pytest.approx(factor, rel=1e-6)
    (mean,), (A,) = textbook.kalman_filter(np.eye(SIZE), 0, H, R, x, factor * B, result.observation)
    np.testing.assert_allclose(result.analysis[0], mean, atol=1e-6)
    np.testing.assert_allclose(np.cov(result.analysis_ensemble[0].T), A, atol=1e-5)
    np.testing.assert_allclose(result.hbh[0], factor * (H @ B @ H.T).diagonal(), rtol=1e-6)


def test_the_enkf_n_refuses_a_second_learnt_factor(run):
    with pytest.raises(l96run.InputError, match="finds its own factor"):
        run(method="enkf_n", inflation="adaptive")
