"""The analysis spread, HAHᵀ and influence of the variational methods."""

import numpy as np
import pytest
import scipy.linalg
import textbook

from l96run.methods.variational import hessian

STATISTICS = ("analysis_spread", "hah", "influence")
COMPENSATION = {"name": "bias_compensation", "bias": 0.5}


@pytest.mark.parametrize("size", [1e-3, 1, 1e8])
@pytest.mark.parametrize("shape", [(7, 12), (7, 3), (7, 0)])
@pytest.mark.parametrize("cycles", [1, 7])
def test_the_hessian_is_inverted_at_any_scale(cycles, shape, size):
    rng, rank = np.random.default_rng(0), min(shape)
    U, V = (np.linalg.qr(rng.standard_normal((length, length)))[0] for length in shape)
    singular = size * rng.uniform(0.5, 2, rank)
    G = U[:, :rank] * singular @ V[:rank]
    variances = np.multiply(*hessian.halves(G, U.reshape(7, cycles, -1))[:2]).sum(axis=0).ravel()
    np.testing.assert_allclose(variances, 1 / (1 + np.pad(singular**2, (0, 7 - rank))), rtol=1e-7)
    np.testing.assert_allclose(hessian.gain(G), U[:, :rank] * (singular / (1 + singular**2)) @ V[:rank], rtol=1e-7)


@pytest.mark.parametrize("power", [-1, -0.5])
def test_lanczos_applies_a_power(power):
    G, (z, *_) = np.random.default_rng(0).standard_normal((2, 30, 30))
    expected = scipy.linalg.fractional_matrix_power(np.eye(30) + G @ G.T, power) @ z
    np.testing.assert_allclose(hessian.power_times(lambda v: G @ (G.T @ v), power, z, 1e-10), expected, atol=1e-8)
    assert np.isnan(hessian.power_times(lambda v: np.nan * v, power, z, 0.1)).all()


@pytest.mark.parametrize("robust", ["reject", ["reject", COMPENSATION]], ids=["optimal", "compensated"])
@pytest.mark.parametrize("length", [0, 1])
@pytest.mark.parametrize("q", [0, 0.3])
def test_4dvar_on_a_linear_model_against_one_large_gain(run, q, length, robust):
    M, stations = 0.5 * np.random.default_rng(1).standard_normal((4, 4)), [0, 1.5, 3]
    observations = {"network": {"name": "sites", "sites": stations}, "error_correlation_length": length}
    result = run(
        cycles=30,
        model={"name": "linear", "matrix": M},
        nature={"spinup": 0},
        observations=observations | {"missing_fraction": 0.2, "outliers": {"fraction": 0.2}},
        method={"name": "4dvar", "window": 3, "model_error_variance": q},
        robust=robust,
    )
    assert result.summary["rejected"] > 3
    T = np.block([[np.linalg.matrix_power(M, k - j) * (k >= j) for j in range(4)] for k in range(1, 4)])
    B, H = T * np.repeat([0.1, q, q, q], 4) @ T.T, np.kron(np.eye(3), textbook.interpolation(stations, 4))
    R = np.kron(np.eye(3), np.exp(-textbook.ring_distance(stations, stations, 4) / length) if length else np.eye(3))
    shrink = 1 / np.sqrt(1 + (robust != "reject") * 0.25 / np.diag(H @ B @ H.T))
    for rows in np.arange(30).reshape(10, 3):
        present, used = ~np.isnan(result.observation[rows].ravel()), result.qc_flag[rows].ravel() == 0
        pairs = np.ix_(used, used)
        K = B @ H[used].T @ np.linalg.inv((H @ B @ H.T + R * np.outer(shrink, shrink))[pairs])
        kept = np.eye(12) - K @ H[used]
        A = kept @ B @ kept.T + K @ R[pairs] @ K.T
        np.testing.assert_allclose(result.analysis_spread[rows].ravel() ** 2, A.diagonal())
        np.testing.assert_allclose(result.hah[rows].ravel()[present], np.diag(H @ A @ H.T)[present])
        np.testing.assert_allclose(result.influence[rows].ravel()[used], np.diag(H[used] @ K))
        assert result.dfs[rows].sum() == pytest.approx(np.trace(H[used] @ K))


