import numpy as np
import pytest
import textbook

STATIONS = [0, 1, 2.5, 4, 5, 7, 8, 9, 11, 12, 13.5, 15, 17, 18]
ROUGH = {"network": {"name": "sites", "sites": STATIONS}, "missing_fraction": 0.2, "error_correlation_length": 1}
STATISTICS = ("background", "analysis", "background_spread", "analysis_spread", "hbh", "hah", "influence")


@pytest.mark.parametrize("robust", [None, ["reject", "huber", {"name": "bias_compensation", "bias": 0.3}]])
@pytest.mark.parametrize("operator", ["identity", "tanh"])
def test_weight_0_is_3dvar(run, operator, robust):
    observations = ROUGH | {"operator": operator, "outliers": {"fraction": 0.05}}
    common = {"cycles": 15, "model": {"size": 20}, "observations": observations, "robust": robust}
    background = {"name": "gaussian", "length": 1}
    hybrid = run(method={"name": "hybrid", "ensemble_weight": 0, "background": background}, **common)
    var = run(method={"name": "3dvar", "background": background}, **common)
    for name in (*STATISTICS, "cost_background", "cost_observation"):
        np.testing.assert_allclose(hybrid[name], var[name], atol=1e-6, err_msg=name)


@pytest.mark.parametrize("window", [1, 3])
def test_weight_1_without_a_taper_is_the_transform_filter(run, window):
    common = {"cycles": 14, "model": {"size": 20, "noise_variance": 0.01}, "observations": ROUGH, "inflation": 1.1}
    untapered = {"members": 12, "localization": "none", "window": window}
    hybrid = run(method={"name": "hybrid", "ensemble_weight": 1, **untapered}, **common)
    etkf = run(method={"name": "letkf", **untapered} if window > 1 else {"name": "etkf", "members": 12}, **common)
    for name in STATISTICS:
        np.testing.assert_allclose(hybrid[name], etkf[name], atol=1e-6, err_msg=name)


@pytest.mark.parametrize("window", [1, 3])
@pytest.mark.parametrize("is_averaging", [False, True])
def test_the_analysis_is_the_kalman_update_of_the_blended_b(run, is_averaging, window):
    sites = np.arange(20)
    H = (textbook.ring_distance(sites[::2], sites, 20) <= 2) / 5 if is_averaging else np.eye(20)[::2]
    method = {"name": "hybrid", "members": 5, "ensemble_weight": 0.6, "window": window, "localization": {"length": 2}}
    result = run(
        cycles=2 * window,
        model={"size": 20},
        observations={"matrix": H} if is_averaging else {"network": {"name": "regular", "count": 10}},
        method=method | {"background": "gaussian"},
        inflation=1.1,
        output={"ensemble": True},
    )
    members = np.hstack(result.background_ensemble[window:])
    taper, blocks = textbook.gaspari_cohn(textbook.ring_distance(sites, sites, 20), 2), np.ones((window, window))
    B = 0.4 * np.kron(blocks, result.background_covariance) + 0.6 * np.kron(blocks, taper) * np.cov(members.T)
    H, unit = np.kron(np.eye(window), H), np.eye(20 * window)
    y = [result.observation[window:].ravel()]
    (x,), (A,) = textbook.kalman_filter(unit, 0, H, np.eye(len(H)), members.mean(axis=0), B, y)
    np.testing.assert_allclose(result.analysis[window:].ravel(), x, atol=1e-7)
    np.testing.assert_allclose(result.analysis_spread[window:].ravel() ** 2, A.diagonal())
    np.testing.assert_allclose(result.hbh[window:].ravel(), np.diag(H @ B @ H.T))
    np.testing.assert_allclose(result.analysis_ensemble.mean(axis=1), result.analysis, atol=1e-12)


def test_above_200_variables_the_dfs_is_the_trace_of_hk(run):
    result = run(model={"size": 240}, method="hybrid", inflation=1.05, cycles=30, output={"ensemble": True})
    sites, B = np.arange(240), 0.1 * 0.25 * np.eye(240)
    taper, traces = textbook.gaspari_cohn(textbook.ring_distance(sites, sites, 240), 5), []
    for members in result.background_ensemble[20:]:
        values = np.linalg.eigvalsh(B + 0.9 * taper * np.cov(members.T))
        traces.append((values / (values + 1)).sum())
    assert result.dfs[20:].mean() == pytest.approx(np.mean(traces), rel=0.03)


def test_hidden_variables_are_corrected_through_the_ensemble(run):
    model = {"name": "lorenz96_two_scale", "size": 8, "fast_per_site": 4, "forcing": 10}
    result = run(cycles=60, model=model, method={"name": "hybrid", "background": "climatology"}, inflation=1.1)
    assert result.summary["rmse_analysis"] < 0.7
    assert np.abs(result.analysis - result.background)[:, 8:].mean() > 1e-3


def test_a_large_ring_needs_no_matrix(run):
    result = run(
        cycles=1,
        model={"size": 20_000},
        nature={"spinup": 20},
        method={"name": "hybrid", "members": 3, "probes": 1, "tolerance": 1e-2},
    )
    assert result.summary["rmse_analysis"] < 0.95 * result.summary["rmse_background"]


def test_what_it_cannot_honour_is_refused(cli):
    assert "such as letkf" in cli("check", {"method": "hybrid", "estimate": {"forcing": {"variance": 1}}}, expect=2).err
    assert "negative variances" in cli("check", {"method": {"name": "hybrid", "localization": "boxcar"}}, expect=2).err
