"""The ensemble smoothers against the Kalman smoother, and against the filters that they extend."""

import numpy as np
import pytest
import textbook
from scipy.linalg import sqrtm
from scipy.optimize import least_squares
from support import assert_same_arrays

import l96run
from l96run.models.lorenz63 import Lorenz63
from l96run.models.lorenz96 import Lorenz96

rng = np.random.default_rng(8)
M = 0.98 * np.linalg.qr(rng.standard_normal((5, 5)))[0] + 0.05 * rng.standard_normal((5, 5))
MEMBERS = rng.standard_normal((6, 5))
STATIONS, VARIANCES = [3, 0, 1.5], np.array([0.5, 1.0, 2.0])
H = textbook.interpolation(STATIONS, 5)
R = np.exp(-textbook.ring_distance(STATIONS, STATIONS, 5) / 1.5) * np.sqrt(np.outer(VARIANCES, VARIANCES))
PROBLEM = M, np.zeros((5, 5)), H, R, MEMBERS.mean(axis=0), np.cov(MEMBERS.T)
CYCLES = 23


def linear(**method):
    np.save("start.npy", MEMBERS)
    observations = {"network": {"name": "sites", "sites": STATIONS}, "error_variance": VARIANCES}
    return {
        "cycles": CYCLES,
        "model": {"name": "linear", "matrix": M},
        "nature": {"spinup": 0},
        "observations": observations | {"missing_fraction": 0.5, "error_correlation_length": 1.5},
        "initial": {"file": "start.npy"},
        "method": {"members": 6, **method},
    }


def having_seen(result, last_seen):
    """Each cycle's Kalman smoother, given the observations up to the cycle that `last_seen` names. Both from 1."""
    y = result.observation
    assert np.isnan(y).all(axis=1).any(), "some cycle should have no observation"
    return [textbook.kalman_smoother(*PROBLEM, y[: last_seen(cycle)])[cycle - 1] for cycle in range(1, len(y) + 1)]


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("lag", [0, 1, 4, 40])
def test_enks_is_the_kalman_filter_and_smoother(run, lag, rotate):
    result = run(**linear(name="enks", lag=lag, rotate=rotate))
    np.testing.assert_allclose(result.analysis, having_seen(result, lambda cycle: cycle), atol=1e-10)
    np.testing.assert_allclose(result.smoothed, having_seen(result, lambda cycle: cycle + lag), atol=1e-10)


def test_a_local_enks_whose_taper_is_flat_is_the_kalman_smoother(run):
    result = run(**linear(name="enks", lag=3, localization={"name": "boxcar", "length": 5}))
    np.testing.assert_allclose(result.smoothed, having_seen(result, lambda cycle: cycle + 3), atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"rotate": True}, {"mda": True, "max_iterations": 3}])