def test_4dvar_influence_is_the_response_to_an_observation(run):
    """Precise observations leave so small a misfit that the Gauss-Newton Hessian is the true one."""
    common = {"cycles": 4, "model": {"size": 8}, "method": {"name": "4dvar", "tolerance": 1e-11}}
    noise = {"error_variance": 1e-8, "operator": "tanh", "assumed": {"error_variance": 0.1}}
    twin = run(**common, observations=noise, initial={"variance": 0})
    np.save("start.npy", twin.initial_truth)
    for cycle, station in (0, 2), (3, 5):
        y = twin.observation.copy()
        y[cycle, station] += 1e-5
        np.save("y.npy", y)
        own = {"file": "y.npy", "operator": "tanh", "error_variance": 0.1}
        response = (run(**common, observations=own, initial={"file": "start.npy"}).amb - twin.amb) / 1e-5
        assert twin.influence[cycle, station] == pytest.approx(response[cycle, station], rel=1e-3)


@pytest.mark.parametrize(
    ("background", "observations", "robust", "error"),
    [
        ("diagonal", {"missing_fraction": 0.3, "outliers": {"fraction": 0.05}}, ["reject", COMPENSATION], 1e-9),
        ({"name": "gaussian", "length": 1.5}, {"network": "regular"}, None, 0.003),
        ("diagonal", {"error_correlation_length": 1}, COMPENSATION, 0.003),
        ("gaussian", {"missing_fraction": 0.3, "error_variance": 0.01}, None, 0.03),
    ],
)
def test_a_large_3dvar_has_the_statistics_of_oi(run, background, observations, robust, error):
    common = {"cycles": 3, "model": {"size": 240}, "observations": observations, "robust": robust}
    oi, var = (run(method={"name": name, "background": background}, **common) for name in ("oi", "3dvar"))
    for name in STATISTICS:
        assert np.nanmean(np.abs(var[name] - oi[name])) < error * np.nanmean(oi[name]), name


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("method", "size"),
    [
        ({"name": "4dvar"}, 210),
        ({"name": "4dvar", "window": 6, "shift": 3, "model_error_variance": 0.02}, 40),
        ({"name": "hybrid", "window": 2}, 110),
    ],
)
def test_probes_estimate_what_is_exact_with_enough_of_them(run, method, size, seed):
    common = {"cycles": 36, "seed": seed, "model": {"size": size}, "initial": {"variance": 0.1}}
    few, exact, none = (run(method=method | {"probes": probes}, **common) for probes in (None, 300, 0))
    np.testing.assert_array_equal(few.analysis, exact.analysis)
    np.testing.assert_array_equal(none.analysis, exact.analysis)
    assert none.summary["dfs"] is none.summary["spread_analysis"] is None
    for name in STATISTICS:
        assert few[name][12:].mean() == pytest.approx(exact[name][12:].mean(), rel=0.03)
    assert 0 < (few.analysis_spread / exact.analysis_spread)[12:].std() < 0.1


@pytest.mark.parametrize(
    "observations", [{}, {"network": {"name": "regular", "count": 30}}, {"error_correlation_length": 2}]
)
def test_a_large_hybrid_has_the_exact_dfs_on_average(run, observations):
    common = {"cycles": 8, "model": {"size": 204}, "inflation": 1.05, "initial": {"variance": 0.05}}
    few, exact = (run(method={"name": "hybrid", "probes": k}, observations=observations, **common) for k in (None, 204))
    assert few.dfs.mean() == pytest.approx(exact.dfs.mean(), rel=0.03)
