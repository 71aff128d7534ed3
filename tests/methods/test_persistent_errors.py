"""Errors that persist, against the Kalman filter that has them in its state."""

import numpy as np
import pytest
import textbook
from scipy.linalg import block_diag

import l96run

N, CYCLES = 4, 12
_rng = np.random.default_rng(0)
M = 0.95 * np.linalg.qr(_rng.standard_normal((N, N)))[0]
H = np.array([[1, 0, 0, 0], [0.5, 0.5, 0, 0], [0, 0, -2, 0], [0, 0, 0.3, 1], [0, 1, 0, 0]])
DEVIATION, PHI = np.array([0.5, 1, 2, 0.7, 1.2]), np.array([0.8, 0.8, 0.8, -0.4, -0.4])
C = block_diag(0.5 ** np.abs(np.subtract.outer(range(3), range(3))), [[1, -0.3], [-0.3, 1]])
MEMBERS = _rng.standard_normal((12, N))
Y = np.where(_rng.random((CYCLES, 5)) < 0.3, np.nan, 2 * _rng.standard_normal((CYCLES, 5)))
Y[5] = np.nan
GLOBAL = {"members": 12, "localization": "none"}


def with_errors_in_the_state(correlation, phi, q, deviations):
    """The means, the variances and the log-likelihood. The errors are in units of their deviations[cycle, station]."""
    F, Q = block_diag(M, np.diag(phi)), block_diag(q * np.eye(N), (1 - np.outer(phi, phi)) * correlation)
    z, P = np.append(MEMBERS.mean(axis=0), np.zeros(5)), block_diag(np.cov(MEMBERS.T), correlation)
    rows, total = [], 0
    for y, deviation in zip(Y, deviations, strict=True):
        G = np.hstack([H, np.diag(deviation)])
        total += textbook.log_likelihood(y - G @ F @ z, G @ (F @ P @ F.T + Q) @ G.T)
        (z,), (P,) = textbook.kalman_filter(F, Q, G, np.zeros((5, 5)), z, P, [y])
        rows.append([z[:N], P.diagonal()[:N]])
    return *np.transpose(rows, (1, 0, 2)), total


def config(method, observations, q=0):
    model = {"name": "linear", "matrix": M.tolist(), "noise_variance": q}
    return {
        "model": model,
        "method": method,
        "observations": observations,
        "burn_in": 0,
        "output": {"likelihood": True},
    }


@pytest.mark.parametrize("correlation", [np.eye(5), C], ids=["independent", "correlated"])
@pytest.mark.parametrize("name", ["ekf", "eks", "etkf", "ensrf", "letkf", "enks"])
def test_on_a_linear_model_it_is_the_kalman_filter_with_the_errors_in_its_state(name, correlation):
    R, q = correlation * np.outer(DEVIATION, DEVIATION), 0.3 * (name in ("ekf", "eks"))
    types = {
        label: {"matrix": H[part].tolist(), "error_covariance": R[part, part].tolist()}
        | {"assumed": {"error_autocorrelation": PHI[part][0]}}
        for label, part in {"a": slice(3), "b": slice(3, 5)}.items()
    }
    method = {"name": name} | (GLOBAL if name in ("ensrf", "letkf", "enks") else {})
    stepped = l96run.Filter(config(method, {"types": types}, q), MEMBERS)
    for y in Y:
        stepped.forecast()
        stepped.analyse(y)
    result = stepped.result()
    means, variances, total = with_errors_in_the_state(correlation, PHI, q, [DEVIATION] * CYCLES)
    np.testing.assert_allclose(result.analysis, means, atol=1e-9)
    np.testing.assert_allclose(result.analysis_spread**2, variances, atol=1e-9)
    assert result.summary["joint_log_likelihood"] == pytest.approx(total, abs=1e-8)
    np.testing.assert_allclose(result.omb + result.carried_background, Y - result.background @ H.T, atol=1e-12)


def test_each_observation_may_have_a_variance_of_its_own():
    deviations = np.random.default_rng(1).uniform(0.3, 3, Y.shape)
    observations = {"matrix": H.tolist(), "error_autocorrelation": 0.7}
    stepped, found = l96run.Filter(config("ekf", observations, 0.3), MEMBERS), []
    for y, deviation in zip(Y, deviations, strict=True):
        stepped.forecast()
        found.append(stepped.analyse(y, deviation**2)["analysis"])
    np.testing.assert_allclose(
        found, with_errors_in_the_state(np.eye(5), np.full(5, 0.7), 0.3, deviations)[0], atol=1e-9
    )


def test_the_simulated_errors_keep_their_covariance_and_the_filter_makes_them_white():
    observations = {"error_variance": 2, "error_autocorrelation": 0.8, "error_correlation_length": 1}
    model = {"name": "linear", "size": 6, "a": 0.9, "noise_variance": 0.3}
    settings = {"model": model, "method": "ekf", "observations": observations | {"missing_fraction": 0.1}}
    result = l96run.assimilate(settings | {"cycles": 1500}, output=False)

    def lagged(values):
        return np.nanmean(values[1:] * values[:-1]) / np.nanmean(values**2)

    errors, summary = result.observation - result.truth, result.summary
    assert np.nanmean(errors**2) == pytest.approx(2, rel=0.1)
    assert np.nanmean(errors * np.roll(errors, 1, 1)) == pytest.approx(2 / np.e, rel=0.2)
    assert lagged(errors) == pytest.approx(0.8, abs=0.03)
    assert lagged(result.omb) == pytest.approx(0, abs=0.04)
    for name in "innovation", "r", "hbh":
        for source in "estimated", "actual":
            assert summary[f"{name}_{source}"] == pytest.approx(summary[f"{name}_assumed"], rel=0.1)


@pytest.mark.parametrize(
    "method", ["oi", "4dvar", "hybrid", "ienks", "particle", {"name": "letkf", "window": 2}], ids=str
)
def test_a_method_that_cannot_allow_for_them_says_why(cli, method):
    told = {"method": method, "observations": {"assumed": {"error_autocorrelation": 0.5}}}
    assert "carries each station's error" in cli("check", told, expect=2).err
    cli("check", {"method": method, "observations": {"error_autocorrelation": 0.5}})