@pytest.mark.parametrize(("window", "shift"), [(1, 1), (4, 4), (3, 1), (5, 2)])
def test_ienks_is_the_kalman_smoother(run, window, shift, options):
    result = run(**linear(name="ienks", window=window, shift=shift, **options))
    first_window_with = having_seen(result, lambda cycle: -(-cycle // shift) * shift)
    last_window_with = having_seen(result, lambda cycle: (cycle + window) // shift * shift)
    np.testing.assert_allclose(result.analysis, first_window_with, atol=1e-10)
    np.testing.assert_allclose(result.smoothed, last_window_with, atol=1e-10)
    ends = result.window_end == 1
    variances = textbook.kalman_filter(*PROBLEM, result.observation)[1].diagonal(0, 1, 2)
    np.testing.assert_allclose(result.analysis_spread[ends] ** 2, variances[ends], atol=1e-10)


SHARED = {
    "inflation": [1.05, {"name": "rtps", "weight": 0.2}, {"name": "additive", "variance": 0.01}, "adaptive"],
    "robust": ["reject", {"name": "bias_compensation", "bias": 0.2}],
    "observations": {"missing_fraction": 0.2, "outliers": {"fraction": 0.05}, "assumed": {"adaptive": True}},
    "cycles": 15,
}


@pytest.mark.parametrize(("name", "taper"), [("etkf", {}), ("letkf", {"localization": "gaspari_cohn"})])
def test_the_analysis_of_the_enks_is_the_filters(run, name, taper):
    config = SHARED | {"model": {"noise_variance": 0.01}}
    filtered, smoothed = (run(method={"name": one, "members": 20, **taper}, **config) for one in (name, "enks"))
    for dataset in ("analysis", "analysis_spread", "hbh", "influence", "inflation", "r"):
        np.testing.assert_allclose(smoothed[dataset], filtered[dataset], atol=1e-9, err_msg=dataset)


def test_a_local_enks_applies_each_sites_transform_to_its_past(run):
    method = {"name": "enks", "members": 8, "lag": 1, "localization": {"length": 2}}
    result = run(method=method, cycles=2, inflation=1.3, model={"size": 20}, output={"ensemble": True})
    sites = np.arange(20)
    taper = textbook.gaspari_cohn(textbook.ring_distance(sites, sites, 20), 2)
    joint = np.hstack([result.analysis_ensemble[0], result.background_ensemble[1]])
    expected = textbook.letkf(joint, np.eye(40)[20:], result.observation[1], np.ones(20), np.vstack([taper, taper]))
    np.testing.assert_allclose(result.smoothed.ravel(), expected.mean(axis=0), atol=1e-10)


def test_on_a_linear_model_the_ienks_with_certainty_is_the_enkf_n(run):
    filtered = run(**linear(name="enkf_n", certainty=2))
    iterated = run(**linear(name="ienks", window=1, certainty=2, tolerance=1e-12, max_iterations=500))
    for dataset in ("analysis", "analysis_spread", "background_spread", "inflation"):
        np.testing.assert_allclose(iterated[dataset], filtered[dataset], atol=1e-7, err_msg=dataset)


def test_on_a_linear_model_the_ienks_shares_the_etkfs_options(run):
    config = {"inflation": [1.2, {"name": "rtpp", "weight": 0.3}, "adaptive"], "robust": SHARED["robust"]}
    filtered, iterated = (run(**linear(**one), **config) for one in ({"name": "etkf"}, {"name": "ienks", "window": 1}))
    for dataset in ("analysis", "analysis_spread", "hbh", "hah", "influence", "inflation", "qc_flag"):
        np.testing.assert_allclose(iterated[dataset], filtered[dataset], atol=1e-9, err_msg=dataset)


def test_the_ienks_finds_the_minimum_of_a_nonlinear_cost(run):
    """With a tiny R the ensemble ends up so tight that its regression is the derivative."""
    base = {"model": "lorenz63", "cycles": 2, "observations": {"every": 15, "error_variance": 1e-8}}
    members = l96run.nature(base, output="nature.h5").initial_truth + 2 * MEMBERS[:4, :3]
    np.save("start.npy", members)
    method = {"name": "ienks", "members": 4, "window": 2, "tolerance": 1e-9}
    once, result = (run(method=method | {"max_iterations": k}, initial={"file": "start.npy"}, **base) for k in (1, 30))
    x, model = members.mean(axis=0), Lorenz63()

    def trajectory(w):
        return model.trajectory((x + w @ (members - x))[None], 2, 15)

    def residuals(w):
        return [*3**0.5 * w, *(trajectory(w) - result.observation).ravel() / 1e-4]

    best = trajectory(least_squares(residuals, np.zeros(4), xtol=1e-15, ftol=1e-15).x)
    assert np.abs(result.analysis - best).max() < 1e-7
    assert np.abs(once.analysis - best).max() > 1e-3
    assert (once.converged[-1], result.converged[-1]) == (0, 1)


@pytest.mark.parametrize("first", [2, 18, 21, 37])
@pytest.mark.parametrize(
    "method",
    [
        {"name": "enks", "lag": 5, "members": 12, "localization": "gaspari_cohn", "rotate": True},
        {"name": "ienks", "window": 5, "shift": 2, "members": 20, "rotate": True},
    ],
    ids=lambda method: method["name"],
)
def test_an_extended_run_equals_an_unbroken_one(run, method, first):
    config = {"method": method, "inflation": 1.1, "initial": {"variance": 0.1}, "burn_in": 1, "cycles": 45}
    l96run.assimilate(config | {"cycles": first}, output="parts.h5")
    extended, whole = l96run.assimilate(config, output="parts.h5", resume=True), run(**config)
    assert_same_arrays(extended, whole)
    assert extended.summary["rmse_smoothed"] == whole.summary["rmse_smoothed"] < whole.summary["rmse_analysis"]


def test_an_overflow_keeps_the_cycles_before_it(run):
    config = {"model": {"name": "linear", "size": 2, "a": 1e20}, "nature": {"model": {"a": 0.5}}, "cycles": 40}
    config["observations"] = {"error_variance": 1e100, "network": {"name": "sites", "sites": [0]}}
    filtered, result = (run(method={"name": name, "members": 4}, **config) for name in ("etkf", "enks"))
    assert result.status == "blew_up"
    assert len(result.smoothed) == len(filtered.analysis) > 4
    assert np.isfinite(result.smoothed[:-4]).all()
    assert np.isnan(result.smoothed[-4:]).all()


@pytest.mark.parametrize(
    ("method", "config", "message"),
    [
        ({}, {"model": {"noise_variance": 0.1}}, "model.noise_variance.*perfect"),
        ({"window": 2, "shift": 3}, {}, "method.shift.*at most"),
        ({"mda": True, "tolerance": 0.1}, {}, "method.tolerance"),
        ({"mda": True, "certainty": 1}, {}, "method.certainty"),
        ({"certainty": 1}, {"inflation": "adaptive"}, "inflation.*finds its own"),
    ],
)
def test_what_the_ienks_refuses(run, method, config, message):
    with pytest.raises(l96run.InputError, match=message):
        run(method={"name": "ienks", **method}, **config)


@pytest.mark.parametrize(
    "options", [{}, {"mda": True}, {"certainty": 1.5, "max_iterations": 80}, {"shift": 2, "rotate": True}]
)
def test_a_local_ienks_whose_taper_is_flat_is_the_global_one(run, options):
    method = {"name": "ienks", "members": 12, "window": 3, "shift": 1} | options
    method |= {} if "mda" in options else {"tolerance": 1e-11}
    config = {"cycles": 7, "model": {"size": 8}, "observations": {"missing_fraction": 0.3}, "inflation": 1.05}
    if "mda" in options:  # The global smoother's last step is linear, and the local one runs the model again.
        config = linear()
        method |= {"members": 6}
    tapers = "none", {"name": "boxcar", "length": 9}
    whole, local = (run(**config | {"method": method | {"localization": taper}}) for taper in tapers)
    for name in "analysis", "analysis_spread", "smoothed", "inflation":
        np.testing.assert_allclose(local[name], whole[name], atol=1e-6, err_msg=name)


@pytest.mark.parametrize(("drift", "sites"), [(None, 2), (0, 0), (-4, -1)])
def test_the_local_ienks_follows_its_equations(run, drift, sites):
    """One window of 0.3 time units, in which Lorenz-96's own drift of 6 moves the taper by 2 sites."""
    model = Lorenz96(size=12)
    members = l96run.nature({"cycles": 1, "model": {"size": 12}}).initial_truth + 0.3 * np.random.default_rng(1).normal(
        size=(6, 12)
    )
    stations = [0, 2.5, 3, 7, 8, 11]
    result = run(
        cycles=1,
        model={"size": 12},
        observations={"every": 6, "network": {"name": "sites", "sites": stations}, "error_variance": 0.25},
        initial={"file": members},
        method={"name": "ienks", "members": 6, "window": 1, "max_iterations": 3}
        | {"localization": {"length": 1.5}, "drift": drift},
        inflation="none",
        output={"ensemble": True},
    )
    taper = textbook.gaspari_cohn(textbook.ring_distance((np.arange(12) + sites) % 12, stations, 12), 1.5)
    x, X, w, T = members.mean(axis=0), members - members.mean(axis=0), np.zeros((12, 6)), [np.eye(6)] * 12
    for _ in range(4):
        end = model.advance(np.column_stack([x[i] + w[i] @ X[:, i] + T[i] @ X[:, i] for i in range(12)]), 6)
        seen = 2 * (end @ textbook.interpolation(stations, 12).T - result.observation[0])
        for i in range(12):
            Y = np.linalg.solve(T[i], seen - seen.mean(axis=0))
            C = 5 * np.eye(6) + Y * taper[i] @ Y.T
            w[i] -= np.linalg.solve(C, Y * taper[i] @ seen.mean(axis=0) + 5 * w[i])
            T[i] = np.linalg.inv(sqrtm(C / 5))
    np.testing.assert_allclose(result.analysis_ensemble[0], end, atol=1e-9)


def test_a_drift_needs_a_taper_and_one_number_for_each_axis(run):
    with pytest.raises(l96run.InputError, match=r"method\.drift: moves the taper, and there is none"):
        run(method={"name": "ienks", "drift": 6})
    with pytest.raises(l96run.InputError, match=r"method\.drift: needs one number for each axis"):
        run(method={"name": "ienks", "localization": "gc", "drift": [6, 0]})
